"""Replays a workload on a cluster of mixed GPUs.

`python -m simulator --help` lists the commands and their flags. From Python, `simulate` and `compare` take the same
flags as keywords.
"""

from ._api import compare, simulate

__all__ = ["compare", "simulate"]
