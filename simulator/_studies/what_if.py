"""Replays a workload again under other assumptions, to see how much a gain over a baseline depends on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from soroush_cs._support import parallel

from .._engine.simulation import Outcome, simulate
from .._engine.state import Settings
from .._policies import AnyPolicy, load_policy, portable
from .._policies.baseline import Baseline
from .._policies.preset import Preset
from .._reports.logged import replayed_jobs, times_of
from .._reports.results import Summary
from .._workload.preemption import drawn_preemptible
from .._workload.workload import Workload
from .trial import attempt

SLOW_RESTART_S = 300.0


@dataclass(frozen=True)
class _Task:
    policy: Preset | Baseline | str
    workload: Workload
    settings: Settings
    limit_s: float


@dataclass(frozen=True)
class Study:
    """Our policy and a baseline, and how each did on one workload."""

    policy: AnyPolicy
    baseline: Baseline
    ours: Outcome
    theirs: Outcome
    redrawn: dict[int, Workload]  # by seed: the same jobs with other drawn speeds
    limit_s: float


def figures_of(outcome: Outcome) -> Summary:
    """The figures that a what-if is judged by."""
    jobs = outcome.state.jobs
    return times_of(replayed_jobs(outcome)) | {"restarts_per_job": float((jobs["preemptions"] + jobs["moves"]).mean())}


def what_ifs(study: Study, in_parallel: bool, show: Callable[[int, int], None]) -> Summary:
    """Each run has a `status`, and its figures if that is "ok". `show` is told how many of all the runs are done."""
    workload, settings = study.ours.workload, study.ours.settings
    ours, theirs = ({"status": "ok", "error": None} | figures_of(outcome) for outcome in (study.ours, study.theirs))
    due: list[tuple[Summary, _Task]] = []

    def later(workload: Workload, settings: Settings = settings, policy: AnyPolicy = study.policy) -> Summary:
        """A result that is filled in below."""
        due.append(({}, _Task(portable(policy), workload, settings, study.limit_s)))
        return due[-1][0]

    preemption = []
    for part, cost_s in _preemption_cases(settings):
        changed = replace(workload, preemptible=drawn_preemptible(workload, part, settings.seed))
        is_known = np.array_equal(changed.preemptible, workload.preemptible) and cost_s == settings.restart_cost_s
        run = ours if is_known else later(changed, replace(settings, restart_cost_s=cost_s))
        preemption.append({"preemptible": part, "restart_cost_s": cost_s, "run": run})
    seeds = [
        {"seed": seed, "run": later(other), "baseline": later(other, policy=study.baseline)}
        for seed, other in study.redrawn.items()
        if not _takes_as_long(other, workload)
    ]
    if seeds:
        seeds.insert(0, {"seed": settings.seed, "run": ours, "baseline": theirs})
    blind = later(workload.blind()) if len(workload.cluster.gpus) > 1 else None
    held = workload.as_asked()
    as_asked = later(held, policy=study.baseline) if held else None

    tasks = [task for _, task in due]
    show(0, len(tasks))
    results = parallel.on_processes(_work, tasks) if in_parallel else enumerate(map(_work, tasks))
    for done, (place, result) in enumerate(results, 1):
        due[place][0].update({"status": "failed", "error": repr(result)} if isinstance(result, Exception) else result)
        show(done, len(tasks))
    return {"preemption": preemption, "seeds": seeds, "blind_to_speeds": blind, "baseline_as_asked": as_asked}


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


def _work(task: _Task) -> Summary:
    def figures() -> Summary:
        policy = load_policy(task.policy) if isinstance(task.policy, str) else task.policy
        return figures_of(simulate(task.workload, policy, task.settings, None, task.limit_s))

    return attempt(figures)
