"""Chooses an allocator and its options: the decision process and search of the paper's §2.2."""

import functools
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import soroush_cs as sc

from .._policies.preset import Preset
from .._reports.results import Summary
from .._workload.workload import Workload
from .trial import attempt, runnable, trial

# The options that are tried for each allocator.
SEARCH: dict[str, list[dict[str, Any]]] = {
    "exact": [{}],
    "gb": [{"alpha": alpha} for alpha in (4, 2, 1.5, 1.25, 1.1)],
    "eb": [{"bins": bins} for bins in (5, 8, 16)],
    "aw": [{"iterations": iterations} for iterations in (3, 5, 10, 30, 100)],
    "approx": [{}],
}
GUARANTEED = ("exact", "gb")
# A cluster is not always full, so the options must also suit these parts of the sample.
_LOADS = (1.0, 0.75, 0.5)
# Fairness this close counts as equal. The allocator with a guarantee, or else the quicker, then wins.
SAME_FAIRNESS = 1e-4


@dataclass(frozen=True)
class Candidate:
    """A preset with its mean fairness and efficiency, worst job and longest time over the loads."""

    preset: Preset
    figures: Summary
    in_budget: bool


def presets(allocators: Sequence[str]) -> list[Preset]:
    """A preset for each of the allocators' options in `SEARCH`."""
    return [
        Preset(" ".join([name, *(f"{key}={value}" for key, value in options.items())]), name, options)
        for name in allocators
        for options in SEARCH[name]
    ]


def search(
    workload: Workload, tried: Sequence[Preset], budget_s: float, seed: int, show: Callable[[int, str], None]
) -> list[Candidate]:
    """Measure each preset. One that overruns the budget by far is stopped."""
    shuffled = np.random.default_rng(seed).permutation(runnable(workload))
    samples = [np.sort(shuffled[: max(round(load * len(shuffled)), 1)]) for load in _LOADS]
    exact = [sc.allocate(workload.problem(jobs), "exact") for jobs in samples]

    def measure(preset: Preset) -> Summary:
        trials = [trial(preset, workload, *sample, max(2 * budget_s, 1)) for sample in zip(samples, exact, strict=True)]
        over: dict[str, Any] = {
            "fairness": statistics.mean,
            "worst_job": min,
            "efficiency": statistics.mean,
            "solve_s": max,
        }
        return {key: combine(figures[key] for figures in trials) for key, combine in over.items()}

    candidates = []
    for done, preset in enumerate(tried):
        show(done, preset.name)
        figures = attempt(functools.partial(measure, preset))
        candidates.append(Candidate(preset, figures, figures["status"] == "ok" and figures["solve_s"] <= budget_s))
    return candidates


def choose(candidates: Sequence[Candidate]) -> Candidate | None:
    """The fairest within the budget."""
    fitting = [candidate for candidate in candidates if candidate.in_budget]
    best = max((candidate.figures["fairness"] for candidate in fitting), default=0)
    return min(
        (candidate for candidate in fitting if candidate.figures["fairness"] >= best - SAME_FAIRNESS),
        key=lambda c: (c.preset.allocator != "exact", c.preset.allocator not in GUARANTEED, c.figures["solve_s"]),
        default=None,
    )
