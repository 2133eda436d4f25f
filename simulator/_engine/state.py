"""All that changes during a simulation: the scheduler's board, and what only a simulation knows."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from soroush_cs._config.content import GAVEL_ORDER
from soroush_cs._scheduler.door import NOWHERE, ROOT, Board, Rules, new_board
from soroush_cs._support.types import Floats, Ints, Longs, Matrix, record

from .._workload.workload import Workload

BUCKETS = 400

JOB = record(
    arrival=float,
    running=int,  # the GPU type on which it makes progress; lags the board's `seated` only during a step
    left=float,  # steps still to do, as of `since`
    since=float,
    ends=float,  # when it will finish if it keeps running
    start=float,
    finish=float,
    preemptions=int,
    moves=int,
    failures=int,
    held_s=float,  # how long it has held GPUs; while it runs, that less the time now
    # For the `gavel` mechanism.
    picked=int,  # the GPU type that it chose for this round
    blocked=bool,  # the job was picked last round, but no servers had room
)
CLOCK = record(
    gavel=bool,  # the mechanism; else `credit`
    in_round=bool,
    empty_round=bool,  # the `gavel` mechanism started nothing in it
    round_start=float,
    rounds=int,  # those that were worked through; quiet ones are jumped over
    adopted_at=float,
    solving=bool,  # an allocation is on its way
    arrived=int,
    completed=int,
    running=int,
    busy_gpu_s=float,
    lost_gpu_s=float,  # to failures
    bucket_s=float,
)


@dataclass(frozen=True)
class Settings:
    """How the scheduler behaves."""

    mechanism: str = "credit"
    round_s: float = Rules().round_s
    reallocate_after_s: float = Rules().reallocate_after_s
    policy_delay_s: float | str = 0.0  # or "measured"
    restart_cost_s: float = 0.0
    mtbf_s: float | None = None  # of one server; None if they never fail
    repair_s: float = 3600.0
    seed: int = 0
    # These two are for `credit`.
    leeway: float = Rules().leeway
    reallocate_early: bool = True  # sooner than `reallocate_after_s` whenever that matters
    half_life_s: float | None = None  # of the teams' past use

    def allows_restarts_of(self, cost_s: float) -> bool:
        """Jobs that take turns must get longer ones than that, or they would never progress."""
        return cost_s < self.round_s or (self.mechanism == "credit" and self.leeway >= 0.02)


class State(NamedTuple):
    """Jobs are those that can run, in order of arrival. The time is that of the board's clock."""

    board: Board
    clock: Annotated[Any, CLOCK]  # one record
    jobs: Annotated[Any, JOB]
    speed: Matrix  # jobs × GPU types: the true one. The board has what the policy is told
    # Buckets of `bucket_s` × (busy GPUs of each type, waiting jobs, then each charted team's GPUs and its fair GPUs).
    timeline: Matrix  # times seconds
    charted: Longs  # nodes of the tree of teams
    fair_gpus: Floats  # what the allocation in force gives each of those
    # For the `gavel` mechanism.
    turns: Longs  # the order in which it fills the GPU types
    shortfall: Matrix  # jobs × GPU types: the rounds that the job was allocated and did not get
    ran: Matrix  # jobs × GPU types: rounds since the last allocation
    limits: Matrix  # the teams', as in `Tree`


def initial_state(workload: Workload, rows: Ints, settings: Settings) -> State:
    """An empty cluster just before the first of the workload's `rows` arrives."""
    is_gavel, workers = settings.mechanism == "gavel", workload.workers[rows].astype(np.int64)
    rules = Rules(
        round_s=settings.round_s,
        leeway=settings.leeway,
        restart_cost_s=settings.restart_cost_s,
        reallocate_after_s=settings.reallocate_after_s,
        reallocate_early=settings.reallocate_early and not is_gavel,
        half_life_s=(settings.half_life_s or 0.0) if workload.sharing else 0.0,
    )
    sharing = workload.sharing
    board = new_board(workload.cluster.pools, rules, len(rows), int(workers.sum()), sharing.tree if sharing else None)
    board.jobs["team"] = sharing.group[rows] if sharing else ROOT
    charted = sharing.charted(workload.gpu_hours * workload.runs_on.any(axis=1)) if sharing else np.zeros(0, np.int64)
    board.jobs["workers"], board.jobs["first_seat"] = workers, np.cumsum(workers) - workers
    board.jobs["cores"], board.jobs["memory"] = workload.cores[rows], workload.memory_gb[rows]
    board.jobs["priority"], board.jobs["preemptible"] = workload.priority[rows], workload.preemptible[rows]
    if workload.workers_per_server is not None and not is_gavel:
        board.jobs["workers_per_server"], board.clock["wide_jobs"] = workload.workers_per_server[rows], 1
    board.throughput[:] = workload.speeds[rows]
    board.speed[:] = board.throughput * workload.runs_on[rows]
    board.clock["now"] = board.clock["began"] = workload.arrival_s[rows[0]] if len(rows) else 0

    jobs, clock = np.zeros(len(rows), JOB), np.zeros(1, CLOCK)
    jobs["arrival"], jobs["left"], jobs["running"] = workload.arrival_s[rows], workload.steps[rows], NOWHERE
    jobs["start"] = jobs["finish"] = np.nan
    clock["gavel"], clock["bucket_s"] = is_gavel, 1
    places = [GAVEL_ORDER.index(name) if name in GAVEL_ORDER else -1 for name in workload.cluster.gpus]
    return State(
        board=board,
        clock=clock,
        jobs=jobs,
        speed=board.speed if workload.true_speeds is None else workload.true_speeds[rows],
        timeline=np.zeros((BUCKETS, len(places) + 1 + 2 * len(charted))),
        charted=charted,
        fair_gpus=np.zeros(len(charted)),
        turns=np.argsort(places, kind="stable").astype(np.int64),
        shortfall=np.zeros(board.speed.shape),
        ran=np.zeros(board.speed.shape),
        limits=board.team_room.copy(),
    )
