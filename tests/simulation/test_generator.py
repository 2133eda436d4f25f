import json

import numpy as np
import pytest
from support import outside

from simulator._workload.generator import generate
from soroush_cs._config.speeds.catalogue import built_in, key_of


def test_the_papers_distributions():
    jobs = generate(100_000, 1, 30, built_in()).jobs
    assert jobs.workers.value_counts(normalize=True).to_dict() == pytest.approx(
        {1: 0.7, 2: 0.1, 4: 0.15, 8: 0.05}, abs=0.005
    )
    assert jobs.priority.value_counts(normalize=True).to_dict() == pytest.approx(
        dict.fromkeys((1, 2, 4, 8), 0.25), abs=0.005
    )
    assert jobs.groupby("workers").job_type.nunique().tolist() == [26, 19, 19, 19]
    exponents = np.log10(jobs.duration_s / 60)
    assert np.quantile(exponents, [0, 0.4, 0.8, 0.9, 1]) == pytest.approx([1.5, 2.25, 3, 3.5, 4], abs=0.02)
    assert np.diff(jobs.arrival_s).mean() == pytest.approx(120, rel=0.01)


def test_the_seed_decides(simulate):
    one, same, other = (simulate("--jobs", 60, "--arrival-rate", 9, "--seed", seed)[1] for seed in (5, 5, 6))
    assert one.equals(same)
    assert not one.finish_s.equals(other.finish_s)


def test_the_catalogue_holds_gavels_measurements():
    measured = json.loads(outside("gavel/simulation_throughputs.json").read_text())
    ours = {
        (gpu, str((job_type.name, workers))): speed
        for job_type in built_in().job_types.values()
        for workers, row in job_type.throughput.items()
        for gpu, speed in row.items()
    }
    theirs = {(gpu, key): row["null"] for gpu in ("v100", "p100", "k80") for key, row in measured[gpu].items()}
    assert ours == pytest.approx(theirs, rel=1e-8)


def test_an_unmeasured_count_scales_from_the_next_one_below():
    model = built_in().job_types[key_of("LM (batch size 20)")]
    assert model.speeds(7, ["v100"]) == pytest.approx([model.throughput[4]["v100"] * 7 / 4])
    assert model.speeds(64, ["k80"]) == pytest.approx([model.throughput[8]["k80"] * 8])
