"""What Gavel's mechanism knows beside the simulation's own state."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from soroush_cs._config.content import GAVEL_ORDER
from soroush_cs._scheduler.replay import ALLOCATIONS_IN_A_HALF_LIFE
from soroush_cs._support.jit import by_reference
from soroush_cs._support.types import Longs, Matrix, record

from ..._workload.workload import Workload
from ..state import Settings, State

JOB = record(
    has_share=bool,  # it has been in an allocation
    picked=int,  # the GPU type that was chosen for it in this round
    seated=int,  # the one on which it has servers, while the round is being set up
    moved=bool,  # it has been given new servers in this round
    blocked=bool,  # it was picked last round, but no servers had room
)
CLOCK = record(
    reallocate_after_s=float,
    refresh_after_s=float,  # if nothing changes but the teams' past use
    allocated_at=float,
    events=int,  # arrivals and completions until then
    servers_changed=bool,  # since then
    adopted_at=float,
    is_empty_round=bool,  # it started nothing
)


@by_reference
class Books(NamedTuple):
    """Matrices are jobs × GPU types."""

    clock: Annotated[Any, CLOCK]  # one record
    jobs: Annotated[Any, JOB]
    fraction: Matrix  # the allocation in force
    shortfall: Matrix  # the rounds that the job was allocated and did not get
    ran: Matrix  # rounds since the last allocation
    order: Longs  # in which the GPU types are filled
    parents: Longs  # of the teams' nodes. It is empty without teams
    limits: Matrix  # the teams', as in `Tree`


def initial_books(workload: Workload, state: State, settings: Settings) -> Books:
    """Before any allocation."""
    clock, tree = np.zeros(1, CLOCK), workload.sharing and workload.sharing.tree
    clock["reallocate_after_s"], clock["allocated_at"] = settings.reallocate_after_s, -np.inf
    half_life_s = settings.half_life_s if tree and settings.half_life_s else np.inf
    clock["refresh_after_s"] = max(half_life_s / ALLOCATIONS_IN_A_HALF_LIFE, settings.reallocate_after_s)
    places = [GAVEL_ORDER.index(name) if name in GAVEL_ORDER else -1 for name in workload.cluster.gpus]
    return Books(
        clock=clock,
        jobs=np.zeros(len(state.jobs), JOB),
        fraction=np.zeros(state.speed.shape),
        shortfall=np.zeros(state.speed.shape),
        ran=np.zeros(state.speed.shape),
        order=np.argsort(places, kind="stable").astype(np.int64),
        parents=tree.parent if tree else np.zeros(0, np.int64),
        limits=np.floor(tree.limit) if tree else np.zeros((0, 0)),
    )
