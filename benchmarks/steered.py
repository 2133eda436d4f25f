"""What `slurm run --order` gains in replays, and what a job gains by opting in. SOROUSH_CS_DATA adds the real logs."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import simulator

from .backfill import ROWS
from .hard_workloads import hard_workload
from .measure import Row

_VOLUNTEERS, _RESTART_S, _SEEDS = 0.3, 60, range(100, 120)


def opting_in(flags: Mapping[str, Any], policy: str) -> tuple[float, float]:
    """The mean completion times of some jobs that opt in, and of the others, as multiples of those if none does."""
    table = flags["trace"]
    opts_in = np.random.default_rng(0).random(len(table)) < _VOLUNTEERS
    without, within = (
        simulator.simulate(
            **{**flags, "trace": table.assign(preemptible=chosen * 1)}, policy=policy, restart_cost=_RESTART_S
        ).jobs["jct_s"]
        for chosen in (opts_in & False, opts_in)
    )
    return within[opts_in].mean() / without[opts_in].mean(), within[~opts_in].mean() / without[~opts_in].mean()


def _against_slurm(flags: Mapping[str, Any]) -> tuple[float, float]:
    ours, theirs = (simulator.simulate(**flags, policy=name, preemptible=0).summary for name in ("steered", "slurm"))
    return ours["mean_jct_s"] / theirs["mean_jct_s"], ours["p99_jct_s"] / theirs["p99_jct_s"]


def _spread(values: Any) -> str:
    return f"median {np.median(values):.2f}, from {min(values):.2f} to {max(values):.2f}"


def rows(yardstick: float) -> Iterator[Row]:
    """All are multiples of a mean completion time, or of a p99."""
    data = Path(os.environ.get("SOROUSH_CS_DATA", ""))
    for case in (case for case in ROWS if not case.file or (data / case.file).exists()):
        mean, p99 = _against_slurm(case.flags(data / case.file if case.file else None))
        yield Row(f"{case.name}: `steered` against `slurm`, mean and p99", f"{mean:.2f}, {p99:.2f}")
    yield Row("20 hard workloads", _spread([_against_slurm(hard_workload(seed).flags)[0] for seed in _SEEDS]))
    for policy in ("steered", "exact"):
        volunteers, others = np.array([opting_in(hard_workload(seed, 700).flags, policy) for seed in _SEEDS]).T
        yield Row(f"Under `{policy}`, the 30% that opt in", _spread(volunteers), "1", bool(volunteers.max() <= 1.05))
        yield Row("The others", _spread(others))
