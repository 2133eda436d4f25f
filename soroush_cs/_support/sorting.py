"""Sorting, for compiled code."""

import numpy as np

from .jit import allocating
from .types import Floats, Longs


@allocating
def ranked(keys: Floats) -> Longs:
    """The order of the keys, largest first. Equal keys keep their order."""
    return np.argsort(-keys, kind="mergesort")
