"""What an allocation is told of the site's ranks and caps."""

import numpy as np

from .._model.site.standing import Standing
from .._model.site.terms import Site
from .._support.jit import kernel
from .._support.types import Longs, Matrix
from .board import Board
from .limits import add_to, amount_under, first_link, follow


def standing_of(board: Board, site: Site, jobs: Longs, pinned: Longs) -> Standing:
    """Of these jobs. What the `pinned` ones hold counts toward their caps."""
    room = site.limits.table().most.copy()
    _take_off_limits(board, pinned, room)
    ranks, links = (board.jobs[field][jobs].astype(np.int64) for field in ("rank", "limit"))
    return Standing(site, ranks, links, np.maximum(room, 0))


@kernel
def _take_off_limits(board: Board, pinned: Longs, room: Matrix) -> None:
    for number in pinned:
        job, link = board.jobs[number], first_link(board.jobs[number])
        while link:
            row, link = follow(board, link)
            add_to(room, row, job.seated, -amount_under(board, row, job))
