"""How a job comes onto the board and leaves it. `admit` is the only way in, whoever drives the scheduler."""

from typing import Annotated, Any

import numpy as np

from .._support.jit import scalar
from .._support.types import Flags, Floats, Record
from .accounts import settle
from .board import Board
from .features import WITH_QUEUE, WITH_SITE
from .limits import count_present
from .predictions import note_ending
from .records import NOBODY, NOWHERE, ROOT, SERVER
from .seats import enqueue, unseat
from .servers import workers_in
from .stakes import note_end
from .teams.holdings import balance_of, count_job, set_share_of_speed


@scalar
def admit(board: Board, request: Record, throughputs: Floats) -> None:
    """Add a job that waits, under the next number. `request` is a `REQUEST`, and the board must have room for it."""
    clock, number = board.clock[0], board.clock[0].admitted
    job = board.jobs[number]
    job.number, job.first_seat, job.seated, job.gave_way_to = number, clock.seats_used, NOWHERE, NOBODY
    job.is_present, board.active[clock.active], clock.changed = True, number, True
    clock.admitted += 1
    clock.seats_used += max(request.workers, request.most_workers)
    clock.present += 1
    clock.active += 1
    clock.turnover += 1
    describe(board, number, request, throughputs)
    enqueue(board, number)


@scalar
def describe(board: Board, number: int, request: Record, throughputs: Floats) -> None:
    """Write down what a job asks for, work out its speeds, and count it."""
    job = board.jobs[number]
    job.workers, job.cores, job.memory = request.workers, request.cores, request.memory
    job.workers_per_server, job.workers_per_pod = request.workers_per_server, request.workers_per_pod
    job.priority, job.preemptible = request.priority, request.preemptible
    job.allowed, job.team = request.allowed, request.team
    job.time_limit_s, job.kind, job.family = request.time_limit_s, request.kind, request.family
    job.tier, job.rank, job.if_preempted, job.limit = request.tier, request.rank, request.if_preempted, request.limit
    job.ends_at_time_limit, job.restart_cost_s = request.ends_at_time_limit, request.restart_cost_s
    job.most_workers, job.minds_spread = request.most_workers, request.minds_spread
    set_speeds(board, number, throughputs)
    count(board, number, 1)


@scalar
def set_speeds(board: Board, number: int, throughputs: Floats) -> None:
    """For a job that is in no count."""
    job, speeds = board.jobs[number], board.speed[number]
    count_room(board.servers, job, board.allowed[job.allowed], not job.allowed, speeds)
    for gpu_type in range(len(speeds)):
        board.throughput[number, gpu_type] = throughputs[gpu_type]
        speeds[gpu_type] = throughputs[gpu_type] if speeds[gpu_type] >= job.workers else 0.0
    set_share_of_speed(board, number)


@scalar
def count_room(servers: Annotated[Any, SERVER], job: Record, allowed: Flags, allows_all: bool, room: Floats) -> None:
    """Set `room`, by GPU type, to how many of the job's workers its allowed servers could hold if they were empty."""
    for gpu_type in range(len(room)):
        room[gpu_type] = 0
    index = 0
    while index < len(servers):
        server = servers[index]
        alike = server.alike_until - index if allows_all else 1
        if allowed[index] and room[server.gpu_type] < job.workers:
            room[server.gpu_type] += alike * workers_in(job, server.gpus, server.cores, server.memory)
        index += alike


@scalar
def count(board: Board, number: int, change: int) -> None:
    """Add the job to all counts of what jobs ask for, or with a `change` of -1 take it off them."""
    job = board.jobs[number]
    board.clock[0].wide_jobs += change * (job.workers_per_server > 1 or job.workers_per_pod > 1 or job.minds_spread)
    board.clock[0].unpreemptible += change * (not job.preemptible)
    board.clock[0].unplanned += 1
    board.clock[0].has_news = True
    for index in range(len(board.servers) if job.allowed else 0):
        board.servers[index].wanted_by += change * board.allowed[job.allowed, index]
    balance_of(board, job.rank, ROOT).present += change
    if WITH_SITE and job.limit:
        count_present(board, job, change)
    if WITH_SITE and job.team != ROOT:
        count_job(board, number, change)


@scalar
def release(board: Board, number: int) -> None:
    """Remove a job. If it was the last, the round is over, so that the next to come has an allocation at once."""
    clock, job = board.clock[0], board.jobs[number]
    if WITH_QUEUE:
        note_ending(board, number)
    settle(board, job)
    note_end(board, number)
    if job.seated != NOWHERE:
        clock.has_pinned_ended |= job.is_pinned
        unseat(board, number)
    job.is_present, job.promised_speed, clock.changed = False, 0.0, True
    clock.present -= 1
    clock.turnover += 1
    count(board, number, -1)
    if not clock.present:
        clock.round_end = -np.inf


@scalar
def drop_finished(board: Board) -> None:
    """Leave only the jobs that are present in `Board.active`, as a round and an allocation expect."""
    clock, kept = board.clock[0], 0
    for at in range(clock.active):
        board.active[kept] = board.active[at]
        kept += board.jobs[board.active[at]].is_present
    clock.active = kept
