"""Problems in which most users are held back by a cap of their QOS."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import soroush_cs as sc
from soroush_cs._config.site import Rules, Site, problem_at
from soroush_cs._model.teams.tree import tree_of


def at_a_site(
    arrays: Any, qos: dict[str, Any], owners: list[tuple[str, str, str]], teams: dict[str, Any] | None
) -> Callable[[], sc.Problem]:
    """`arrays` are those of `gpu_problem`, with types named "0", "1" and so on. `owners` are QOS, user and team."""
    speeds, workers, priorities, gpus = (np.asarray(values, np.float64) for values in arrays)
    servers = [sc.Servers(str(column), 1, int(count)) for column, count in enumerate(gpus)]
    types = [entry.gpu_type for entry in servers]
    tree = None if teams is None else tree_of(sc.Teams.from_dict(teams), types)
    site = Site(types, Rules.from_dict({"qos": qos}), tree)
    group = np.array([tree.group_of[team] if tree else 0 for _, _, team in owners])
    terms = np.array([site.terms(None, *owner, node) for owner, node in zip(owners, group.tolist(), strict=True)])
    needs, allowed = (workers, 0 * workers, 0 * workers), np.ones(speeds.shape, bool)
    return functools.partial(problem_at, site, servers, speeds, priorities, needs, allowed, terms, group)
