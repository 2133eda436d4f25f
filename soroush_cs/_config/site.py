"""A site's rules, for those who read a cluster's description and may not reach into the model."""

from collections.abc import Sequence

import numpy as np

from .._model.cluster import Pools, fitting, needs_of
from .._model.problem import Problem
from .._model.servers import Servers
from .._model.servers import as_dict as as_dict
from .._model.site.features import is_met as is_met
from .._model.site.features import named_in as named_in
from .._model.site.rules import Rules as Rules
from .._model.site.standing import Standing
from .._model.site.terms import Site as Site
from .._model.site.terms import Terms as Terms
from .._model.site.terms import in_partition as in_partition
from .._model.teams.members import Belonging
from .._support.types import FlagMatrix, Floats, Longs, Matrix


def problem_at(
    site: Site,
    servers: Sequence[Servers],
    speeds: Matrix,
    priority: Floats,
    needs: tuple[Floats, Floats, Floats],
    allowed: FlagMatrix,
    terms: Longs,
    group: Longs | None,
) -> Problem:
    """As `cluster_problem`, for pools of servers under the site's rules. It trusts its arguments.

    `needs` are the workers, and the cores and memory of each. `terms` has a row of `Terms` for each job.
    """
    pools, (_, ranks, _, links) = Pools(servers, site.gpu_types), terms.T
    gpus = pools.gpus(pools.capacity, len(site.gpu_types))
    belonging = Belonging.alone(site.tree, group, gpus) if site.tree and group is not None else None
    standing = Standing(site, ranks.copy(), links.copy(), site.limits.table().most) if site.has_rules else None
    fits = fitting(servers, *needs, allowed)
    return pools.problem(
        np.ascontiguousarray(speeds), priority, needs_of(*needs), fits, pools.capacity, belonging, standing
    )
