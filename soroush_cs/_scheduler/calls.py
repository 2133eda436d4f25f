"""The compiled code, as `Scheduler` calls it from Python."""

from typing import Annotated, Any

import numpy as np

from .._support.jit import compiled, kernel, scalar
from .._support.types import Flags, Floats, Longs, Matrix
from . import accounts, admission, decisions, due, pauses, predictions, rounds, seats, servers, shares, steps, urgency
from .backfill.credits import accrue
from .board import Board
from .records import ENDING, NOWHERE, REQUEST, SERVER
from .teams import ledger

_Requests = Annotated[Any, REQUEST]


@kernel
def count_room(machines: Annotated[Any, SERVER], requests: _Requests, allowed: Flags, room: Floats) -> None:
    """By GPU type: how many workers of the first request its allowed servers could hold if they were empty."""
    admission.count_room(machines, requests[0], allowed, not requests[0].allowed, room)


@kernel
def admit(board: Board, requests: _Requests, throughputs: Matrix) -> None:
    """Add these jobs."""
    for row in range(len(requests)):
        admission.admit(board, requests[row], throughputs[row])


@kernel
def release(board: Board, number: int) -> None:
    """Remove the job."""
    admission.release(board, number)


@kernel
def learn(board: Board, endings: Annotated[Any, ENDING]) -> None:
    """From the first of these, a job that the board never had."""
    predictions.add_run_time(board, endings[0], endings[0].ran_s)


@kernel
def amend(board: Board, number: int, requests: _Requests, throughputs: Floats, keeps_reservation: bool) -> None:
    """The job now asks for this. If it runs, it must have as many workers as before, and keeps their servers."""
    job, request, clock = board.jobs[number], requests[0], board.clock[0]
    runs, charged_on = job.seated != NOWHERE, job.seated
    for gpu_type in range(0 if runs else len(board.gpu_types)):  # It may have lost its seat since the last step.
        charged_on = gpu_type if board.speed[number, gpu_type] == job.charged_speed else charged_on
    if clock.is_backfilling:
        accrue(board)
    accounts.settle(board, job)
    job.fair_speed = 0.0
    job.carried = max(job.promised, job.received)
    if runs:
        seats.unseat(board, number)
    room = max(request.workers, request.most_workers)
    if room > max(job.workers, job.most_workers):
        for worker in range(job.workers):
            board.seats[clock.seats_used + worker] = board.seats[job.first_seat + worker]
        job.first_seat, clock.seats_used = clock.seats_used, clock.seats_used + room
    if not request.most_workers:
        job.allocated_speed, job.allocated_share, job.usual_size, job.is_sized = 0.0, 0.0, 0, False
    job.seat_loss *= request.minds_spread
    admission.count(board, number, -1)
    admission.describe(board, number, request, throughputs)
    if runs:
        retake(board, number)
    if job.charged_speed:
        job.charged_speed = board.speed[number, charged_on] * (1 - job.seat_loss * runs)
    if job.has_share:
        accounts.promise(board, number, board.fraction[number])
    job.has_reservation &= keeps_reservation
    seats.touch(board, number)
    if not runs:
        seats.enqueue(board, number)
    clock.changed = clock.room_changed = True


@kernel
def describe_again(board: Board, requests: _Requests, throughputs: Matrix) -> None:
    """After a change of the servers or teams, on a board whose counts of jobs are 0. Each job has a row."""
    for number in range(len(requests)):
        admission.describe(board, number, requests[number], throughputs[number])
        accounts.add_up_fractions(board, number)
        if board.jobs[number].seated != NOWHERE:
            seats.count_seated(board, number, board.jobs[number].seated, 1)
    board.clock[0].changed = board.clock[0].room_changed = True


@kernel
def resume(board: Board) -> None:
    """Work out what follows from the jobs' stored fractions, and have the next step check their seats."""
    for number in range(board.clock[0].admitted):
        accounts.add_up_fractions(board, number)
        seats.touch(board, number)


@kernel
def evict(board: Board, number: int) -> None:
    """Take a job that runs off its servers. It is charged for them until the next step."""
    steps.evict(board, number)


@kernel
def occupy(board: Board, number: int, is_new_run: bool) -> None:
    """The job, which has no seat, is on the servers that `Board.seats` has for it."""
    clock, job = board.clock[0], board.jobs[number]
    retake(board, number)
    job.moved, job.has_reservation, clock.has_news = is_new_run, False, True
    if job.is_pinned:
        clock.changed = clock.room_changed = True


@kernel
def charge_since_last_step(board: Board, number: int) -> None:
    """The job has been as it is now ever since. One that has then never made progress still has its first turn due."""
    job = board.jobs[number]
    if board.clock[0].now > -np.inf:  # There has been a step.
        steps.charge(board, number)
    if job.seated == NOWHERE:
        job.has_run, job.moved = job.has_run and job.received > 0, False


@scalar
def retake(board: Board, number: int) -> None:
    """Put a job on the servers that `Board.seats` has for it, with or without room. A cordon there pins it."""
    seats.occupy(board, number)
    _check_pin(board, number)


