"""Keeps the tables beside a board, and takes a step with them."""

import numpy as np

from ..._model.site.terms import Site
from ..._support.types import Cube, Floats, LongMatrix, Longs, Matrix
from .. import calls
from ..board import Board
from ..offer import Offer, Pooling
from ..records import NOWHERE
from . import step, tables
from .choices import choices_of
from .gathering import gather, insist
from .journal import new_journal
from .offer import elastic_offer
from .search import search


class Flexible:
    """For one board at a time."""

    def __init__(self, board: Board) -> None:
        self.tables = tables.new_tables(board, 1)

    def follow(self, board: Board, kept: Longs) -> None:
        """This board has those jobs of the last, numbered from 0. With other servers they must be described again."""
        old, self.tables = self.tables, tables.new_tables(board, self.tables.sizes.shape[1])
        for new, before in zip(self.tables[:-1], old[:-1], strict=True):
            if new.shape[1:] == before.shape[1:]:
                new[: len(kept)] = before[kept]

    def describe(self, board: Board, numbers: Longs, sizes: LongMatrix, throughput: Cube, loss: Matrix) -> None:
        """For jobs that are on the board, as their rows of `Tables`."""
        old, columns = self.tables, sizes.shape[1]
        if columns > old.sizes.shape[1]:
            self.tables = tables.new_tables(board, columns)._replace(loss=old.loss)
            for new, before in zip(self.tables[:3], old[:3], strict=True):
                new[:, : before.shape[1]] = before
        own = self.tables
        own.sizes[numbers] = own.throughput[numbers] = 0
        own.sizes[numbers, :columns], own.throughput[numbers, :columns], own.loss[numbers] = sizes, throughput, loss
        tables.set_fits(board, own, numbers, np.empty(len(board.gpu_types)))
        for number in numbers[board.jobs["seated"][numbers] != NOWHERE].tolist():
            self.note_seat(board, number)
        usual = board.jobs["usual_size"]
        usual[numbers] *= (sizes == usual[numbers, None]).any(axis=1)

    def set_speeds(self, board: Board, number: int, speeds: Matrix) -> Floats:
        """By size and GPU type, where it had any. Return those of its present size."""
        own = self.tables.throughput[number, : len(speeds)]
        own[:] = speeds * (own > 0)
        return own[(self.tables.sizes[number] == board.jobs["workers"][number]).argmax()].copy()

    def resize(self, board: Board, number: int, size: int) -> None:
        """A job that has no seat is about to be put on so many GPUs."""
        tables.resize(board, self.tables, number, size)

    def note_seat(self, board: Board, number: int) -> None:
        """It has got one between two steps."""
        tables.note_seat(board, self.tables, number)

    def offer_to(self, board: Board, pooling: Pooling, site: Site, jobs: Longs, pinned: Longs) -> Offer:
        """A `Maker`."""
        return elastic_offer(self.tables, board, pooling, site, jobs, pinned)

    def decide(self, board: Board, begins_round: bool) -> None:
        """In place of `calls.decide`."""
        own, journal, clock = self.tables, new_journal(board), board.clock[0]
        elastic, others, is_queue = step.prepare(board, own, begins_round)
        # Sized jobs go first, so that newcomers need displace no job. Beside a queue, GPUs that come free are gone
        # before the next round, so a job below its fair size takes them at once.
        if elastic and (begins_round or (is_queue and clock["has_pinned_ended"])):
            choices = choices_of(board, own, True, is_queue)
            if not begins_round:
                choices.costs[choices.sizes < board.jobs["workers"][choices.items["job"], None]] = np.inf
            clock["has_news"] |= search(board, own, journal, choices)
        if is_queue:
            insist(board, own)
        seatings = clock["seatings"]
        calls.decide(board, begins_round)
        has_moved = False
        if elastic and begins_round and (others or clock["seatings"] != seatings):
            has_moved = search(board, own, journal, choices_of(board, own, False, False))
        if elastic and not is_queue:  # Beside a queue, a job that started small might never find room to grow.
            step.start_on_idle(board, own)
        if gather(board, own, journal, begins_round) or has_moved:
            clock["has_news"] = True
            calls.decide(board, False)
        step.conclude(board, own)
