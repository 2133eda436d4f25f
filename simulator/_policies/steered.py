"""Slurm with our controller beside it, as a policy."""

from .preset import Preset


class Steered(Preset):
    """Its allocator is the controller's, for the jobs that take turns."""


STEERED = Steered("steered", "exact")
