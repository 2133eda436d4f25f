"""Where some jobs stand at a site."""

from dataclasses import dataclass

from ..._support.types import Longs, Matrix
from .terms import Site


@dataclass(frozen=True)
class Standing:
    """Their ranks, and the caps on them."""

    site: Site
    ranks: Longs  # by job
    links: Longs  # by job: the first of its chain of limits
    room: Matrix  # by the row of a limit: what is left for them
