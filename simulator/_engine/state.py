"""What a simulation knows, whatever its mechanism: how far each job has come, and which GPUs are busy."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd

from soroush_cs._config.site import Terms
from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOWHERE, REQUEST, Handle, Session
from soroush_cs._support.jit import by_reference
from soroush_cs._support.types import Cube, FlagMatrix, Ints, LongMatrix, Longs, Matrix, record

from .._workload.expectations import has_time_limits, kinds_of, time_limits_of
from .._workload.workload import Workload

BUCKETS = 400
_USUAL = replay.Settings()

JOB = record(
    arrival=float,
    checkpoints=bool,  # If not, it starts again from nothing when a higher tier has preempted it.
    steps=float,
    is_cancelled=bool,  # by a higher tier, at its `finish`
    running=int,  # the GPU type on which it makes progress, or NOWHERE
    workers=int,  # that it has there
    place=int,  # in `State.running`
    speed=float,  # its true one there
    left=float,  # steps still to do, as of `since`
    since=float,
    ends=float,  # when it will finish if it keeps running
    start=float,
    finish=float,
    preemptions=int,
    moves=int,
    failures=int,
    held_s=float,  # how long it has held GPUs; while it runs, that less the time now
)
SERVER = record(gpu_type=int, gpus=int, cores=float, memory=float, down=bool)
GPU_TYPE = record(gpus=int, busy=int)  # on servers that are up
# A team that a report draws.
CHARTED = record(
    node=int,  # The nodes from this one up to `end` are the team and all below it.
    end=int,
    jobs=int,
    gpus=int,  # that they hold
)
CLOCK = record(
    round_s=float,
    restart_cost_s=float,
    began=float,
    now=float,
    in_round=bool,
    round_start=float,  # A job whose server fails loses its work since then.
    round_end=float,
    rounds=int,  # those that were worked through; quiet ones are jumped over
    solving=bool,  # an allocation is on its way
    servers_changed=bool,  # one has failed or come back, and the mechanism has yet to act on that
    arrived=int,
    completed=int,
    running=int,
    active=int,  # the length of `State.active`
    busy_gpu_s=float,
    lost_gpu_s=float,  # to failures
    preempted_gpu_s=float,  # in runs that a higher tier has ended, and that had saved nothing
    bucket_s=float,
)


@dataclass(frozen=True)
class Settings:
    """How the scheduler behaves."""

    mechanism: str = "credit"
    round_s: float = _USUAL.round_s
    reallocate_after_s: float = _USUAL.reallocate_after_s
    policy_delay_s: float | str = 0.0  # or "measured"
    restart_cost_s: float = 0.0
    mtbf_s: float | None = None  # of one server; None if they never fail
    repair_s: float = 3600.0
    seed: int = 0
    # These two are for `credit`.
    leeway: float = _USUAL.leeway
    reallocate_early: bool = True  # sooner than `reallocate_after_s` whenever that matters
    half_life_s: float | None = None  # of the teams' past use

    def allows_restarts_of(self, cost_s: float) -> bool:
        """Gavel's mechanism may stop a job after one round, so a restart that long would let it make no progress."""
        return cost_s < self.round_s or self.mechanism != "gavel"


@by_reference
class State(NamedTuple):
    """Jobs are those that can run, in order of arrival."""

    scheduler: Handle
    clock: Annotated[Any, CLOCK]  # one record
    jobs: Annotated[Any, JOB]
    requests: Annotated[Any, REQUEST]  # what each job will be submitted with
    throughputs: Matrix  # jobs × GPU types: likewise
    speed: Matrix  # the true ones, and 0 where the job cannot run
    # The next three have no rows in a run that has no use for them.
    sizes: LongMatrix  # as in `Elastic`
    scaling: Cube
    spread_speed: Matrix
    held_s: Matrix  # jobs × GPU types: as a job's own `held_s`
    gpu_s: Matrix  # the same, times its workers
    active: Longs  # the jobs that are present, and those that have finished since `drop_finished`
    running: Longs  # the jobs that run, in no order. The clock has their number
    servers: Annotated[Any, SERVER]
    gpu_types: Annotated[Any, GPU_TYPE]
    charted: Annotated[Any, CHARTED]
    # Buckets of `bucket_s` × (busy GPUs of each type, waiting jobs, then each charted team's GPUs and its fair GPUs).
    timeline: Matrix  # times seconds


