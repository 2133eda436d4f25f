"""What a replay assumes of jobs, from the cluster as it stands up to jobs that can all be stopped and moved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._engine.state import Settings
from .._policies import AnyPolicy
from .._reports.results import Summary
from .._workload.places import ANY, NEAREST
from .._workload.preemption import Stoppable
from .._workload.recipe import Recipe
from .replays import Replays

SLOW_RESTART_S = 300.0
_TIMES = ("mean_wait_s", "p99_wait_s", "mean_jct_s", "median_jct_s", "p99_jct_s")


class Rung(NamedTuple):
    """It holds for both sides of a comparison."""

    name: str
    holds: str  # as in `places`
    stoppable: Stoppable | None  # as in a `Recipe`
    restart_cost_s: float

    def applied_to(self, recipe: Recipe, settings: Settings) -> tuple[Recipe, Settings]:
        """With these assumptions in place of their own."""
        recipe = replace(recipe, holds=self.holds, stoppable=self.stoppable)
        return recipe, replace(settings, restart_cost_s=self.restart_cost_s)

    def assumes(self) -> Summary:
        """As JSON has it."""
        part = self.stoppable.part if self.stoppable else 1.0
        return {"preemptible": part, "restart_cost_s": self.restart_cost_s, "keeps_gpu_types": self.holds != ANY}


RUNGS = (
    Rung("As it stands", NEAREST, Stoppable(0.0), 0.0),
    Rung("Any GPU that fits", ANY, Stoppable(0.0), 0.0),
    Rung("Some checkpoint", ANY, Stoppable(1 / 3, is_of_work=True), SLOW_RESTART_S),
    Rung("All checkpoint", ANY, Stoppable(1.0), 0.0),
)


class Step(NamedTuple):
    """A rung, and the results on it of our policy and of the baseline."""

    rung: Rung
    ours: Summary
    theirs: Summary

    def summary(self) -> Summary:
        """An entry of the verdict's `ladder`, once the replays have run. A side that did not finish has no times."""
        entry: Summary = {"name": self.rung.name, "assumes": self.rung.assumes()}
        for side, run in (("", self.ours), ("baseline_", self.theirs)):
            entry[f"{side}times"] = {key: run[key] for key in _TIMES} if run["status"] == "ok" else None
            entry |= {side + key: run.get(key) for key in ("status", "restarts_per_job", "past_time_limit")}
        return entry


def climb(
    rungs: Sequence[Rung], recipe: Recipe, settings: Settings, sides: Sequence[AnyPolicy], replays: Replays
) -> list[Step]:
    """Ask for the replays of our policy and the baseline, which are the `sides`, on each rung."""
    steps = []
    for rung in rungs:
        own_recipe, own_settings = rung.applied_to(recipe, settings)
        workload = own_recipe.workload()
        steps.append(Step(rung, *(replays.later(policy, workload, own_settings) for policy in sides)))
    return steps
