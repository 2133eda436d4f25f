"""What a queue knows beside the simulation's own state."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from soroush_cs._support.jit import by_reference
from soroush_cs._support.types import FlagMatrix, Flags, Ints, Longs, Matrix, record

from ..._workload.workload import Workload
from ..state import allowed_sets
from .associations import Associations

NONE = -1

JOB = record(
    association=int,
    workers=int,
    rank=int,  # at the site
    allowed=int,  # its row of `Queue.allowed`
    next=int,  # the job after it in its association's line, or NONE
    previous=int,
    limit_s=float,  # its time limit, or 0
    is_waiting=bool,
    is_lifted=bool,  # it is in `Queue.lifted`
)
ASSOCIATION = record(
    parent=int,
    depth=int,
    part=float,  # of its own and its siblings' weights
    gpus=int,  # that its jobs hold, with those of the associations below it
    use=float,  # GPU-seconds, of which each counts half as much after a half-life
    first=int,  # of its jobs that wait, in order of arrival, or NONE
    last=int,
    is_listed=bool,  # it is in `Queue.order`
    rank=int,  # associations that tie have the same
)
RUN = record(job=int, gpu_type=int, ends=float, planned_end=float)
POOL = record(
    gpu_type=int,
    first_server=int,
    servers=int,
    idle=int,  # GPUs, while jobs are being started
    reservation=int,  # or NONE
)
# For a job that does not fit, on those pools of one GPU type that it may use.
RESERVATION = record(
    job=int,
    starts=float,  # at the latest, if the running jobs keep to their plans
    spare_gpus=int,  # that will be free then beyond its own
    spare_workers=int,  # for how many more of its workers those will have the cores and memory
)
COUNTS = record(
    lifted=int, listed=int, running=int, joined=int, reservations=int, reserved_pools=int, half_life_s=float
)


@by_reference
class Queue(NamedTuple):
    """Jobs have the numbers that they have in the simulation."""

    counts: Annotated[Any, COUNTS]  # one record
    jobs: Annotated[Any, JOB]
    associations: Annotated[Any, ASSOCIATION]
    order: Longs  # the first `listed` are the associations with jobs that wait, the most deserving first
    keys: Matrix  # associations × depths: by which they are ranked
    runs: Annotated[Any, RUN]  # the first `running`, by their planned ends
    gpu_types: Longs  # in the order in which every job tries them
    idle: Longs  # GPUs by type, while jobs are being started
    waiting: Longs  # jobs by rank
    pools: Annotated[Any, POOL]
    pool_of: Longs  # by server
    allowed: FlagMatrix  # sets × pools
    reservations: Annotated[Any, RESERVATION]
    is_open: Flags  # room to mark the servers on which a job would delay no reservation
    free_then: Matrix  # servers × (GPUs, cores, memory): what will be free when their reservation starts
    # What a controller has changed: see `steered`.
    lifted: Longs  # the first `lifted` go before all other jobs of their ranks, in this order
    is_excluded: FlagMatrix  # jobs × GPU types


def initial_queue(
    workload: Workload, rows: Ints, associations: Associations, half_life_s: float, most_lifted: int
) -> Queue:
    """Empty, for these of the workload's jobs."""
    counts, jobs, nodes = np.zeros(1, COUNTS), np.zeros(len(rows), JOB), np.zeros(len(associations.parent), ASSOCIATION)
    counts["half_life_s"] = half_life_s
    jobs["association"], jobs["workers"] = associations.of_job[rows], workload.workers[rows]
    jobs["limit_s"] = workload.trace.jobs["time_limit_s"].fillna(0).to_numpy()[rows]
    nodes["parent"], nodes["depth"], nodes["part"] = associations.parent, associations.depth, associations.parts()
    nodes["first"] = nodes["last"] = NONE
    jobs["rank"], (allowed, jobs["allowed"]) = workload.standings.column("rank")[rows], allowed_sets(workload, rows)
    pools = np.zeros(len(workload.cluster.pools), POOL)
    pools["gpu_type"], pools["servers"] = workload.cluster.pool_types, [pool.count for pool in workload.cluster.pools]
    pools["first_server"], servers = np.cumsum(pools["servers"]) - pools["servers"], pools["servers"].sum()
    return Queue(
        counts=counts,
        jobs=jobs,
        associations=nodes,
        order=np.zeros(len(nodes), np.int64),
        keys=np.zeros((len(nodes), associations.depth.max())),
        runs=np.zeros(len(rows), RUN),
        gpu_types=workload.fastest_first.astype(np.int64),
        idle=np.zeros(len(workload.cluster.gpus), np.int64),
        waiting=np.zeros(len(workload.standings.site.ranks), np.int64),
        pools=pools,
        pool_of=np.repeat(np.arange(len(pools)), pools["servers"]),
        allowed=np.ascontiguousarray(allowed),
        reservations=np.zeros(len(pools), RESERVATION),
        is_open=np.zeros(servers, bool),
        free_then=np.zeros((servers, 3)),
        lifted=np.zeros(most_lifted, np.int64),
        is_excluded=np.zeros((len(rows), len(workload.cluster.gpus)), bool),
    )