def initial_state(workload: Workload, rows: Ints, settings: Settings, always_packs: bool) -> tuple[State, Session]:
    """An empty cluster just before the first of the workload's `rows` arrives, and its scheduler."""
    sharing, requests = workload.sharing, _requests(workload, rows, settings.seed)
    requests["restart_cost_s"], elastic = settings.restart_cost_s, workload.elastic
    rules = replay.Settings(
        round_s=settings.round_s,
        leeway=settings.leeway,
        restart_cost_s=settings.restart_cost_s,
        reallocate_after_s=settings.reallocate_after_s,
        reallocate_early=settings.reallocate_early,
        half_life_s=(settings.half_life_s or 0.0) if sharing else 0.0,
        always_packs=always_packs,
    )
    sets, requests["allowed"] = allowed_sets(workload, rows)
    session = Session(
        workload.cluster.pools,
        rules,
        workload.standings.site,
        sets,
        len(rows),
        np.maximum(requests["workers"], requests["most_workers"]).sum(),
    )

    jobs, clock = np.zeros(len(rows), JOB), np.zeros(1, CLOCK)
    jobs["arrival"], jobs["left"], jobs["running"] = workload.arrival_s[rows], workload.steps[rows], NOWHERE
    jobs["steps"], jobs["checkpoints"] = jobs["left"], workload.preemptible[rows]
    jobs["start"] = jobs["finish"] = np.nan
    clock["round_s"], clock["restart_cost_s"], clock["bucket_s"] = settings.round_s, settings.restart_cost_s, 1
    clock["now"] = clock["began"] = jobs["arrival"][0] if len(rows) else 0
    types, sizes = workload.cluster.each_server()
    servers, gpu_types = np.zeros(len(types), SERVER), np.zeros(len(workload.cluster.gpus), GPU_TYPE)
    servers["gpu_type"], (servers["gpus"], servers["cores"], servers["memory"]) = types, sizes.T
    gpu_types["gpus"], charted = list(workload.cluster.gpus.values()), _charted(workload)
    state = State(
        scheduler=session.handle,
        clock=clock,
        jobs=jobs,
        requests=requests,
        throughputs=np.ascontiguousarray(workload.speeds[rows]),
        speed=np.ascontiguousarray(workload.real_speeds[rows]),
        sizes=elastic.sizes[rows] if elastic else np.zeros((0, 0), np.int64),
        scaling=elastic.scaling[rows] if elastic else np.zeros((0, 0, 0)),
        spread_speed=np.zeros((0, 0)) if workload.spread_speed is None else workload.spread_speed[rows],
        held_s=np.zeros((len(rows), len(gpu_types))),
        gpu_s=np.zeros((len(rows), len(gpu_types))),
        active=np.zeros(len(rows), np.int64),
        running=np.zeros(len(rows), np.int64),
        servers=servers,
        gpu_types=gpu_types,
        charted=charted,
        timeline=np.zeros((BUCKETS, len(gpu_types) + 1 + 2 * len(charted))),
    )
    return state, session


def allowed_sets(workload: Workload, rows: Ints) -> tuple[FlagMatrix, Ints]:
    """The different sets of pools that these jobs may use, with that of all pools first, and each job's set."""
    barred = ~workload.allowed[rows]
    if not barred.any():
        return np.ones((1, barred.shape[1]), bool), np.zeros(len(rows), np.int64)
    sets, set_of = np.unique(np.vstack([np.zeros(barred.shape[1], bool), barred]), axis=0, return_inverse=True)
    return ~sets, set_of.ravel()[1:]


def _requests(workload: Workload, rows: Ints, seed: int) -> Any:
    requests = np.zeros(len(rows), REQUEST)
    columns = {
        "workers": workload.workers,
        "cores": workload.cores,
        "memory": workload.memory_gb,
        "priority": workload.priority,
        "preemptible": workload.preemptible,
        "workers_per_server": workload.workers_per_server,
        "team": workload.sharing.group if workload.sharing else None,
        **dict(zip(Terms._fields, workload.standings.terms.T, strict=True)),
    }
    if not workload.preemptible.all():  # Otherwise nothing depends on how long jobs run.
        kind_of, kinds = pd.factorize(kinds_of(workload))
        hashes = np.array([replay.kind_hashes(kind, None) for kind in kinds])[kind_of]
        columns |= {"time_limit_s": time_limits_of(workload, seed), "kind": hashes[:, 0], "family": hashes[:, 1]}
        # Only a record of real starts shows that there is a site, which ends jobs at their limits.
        requests["ends_at_time_limit"] = has_time_limits(workload) and workload.trace.jobs["start_s"].notna().any()
    for field, values in columns.items():
        if values is not None:
            requests[field] = values[rows]
    if workload.elastic:
        requests["most_workers"] = (workload.elastic.sizes.max(axis=1) * workload.elastic.is_elastic)[rows]
        requests["workers_per_server"] *= requests["most_workers"] == 0
    return requests


def _charted(workload: Workload) -> Any:
    if not workload.sharing:
        return np.zeros(0, CHARTED)
    nodes = workload.sharing.charted(workload.gpu_hours * workload.runs_on.any(axis=1))
    charted = np.zeros(len(nodes), CHARTED)
    charted["node"], charted["end"] = nodes, workload.sharing.tree.end[nodes]
    return charted
