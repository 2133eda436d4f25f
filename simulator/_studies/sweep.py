"""Runs a grid of simulations or allocations, and remembers each one that finished."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import soroush_cs as sc
from soroush_cs._config.files.tree import VERSION
from soroush_cs._config.site import Rules
from soroush_cs._support import parallel

from .._engine.simulation import simulate
from .._engine.state import Settings
from .._policies import keeps_a_queue, load_policy
from .._policies.baseline import Baseline
from .._policies.preset import Preset
from .._reports import files
from .._reports.results import Summary, summarise
from .._reports.site_figures import GROUPINGS
from .._reports.terminal import as_json
from .._workload.workload import Workload
from .trial import attempt, runnable, trial

# These were added after the first release. They go last, so that programs find the others in their old places.
_ADDED_COLUMNS = (
    "settings_leeway",
    "settings_reallocate_early",
    "gpu_hours_",
    "arrivals_",
    "settings_half_life_s",
    "fair_among",
    "mean_wait_s",
    "p99_wait_s",
    "preemptible",
    "busiest_allocation",
    "logged",
    "against_log",
    "cancelled",
    "preempted_gpu_s",
    "past_time_limit",
)


@dataclass(frozen=True)
class Point:
    """One run of the grid. Without `settings` it is a single allocation with all jobs present."""

    policy: Preset | Baseline | str  # as from `portable`
    workload: Callable[[], Workload]  # called here, never on a worker, which may not have the files
    seed: int
    settings: Settings | None
    limit_s: float

    @property
    def name(self) -> str:
        """The policy's name."""
        return self.policy if isinstance(self.policy, str) else self.policy.name


@dataclass(frozen=True)
class _Task:
    policy: Preset | Baseline | str
    workload: Workload
    settings: Settings | None
    limit_s: float


def sweep(
    points: Sequence[Point], folder: Path, ray: str | None, workers: int | None
) -> Generator[list[Summary], None, None]:
    """Yield the rows so far, in the grid's order: first those of an earlier sweep, then after each new run.

    A run is remembered under a digest of all that decides its result. One that failed is tried again,
    and one that was unfinished is if the limit is now longer.
    """
    rows: dict[int, Summary] = {}
    labels, names = [], []
    for index, point in enumerate(points):
        workload = point.workload()
        labels.append({"policy": point.name, "jobs": len(workload.workers), "seed": point.seed})
        names.append(f"{_digest(point, workload)}.json")
        if earlier := _remembered(folder / "runs" / names[-1], point.limit_s):
            rows[index] = labels[-1] | earlier
    yield [rows[index] for index in sorted(rows)]

    due = [index for index in range(len(points)) if index not in rows]
    tasks = (_Task(p.policy, p.workload(), p.settings, p.limit_s) for p in map(points.__getitem__, due))
    if not due:
        return
    results = parallel.on_ray(_work, tasks, ray) if ray else parallel.on_processes(_work, tasks, workers)
    for place, result in results:
        index = due[place]
        if isinstance(result, BaseException):
            result = {"status": "failed", "error": f"{type(result).__name__}: {str(result).partition(chr(10))[0]}"}
        rows[index] = labels[index] | result | labels[index]
        if result["status"] != "failed":
            record = {"version": VERSION, "time_limit_s": points[index].limit_s, "run": rows[index]}
            files.write_files(folder / "runs", {names[index]: as_json(record)})
        yield [rows[index] for index in sorted(rows)]


def _work(task: _Task) -> Summary:
    def figures() -> Summary:
        policy = load_policy(task.policy) if isinstance(task.policy, str) else task.policy
        if task.settings:
            return summarise(simulate(task.workload, policy, task.settings, None, task.limit_s))
        assert not isinstance(policy, Baseline)
        jobs = runnable(task.workload)
        return trial(policy, task.workload, jobs, sc.allocate(task.workload.problem(jobs), "exact"), task.limit_s)

    return attempt(figures)


def _settings_text(settings: Settings | None) -> str:
    """Settings that the first release lacked are named only where a flag changed them, so that its sweeps resume."""
    if settings is None:
        return "None"
    usual, named = Settings(), dataclasses.asdict(settings)
    for name in ("leeway", "half_life_s"):
        if named[name] == getattr(usual, name):
            del named[name]
    if (
        settings.reallocate_early
        or settings.mechanism == "gavel"
        or settings.reallocate_after_s != usual.reallocate_after_s
    ):
        del named["reallocate_early"]
    return f"Settings({', '.join(f'{name}={value!r}' for name, value in named.items())})"


def _digest(point: Point, w: Workload) -> str:
    digest = hashlib.sha256(
        f"({point.policy!r}, {point.seed}, {_settings_text(point.settings)}, {w.cluster!r})".encode()
    )
    for values in (w.arrival_s, w.workers, w.priority, w.steps, w.speeds, w.cores, w.memory_gb):
        digest.update(values.tobytes())
    if w.sharing:
        digest.update(json.dumps(w.sharing.tree.teams.to_dict()).encode() + w.sharing.group.tobytes())
    if not w.preemptible.all():
        told = w.trace.jobs[["job_id", "user", "kind", "time_limit_s"]]
        digest.update(w.preemptible.tobytes() + told.to_csv().encode(errors="backslashreplace"))
    if w.workers_per_server is not None:
        digest.update(w.workers_per_server.tobytes())
    if w.cluster.rules != Rules() or not w.allowed.all():
        limits = repr((w.standings.site.limits.rows, w.standings.site.limits.links)).encode(errors="backslashreplace")
        digest.update(w.allowed.tobytes() + w.standings.terms.tobytes() + limits + w.preemptible.tobytes())
    if w.true_speeds is not None:
        digest.update(w.true_speeds.tobytes())
    digest.update(w.flexibility())
    if keeps_a_queue(point.policy):
        digest.update(w.trace.jobs[["team", "user", "time_limit_s"]].to_csv().encode(errors="backslashreplace"))
    return digest.hexdigest()[:24]


def _remembered(file: Path, limit_s: float) -> Summary | None:
    try:
        record = json.loads(file.read_text(encoding="utf-8"))
        stands = record["run"]["status"] == "ok" or record.get("time_limit_s", -math.inf) >= limit_s
        return dict(record["run"]) if stands else None
    except (OSError, ValueError, KeyError, TypeError):  # Missing or damaged: run it again.
        return None


def _without_groups(row: Summary) -> Summary:
    kept = {key: value for key, value in row.items() if key not in ("teams", *GROUPINGS)}
    return kept | {key: _without_groups(kept[key]) for key in kept.keys() & {"simulation"}}


def as_table(rows: Sequence[Summary]) -> pd.DataFrame:
    """A column for each figure; nested ones are joined with _, and lists and groups are left to the runs' own files."""
    table = pd.json_normalize(list(map(_without_groups, rows)), sep="_")
    names = [name for name in table if not any(isinstance(cell, list) for cell in table[name])]
    return table[sorted(names, key=lambda name: name.removeprefix("simulation_").startswith(_ADDED_COLUMNS))]
