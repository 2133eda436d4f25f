"""Puts a site's rules into an allocation problem. Each cap that could bind becomes a resource."""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats, Indices, Longs, Matrix
from ..problem import Problem
from .limits import round_down, widest_under
from .terms import Site


@dataclass(frozen=True)
class Standing:
    """Where some jobs stand at a site."""

    site: Site
    ranks: Longs  # by job
    under: dict[int, Longs]  # by the row of a cap: the jobs under it
    room: Matrix  # by row: what is left for them

    @classmethod
    def of(cls, site: Site, ranks: Longs, links: Longs, room: Matrix) -> "Standing":
        """`links` begin the jobs' chains of limits."""
        return cls(site, ranks.astype(np.int64), site.limits.under_caps(links), room)

    def widest(self) -> Matrix:
        """Jobs × GPU types: the most workers for which the caps have room."""
        widest = np.full((len(self.ranks), len(self.site.gpu_types)), np.inf)
        for row, jobs in self.under.items():
            widest[jobs] = np.minimum(widest[jobs], widest_under(self.site.limits.rows[row], self.room[row]))
        return widest


def under_rules(problem: Problem, standing: Standing, workers: Floats, path_type: Indices) -> Problem:
    """The problem with the caps as further resources, and with each job's rank."""
    a, site = problem._arrays, standing.site
    route_type, routes_of = path_type[a.path], np.diff(a.first).astype(np.int64)
    routes, resources, uses = [np.repeat(np.arange(len(a.path)), np.diff(a.first_use))], [a.resource], [a.use]
    names, capacity = list(problem.resources), a.capacity.tolist()
    for row, under in standing.under.items():
        limit, room, jobs = site.limits.rows[row], standing.room[row].copy(), under[routes_of[under] > 0]
        amounts, counts = np.ones(len(jobs)) if limit.counts_jobs else workers[jobs], routes_of[jobs]
        if room.min() >= amounts.sum():
            continue
        round_down(room, amounts.astype(np.int64).tolist())
        owner = np.repeat(np.arange(len(jobs)), counts)
        own = (a.first[jobs] - (np.cumsum(counts) - counts))[owner] + np.arange(len(owner))
        for column, gpu_type in enumerate([*site.gpu_types, None]):
            is_on = (route_type[own] == column) | (gpu_type is None)
            if amounts[np.unique(owner[is_on])].sum() > room[column]:
                routes.append(own[is_on])
                resources.append(np.full(np.count_nonzero(is_on), len(names), np.uint32))
                uses.append(amounts[owner[is_on]])
                names.append(limit.name if gpu_type is None else f"{limit.name} ({gpu_type})")
                capacity.append(room[column])
    if len(routes) > 1:
        route = np.concatenate(routes)
        order = np.argsort(route, kind="stable")
        a = a._replace(
            capacity=np.array(capacity),
            first_use=np.append(0, np.cumsum(np.bincount(route, minlength=len(a.path)))).astype(np.uint32),
            resource=np.concatenate(resources)[order],
            use=np.concatenate(uses)[order],
        )
    ranks = standing.ranks if len(site.ranks) > 1 else None
    return Problem(a, problem.demands, problem.paths, tuple(names), problem._members, ranks)
