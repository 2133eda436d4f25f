"""Against `slurm`, where jobs cannot be stopped. The real logs are used if SOROUSH_CS_DATA names a folder with them."""

import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import simulator

from .gaming import TRICKS, gpus_gained
from .hard_workloads import hard_workload
from .measure import Row
from .start_estimates import errors_s

_HELIOS = "samples/helios_venus_derived_jobs.csv"
_HELIOS_COLUMNS = {"columns": "workers=num_chips,arrival_us=submit_time,time_limit="}  # Its limits copy its run times.


class Case(NamedTuple):
    """A workload, and the most that its `mean` should be as a multiple of that under `slurm`."""

    name: str
    file: str | None
    others: Mapping[str, Any]
    mean: str
    target: float

    def flags(self, path: Path | None) -> dict[str, Any]:
        """For `simulator.simulate`, if its file is there."""
        return {"trace": path, "resources": "gpu", **self.others}


_GENERATED = {"jobs": 3000, "arrival_rate": 3.5, "gpus": "48:48:48", "fair_among": "teams"}
ROWS = (
    Case("KTH", "samples/kth_sp2.csv.gz", {"gpus": "v100=100", "fair_among": "users"}, "mean_wait_s", 0.85),
    Case("Helios, one type", _HELIOS, _HELIOS_COLUMNS | {"gpus": "v100=256"}, "mean_jct_s", 1.02),
    Case("Helios, two types", _HELIOS, _HELIOS_COLUMNS | {"gpus": "v100=128,p100=128"}, "mean_jct_s", 0.7),
    Case("ed69ec", "gavel/ed69ec.trace", {"gpus": "12:12:12"}, "mean_jct_s", 0.85),
    Case("Generated", None, _GENERATED, "mean_jct_s", 0.65),
)


def against_slurm(flags: Mapping[str, Any], mean: str = "mean_jct_s", preemptible: float = 0) -> tuple[float, float]:
    """That mean and the p99 completion time under `exact`, as multiples of those under `slurm`."""
    ours, theirs = (
        simulator.simulate(**flags, policy=name, preemptible=preemptible).summary for name in ("exact", "slurm")
    )
    return ours[mean] / theirs[mean], ours["p99_jct_s"] / theirs["p99_jct_s"]


def _rows_of(case: Case, flags: Mapping[str, Any]) -> Iterator[Row]:
    mean, p99 = against_slurm(flags, case.mean)
    is_met = mean <= case.target and p99 <= 1.15
    yield Row(f"{case.name}: `{case.mean}`, and p99", f"{mean:.2f}, {p99:.2f}", f"{case.target}, 1.15", is_met)
    means = np.array([against_slurm(flags, preemptible=part)[0] for part in (0, 0.15, 0.5, 1)])
    is_met = bool((means[1:] <= 1.05 * means[:-1]).all())
    yield Row("Mean completion with none, 15%, half and all preemptible", _listed(means), "none 5% worse", is_met)
    if case.name != "KTH":  # It has time limits and one GPU type, so nothing in it is drawn.
        yield _spread(
            "The same with none, seeds 1 to 12", [against_slurm({**flags, "seed": n})[0] for n in range(1, 13)]
        )


def _listed(values: Any) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def _spread(what: str, means: list[float]) -> Row:
    above = sum(mean > 1.05 for mean in means)
    measured = f"median {np.median(means):.2f}, worst {max(means):.2f}, {above} above 1.05"
    return Row(what, measured, "none above 1.05", not above)


def _replay_s(flags: Mapping[str, Any], policy: str) -> float:
    began = time.perf_counter()
    simulator.simulate(**flags, policy=policy, preemptible=0)
    return time.perf_counter() - began


def rows(yardstick: float) -> Iterator[Row]:
    """The table, hard workloads, what a team can gain by tricks, and how good the expected starts are."""
    data = Path(os.environ.get("SOROUSH_CS_DATA", ""))
    for case in ROWS:
        if not case.file or (data / case.file).exists():
            yield from _rows_of(case, case.flags(data / case.file if case.file else None))
    yield _spread("60 hard workloads", [against_slurm(hard_workload(seed).flags)[0] for seed in range(100, 160)])
    for trick in TRICKS:
        gains = [gpus_gained(trick, seed) for seed in range(3)]
        yield Row(f"The GPU time that a team gains by {trick}", ", ".join(f"{gain:+.1%}" for gain in gains))
    if (kth := data / str(ROWS[0].file)).exists():
        times = _replay_s(ROWS[0].flags(kth), "exact") / _replay_s(ROWS[0].flags(kth), "slurm")
        yield Row("The time to replay KTH, against `slurm`", f"{times:.1f}", "5", times <= 5)
        for what, errors in errors_s(kth).items():
            measured = f"median {np.median(errors) / 3600:.2f} h, mean {np.mean(errors) / 3600:.2f} h"
            yield Row(f"The error of `expected_start_s` on KTH, {what}", measured)
