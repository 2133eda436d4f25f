"""Runs the many replays of a study, here or on other processes, and each different one only once."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from soroush_cs._support import parallel

from .._engine.simulation import Outcome, simulate
from .._engine.state import Settings
from .._policies import AnyPolicy, load_policy, portable
from .._policies.baseline import Baseline
from .._policies.preset import Preset
from .._reports.logged import replayed_jobs, times_of
from .._reports.results import Summary, harm_in
from .._workload.workload import Workload
from .trial import attempt


@dataclass(frozen=True)
class Task:
    """One replay, with all that another process needs for it."""

    policy: Preset | Baseline | str  # as from `portable`
    workload: Workload
    settings: Settings
    limit_s: float
    read: Callable[[Outcome], Summary]


def results_of(tasks: Iterable[Task], processes: int | None, ray: str | None = None) -> Iterator[tuple[int, Summary]]:
    """Each one's place and figures, with a `status`. One process means this one, and None one for each core."""
    if ray:
        results = parallel.on_ray(_work, tasks, ray)
    else:
        results = enumerate(map(_work, tasks)) if processes == 1 else parallel.on_processes(_work, tasks, processes)
    for place, result in results:
        yield place, {"status": "failed", "error": repr(result)} if isinstance(result, BaseException) else result


def _work(task: Task) -> Summary:
    def figures() -> Summary:
        policy = load_policy(task.policy) if isinstance(task.policy, str) else task.policy
        return task.read(simulate(task.workload, policy, task.settings, None, task.limit_s))

    return attempt(figures)


def whole(outcome: Outcome) -> Summary:
    """For a task whose whole outcome is wanted."""
    return {"outcome": outcome}


def figures_of(outcome: Outcome) -> Summary:
    """The few by which a verdict's further replays are judged."""
    restarts = outcome.state.jobs["preemptions"] + outcome.state.jobs["moves"]
    return times_of(replayed_jobs(outcome)) | {"restarts_per_job": float(restarts.mean())} | harm_in(outcome)


class Replays:
    """Of one log on one cluster."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._results: dict[tuple[str, Settings, bytes], Summary] = {}
        self._due: list[tuple[Summary, Task]] = []

    def know(self, policy: AnyPolicy, settings: Settings, outcome: Outcome) -> None:
        """This one has been run."""
        self._results[_key(policy, outcome.workload, settings)] = {"status": "ok", "error": None} | figures_of(outcome)

    def later(self, policy: AnyPolicy, workload: Workload, settings: Settings) -> Summary:
        """A result that `run` fills in."""
        if (key := _key(policy, workload, settings)) not in self._results:
            self._results[key] = {}
            self._due.append(
                (self._results[key], Task(portable(policy), workload, settings, self._limit_s, figures_of))
            )
        return self._results[key]

    def run(self, in_parallel: bool, show: Callable[[int, int], None]) -> None:
        """`show` is told how many of all the runs are done."""
        due, self._due = self._due, []
        show(0, len(due))
        for done, (place, result) in enumerate(results_of([task for _, task in due], None if in_parallel else 1), 1):
            due[place][0].update(result)
            show(done, len(due))


def _key(policy: AnyPolicy, workload: Workload, settings: Settings) -> tuple[str, Settings, bytes]:
    arrays = [workload.steps, workload.speeds, workload.real_speeds, workload.allowed, workload.workers_per_server]
    if not isinstance(policy, Baseline) or workload.standings.column("if_preempted").any():
        arrays.append(workload.preemptible)
    elif not settings.mtbf_s:  # Then a baseline restarts no job.
        settings = replace(settings, restart_cost_s=0)
    digest = hashlib.sha256(
        b"".join(values.tobytes() for values in arrays if values is not None) + workload.flexibility()
    )
    return policy.name, settings, digest.digest()
