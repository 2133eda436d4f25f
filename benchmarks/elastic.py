"""Elastic jobs, learned speeds, and the cost of being spread."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import simulator
import soroush_cs as sc

from .measure import JOBS, Row, median_s

_SIZES, _TYPES = (1, 2, 4, 8, 16), ("a100", "v100", "t4")
_STREAM = {"jobs": 3000, "arrival_rate": 3.5, "gpus": "48:48:48", "restart_cost": 60}


def _scheduler(gpus_for_a_job: int) -> sc.Scheduler:
    """No two jobs are alike."""
    random = np.random.default_rng(0)
    scheduler = sc.Scheduler([sc.Servers(name, JOBS * gpus_for_a_job // 24, 8) for name in _TYPES])
    for job in range(JOBS):
        speeds, powers = np.cumprod(random.uniform(1, 3, 3))[::-1], random.uniform(0.5, 0.9) + random.uniform(0, 0.1, 3)
        rows = zip(_TYPES, speeds.tolist(), powers.tolist(), strict=True)
        scheduler.submit(job, {name: {size: speed * size**power for size in _SIZES} for name, speed, power in rows})
    return scheduler


def _hours(**flags: Any) -> float:
    return float(simulator.simulate(**flags).summary["mean_jct_s"] / 3600)


def rows(yardstick: float) -> Iterator[Row]:
    """SOROUSH_CS_DATA adds Gavel's trace."""
    for gpus in (1, 3, 8):
        taken = median_s(_scheduler(gpus).fair_shares, 5) / yardstick
        what = f"One allocation for 8,192 elastic jobs of five sizes, with {gpus} GPUs for each"
        yield Row(what, f"{taken:.2f} yardsticks", "1", taken <= 1)
    cases: dict[str, dict[str, Any]] = {
        "The README's first": {"jobs": JOBS, "policy": "eb"},
        "The README's stream": _STREAM,
    }
    if (trace := Path(os.environ.get("SOROUSH_CS_DATA", ""), "gavel", "ed69ec.trace")).exists():
        cases["ed69ec"] = {"trace": trace, "gpus": "12:12:12"}
    for name, flags in cases.items():
        known, learned, blind = (_hours(**flags, speeds=told) for told in ("known", "learned", "blind"))
        is_met = abs(learned - known) < min(0.08 * known, abs(blind - known))
        measured = f"{known:.1f} h, {learned:.1f} h, {blind:.1f} h"
        yield Row(f"{name}: speeds known, learned, blind", measured, "within 8%, and nearer", is_met)
    yield Row(
        "The stream: none, half, all elastic",
        ", ".join(f"{_hours(**_STREAM, elastic=part):.1f} h" for part in (0, 0.5, 1)),
    )
    for policy, preemptible in (("exact", 1), ("exact", 0), ("slurm", 0)):
        hours = (_hours(**_STREAM, policy=policy, preemptible=preemptible, spread_speed=part) for part in (1, 0.85))
        what = f"The stream under {policy}, {preemptible:.0%} preemptible: spread for free, at 85% of the speed"
        yield Row(what, ", ".join(f"{each:.1f} h" for each in hours))
