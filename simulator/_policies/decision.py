"""The one hook through which a policy plugs in."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

import soroush_cs as sc
from soroush_cs._scheduler.replay import Offer
from soroush_cs._support.types import Floats, Ints, Matrix

from .._workload.workload import Workload


@dataclass(frozen=True)
class Moment:
    """Some of a workload's jobs, and how things stand when the cluster is to be shared among them."""

    workload: Workload
    jobs: Ints  # rows of the workload
    age_s: Floats  # since each arrived
    steps_left: Floats
    offer: Offer | None = None  # what there is to share, unless that is the whole cluster

    @classmethod
    def on_arrival(cls, workload: Workload, jobs: Ints) -> "Moment":
        """All of these jobs have just come to an empty cluster."""
        return cls(workload, jobs, np.zeros(len(jobs)), workload.steps[jobs])

    def problem(self) -> sc.Problem:
        """Its paths are the cluster's pools."""
        return self.offer.problem() if self.offer else self.workload.problem(self.jobs)

    def gpus(self) -> dict[str, int]:
        """By type, without those of servers that are known to be down. A count may be 0."""
        whole = self.workload.cluster.gpus
        return dict(zip(whole, map(int, self.offer.gpus()), strict=True)) if self.offer else whole

    def speeds(self) -> Matrix:
        """Jobs × GPU types: steps a second, or 0 where the job does not fit."""
        return self.offer.speeds() if self.offer else self.workload.speeds[self.jobs] * self.workload.runs_on[self.jobs]


@dataclass(frozen=True)
class Decision:
    """One checked allocation for some of a workload's jobs."""

    problem: sc.Problem
    fractions: Floats  # jobs × GPU types
    levels: Floats
    method: str
    merged: bool
    solve_s: float  # from arrays to the result
    allocation: sc.Allocation | None = None  # if one of our allocators made it


class Policy(Protocol):
    """A preset, or the user's own policy."""

    @property
    def name(self) -> str:
        """As results show it."""

    def warm_up(self) -> None:
        """Import and compile now, so that no timed decision pays for it."""

    def decide(self, moment: Moment, last: Decision | None = None, limit_s: float | None = None) -> Decision:
        """Share the cluster among the moment's jobs. Raises `TimeLimitError` if that takes longer than `limit_s`."""
