"""What a queue knows beside the simulation's own state."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from soroush_cs._support.types import Ints, Longs, Matrix, record

from ..._workload.workload import Workload
from .associations import Associations

NONE = -1

JOB = record(
    association=int,
    workers=int,
    next=int,  # the job after it in its association's line, or NONE
    previous=int,
    limit_s=float,  # its time limit, or 0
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
# A GPU type's reservation, for the first job in the order that does not fit.
RESERVATION = record(
    job=int,  # or NONE
    starts=float,  # at the latest, if the running jobs keep to their plans
    spare_gpus=int,  # that will be free then beyond its own
    spare_workers=int,  # for how many more of its workers those will have the cores and memory
)
COUNTS = record(listed=int, running=int, joined=int, half_life_s=float)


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
    reservations: Annotated[Any, RESERVATION]
    free_then: Matrix  # servers × (GPUs, cores, memory): what will be free when their type's reservation starts


def initial_queue(workload: Workload, rows: Ints, associations: Associations, half_life_s: float) -> Queue:
    """Empty, for these of the workload's jobs."""
    counts, jobs, nodes = np.zeros(1, COUNTS), np.zeros(len(rows), JOB), np.zeros(len(associations.parent), ASSOCIATION)
    counts["half_life_s"] = half_life_s
    jobs["association"], jobs["workers"] = associations.of_job[rows], workload.workers[rows]
    jobs["limit_s"] = workload.trace.jobs["time_limit_s"].fillna(0).to_numpy()[rows]
    nodes["parent"], nodes["depth"], nodes["part"] = associations.parent, associations.depth, associations.parts()
    nodes["first"] = nodes["last"] = NONE
    return Queue(
        counts=counts,
        jobs=jobs,
        associations=nodes,
        order=np.zeros(len(nodes), np.int64),
        keys=np.zeros((len(nodes), associations.depth.max())),
        runs=np.zeros(len(rows), RUN),
        gpu_types=workload.fastest_first.astype(np.int64),
        idle=np.zeros(len(workload.cluster.gpus), np.int64),
        reservations=np.zeros(len(workload.cluster.gpus), RESERVATION),
        free_then=np.zeros((sum(pool.count for pool in workload.cluster.pools), 3)),
    )