@scalar
def _check_pin(board: Board, number: int) -> None:
    job = board.jobs[number]
    job.is_pinned = not job.preemptible
    for at in range(job.first_seat, job.first_seat + job.workers):
        job.is_pinned |= not board.servers[board.seats[at]].accepting
    seats.touch(board, number)


@kernel
def list_jobs_on(board: Board, server: int, found: Longs) -> int:
    """Put the jobs with a worker on this server at the start of `found`, and return how many they are."""
    count = 0
    for at in range(board.clock[0].active):
        found[count] = board.active[at]
        count += seats.is_on(board, board.active[at], server)
    return count


@kernel
def set_up(board: Board, server: int, up: bool) -> None:
    """Bring the server up or take it down, unless it already is."""
    steps.set_up(board, server, up)


@kernel
def set_accepting(board: Board, index: int, accepting: bool) -> None:
    """Cordon the server, which pins its jobs, or lift that."""
    board.servers[index].accepting = accepting
    servers.count_usable(board, index)
    for at in range(board.clock[0].active):
        if seats.is_on(board, board.active[at], index):
            _check_pin(board, board.active[at])


@kernel
def set_others(board: Board, index: int, gpus: int, cores: float, memory: float) -> None:
    """Others now hold so much of the server. That may leave it overfull."""
    server = board.servers[index]
    servers.add_to_node(board, index, server.others_cores - cores, server.others_memory - memory, True)
    server.others_gpus, server.others_cores, server.others_memory = gpus, cores, memory
    servers.recount_if_empty(board, index)
    servers.count_usable(board, index)


@kernel
def begin_step(board: Board, now: float) -> bool:
    """Set the time, and account for what has happened since the last step. Return whether a round begins."""
    pauses.strike_missed_rounds(board, now)
    steps.set_time(board, now)
    steps.end_step(board)
    return board.clock[0].present > 0 and rounds.is_round_due(board)


@kernel
def needs_allocation(board: Board) -> bool:
    """For a round that begins."""
    return steps.needs_allocation(board)


@kernel
def adopt(board: Board, jobs: Longs, fractions: Matrix, are_rigid: bool) -> None:
    """Put a new allocation in force."""
    due.note_allocation(board)
    shares.adopt(board, jobs, fractions, are_rigid)


@compiled
def decide(board: Board, begins_round: bool) -> None:
    """Begin a round, or else fill idle GPUs."""
    decisions.decide(board, begins_round)


@kernel
def end_step(board: Board) -> int:
    """Return how many jobs may have changed their seats. They are at the start of `Board.touched`."""
    touched = board.clock[0].touched
    steps.end_step(board)
    return touched


@kernel
def next_round(board: Board) -> float:
    """When this round ends, or would if there were any job."""
    clock = board.clock[0]
    return clock.round_end if clock.present else rounds.round_end_after(board, clock.now)


@kernel
def read_jobs(board: Board, numbers: Longs, rows: Matrix) -> None:
    """Fill in for each job what it was promised, has received and is owed, its urgency and its `due_in_s`."""
    for row in range(len(numbers)):
        job = board.jobs[numbers[row]]
        rows[row, 0], rows[row, 1] = accounts.promised_by_now(board, job), accounts.received_by_now(board, job)
        rows[row, 2], rows[row, 3] = accounts.owed_by_now(board, job), urgency.urgency_of(board, numbers[row])
        rows[row, 4] = urgency.due_in_s(board, numbers[row])
        if job.fair_speed and not job.preemptible:  # It has earned credit since the last pass.
            earned = job.fair_speed * (board.clock[0].now - board.clock[0].credited_at)
            rows[row, 0], rows[row, 2] = rows[row, 0] + earned, rows[row, 2] + earned


@kernel
def count_room_beside(board: Board, number: int, less_pinned: bool, held: Matrix, room: Floats) -> None:
    """By GPU type: how many of the job's workers fit on the servers that take jobs, if no job ran or only the pinned.

    `held` is room to count in, by server. It and `room` must be zeroed.
    """
    job = board.jobs[number]
    servers.count_held_back(board, less_pinned, held)
    for index in range(len(board.servers)):
        server = board.servers[index]
        left = server.usable_gpus - held[index, 0], server.cores - held[index, 1], server.memory - held[index, 2]
        room[server.gpu_type] += servers.workers_in(job, *left) * board.allowed[job.allowed, index]


@kernel
def fits_idle(board: Board, number: int) -> bool:
    """Whether idle GPUs could hold the job, within its limits."""
    any_fits = False
    for gpu_type in range(len(board.gpu_types)):
        any_fits |= board.speed[number, gpu_type] > 0 and seats.fits(board, number, gpu_type)
    return any_fits


@kernel
def read_teams(board: Board, rows: Matrix) -> None:
    """Fill in for each team what it is owed, its past use and its last share."""
    for node in range(len(rows)):
        team = board.teams[node]
        rows[node, 0], rows[node, 1] = ledger.team_owed(board, team), ledger.use_by_now(board, team)
        rows[node, 2] = team.last_planned
