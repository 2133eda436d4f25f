"""A job's status: its share, its account and when it should start."""

import math
from typing import Any

import numpy as np

from .._support.types import FlagMatrix, Floats, Longs
from .backfill.on_a_copy import advise_on_copy, expect_starts
from .board import Board
from .carry import job_figures
from .plan import JobStatus
from .reasons import is_shut_out, reason_for
from .rebuild import compacted
from .records import NOWHERE
from .roster import Roster


class Statuses:
    """For one state of the scheduler. All jobs' starts are forecast together, when the first is asked for."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._starts: Floats | None = None

    def of(self, number: int, is_new: bool) -> JobStatus:
        """As of the last step. A job `is_new` if it was submitted since."""
        roster, board = self._roster, self._roster.board
        promised, received, owed, urgency, due_in_s = job_figures(roster, np.array([number]))[0].tolist()
        job, fractions, start_s = board.jobs[number], board.fraction[number], None
        if job["seated"] == NOWHERE:
            takes_turns = job["preemptible"] and not is_shut_out(board, number, less_pinned=True)
            start_s = self._next_turn(due_in_s, is_new) if takes_turns and due_in_s < math.inf else self._start(number)
            if job["fair_speed"] and not job["preemptible"]:  # Its fair rate is on all GPUs alike.
                gpus = board.gpu_types["gpus"] * (board.speed[number] > 0)
                fractions = np.minimum(gpus * job["fair_speed"] / (gpus @ board.speed[number] or math.inf), 1)
        reason = reason_for(roster, number, is_new, promised - received, owed, urgency)
        shares = dict(zip(roster.gpu_types, fractions.tolist(), strict=True))
        speed = float(job["allocated_speed"] or fractions @ board.speed[number])
        share = float(job["allocated_share"] or speed * job["share_of_speed"])
        return JobStatus(shares, promised, received, owed, reason, start_s, share, speed, self._speeds(number))

    def _speeds(self, number: int) -> dict[str, Any]:
        roster, job_id = self._roster, self._roster.ids[number]
        request, learner = roster.requests[job_id], roster.adapter.learner
        if not request.table and job_id not in learner.subjects:
            return {name: speed for name in roster.gpu_types if (speed := request.throughputs.get(name))}
        table = learner.believed(job_id) if job_id in learner.subjects else roster.stated_speeds(request)
        by_size = ({size: one for size, one in zip(request.sizes, row, strict=True) if one} for row in table.T.tolist())
        by_type = {name: own for name, own in zip(roster.gpu_types, by_size, strict=True) if own}
        return by_type if len(request.sizes) > 1 else {name: own[request.sizes[0]] for name, own in by_type.items()}

    def ranked(self, numbers: Longs) -> Longs:
        """The order of these jobs in each rank: by urgency, and last those in the queue, by when they should start."""
        jobs, urgencies = self._roster.board.jobs[numbers], job_figures(self._roster, numbers)[:, 3]
        is_queued, starts = ~jobs["preemptible"] & (jobs["seated"] == NOWHERE), np.zeros(len(numbers))
        if is_queued.any():
            starts[is_queued] = self._all_starts()[numbers[is_queued]]
        return np.lexsort((starts, -urgencies, -jobs["rank"]))

    def _next_turn(self, due_in_s: float, is_new: bool) -> float:
        """The first round in which a preemptible job is overdue."""
        clock, round_s = self._roster.board.clock[0], self._roster.settings.round_s
        now = max(float(clock["now"]), 0.0)
        next_round = max(float(clock["round_end"]), now)
        return now if is_new else next_round + max(math.ceil((now + due_in_s - next_round) / round_s), 0) * round_s

    def _start(self, number: int) -> float:
        is_stranded = is_shut_out(self._roster.board, number, less_pinned=False)
        return math.inf if is_stranded else float(self._all_starts()[number])

    def _all_starts(self) -> Floats:
        if self._starts is None:
            self._starts = self.starts(np.zeros(0, np.int64))
        return self._starts

    def starts(self, first: Longs) -> Floats:
        """By jobs' numbers, if these jobs that wait went before the others, in this order."""
        numbers, by_number = self._roster.numbers(), np.empty(len(self._roster.ids))
        starts = np.full(len(numbers), math.inf)
        expect_starts(self._copy(), np.searchsorted(numbers, first), starts)
        by_number[numbers] = starts
        return by_number

    def head(self, most: int) -> tuple[Longs, FlagMatrix]:
        """The first jobs in the queue, and the GPU types that each should take."""
        numbers = self._roster.numbers()
        jobs = np.empty(min(most, len(numbers)), np.int64)
        is_open = np.empty((len(jobs), len(self._roster.gpu_types)), bool)
        count = advise_on_copy(self._copy(), jobs, is_open)
        return numbers[jobs[:count]], is_open[:count]

    def _copy(self) -> Board:
        copy = compacted(self._roster.board, self._roster.numbers())
        copy.clock["now"] = np.maximum(copy.clock["now"], 0)
        return copy
