"""Replays a workload again under other assumptions, to see how much a gain over a baseline depends on them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._engine.state import Settings
from .._policies import AnyPolicy
from .._policies.baseline import Baseline
from .._reports.results import Summary
from .._workload.preemption import drawn_preemptible
from .._workload.recipe import Recipe
from .._workload.workload import Workload
from .ladder import SLOW_RESTART_S
from .replays import Replays


@dataclass(frozen=True)
class Study:
    """Our policy and a baseline on one workload. Each run in a result is filled in when the `replays` have run."""

    policy: AnyPolicy
    baseline: Baseline
    recipe: Recipe
    settings: Settings
    replays: Replays

    def what_ifs(self, seeds: Iterable[int]) -> Summary:
        """The verdict's."""
        workload, settings, later = self.recipe.workload(), self.settings, self.replays.later
        preemption = []
        for part, cost_s in _preemption_cases(settings):
            changed = replace(workload, preemptible=drawn_preemptible(workload, part, settings.seed))
            runs = self._both_sides(changed, replace(settings, restart_cost_s=cost_s))
            preemption.append({"preemptible": part, "restart_cost_s": cost_s} | runs)
        held = workload.as_asked()
        uses_speeds = len(workload.cluster.gpus) > 1 and (not workload.is_blind or workload.learned_kinds is not None)
        return {
            "preemption": preemption,
            "seeds": self.redrawn(seeds),
            "blind_to_speeds": later(self.policy, workload.blind(), settings) if uses_speeds else None,
            "baseline_as_asked": later(self.baseline, held, settings) if held else None,
        }

    def redrawn(self, seeds: Iterable[int]) -> list[Summary]:
        """Both sides with their own seed, and with those others that change how long any job runs, if there are any."""
        first = self.recipe.workload()
        drawn = {seed: self.recipe.workload(seed) for seed in seeds if first.trace.drawn}
        drawn = {seed: other for seed, other in drawn.items() if not _takes_as_long(other, first)}
        return [
            {"seed": seed} | self._both_sides(workload, self.settings)
            for seed, workload in ({self.recipe.seed: first, **drawn} if drawn else {}).items()
        ]

    def _both_sides(self, workload: Workload, settings: Settings) -> Summary:
        sides = {"run": self.policy, "baseline": self.baseline}
        return {key: self.replays.later(side, workload, settings) for key, side in sides.items()}


def _preemption_cases(settings: Settings) -> Iterator[tuple[float, float]]:
    """The part of the jobs that can be preempted, and the cost of a restart. Gavel's mechanism preempts them all."""
    parts = (0.0, 0.5, 1.0) if settings.mechanism == "credit" else (1.0,)
    yield from ((part, settings.restart_cost_s) for part in parts)
    if settings.restart_cost_s < SLOW_RESTART_S and settings.allows_restarts_of(SLOW_RESTART_S):
        yield 1.0, SLOW_RESTART_S


def _takes_as_long(one: Workload, other: Workload) -> bool:
    """Whether each job has the same run times in both, as when all are replayed on the GPU type that they ran on."""
    with np.errstate(all="ignore"):
        return np.allclose(one.steps[:, None] / one.speeds, other.steps[:, None] / other.speeds, equal_nan=True)
