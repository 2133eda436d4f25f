"""What a site's rules mean for one job."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from ..._support.checks import show
from ..._support.types import Flags
from ..servers import Servers
from ..teams.spec import ALL
from ..teams.tree import Tree
from .features import is_met
from .limits import Limit, Limits
from .rules import CANCEL, CAPS, REQUEUE, Partition, Qos, Rules

# What becomes of a job whose GPUs a higher tier wants.
STAYS, IS_REQUEUED, IS_CANCELLED = range(3)


class Terms(NamedTuple):
    """The first two count from 0, for the lowest that the site has."""

    tier: int
    rank: int  # by its tier, and then by the priority of its QOS. A higher rank goes first
    if_preempted: int
    limit: int  # the first link of its chain in `Site.limits`


class Site:
    """Rules and teams, for some GPU types.

    Attributes:
        ranks: Each one's tier and QOS priority.
    """

    def __init__(self, gpu_types: Sequence[str], rules: Rules, tree: Tree | None) -> None:
        self.gpu_types, self.rules, self.tree = list(gpu_types), rules, tree
        self.limits = Limits(tree, len(gpu_types))
        self._tiers = sorted({partition.tier for partition in (Partition(), *rules.partitions.values())})
        priorities = sorted({qos.priority for qos in (Qos(), *rules.qos.values())})
        self.ranks = [(tier, priority) for tier in self._tiers for priority in priorities]

    @property
    def has_rules(self) -> bool:
        """Whether an allocation depends on them."""
        return len(self.ranks) > 1 or any(qos.caps for qos in self.rules.qos.values())

    def terms(self, partition: str | None, qos: str | None, user: str | None, team: str | None, node: int) -> Terms:
        """For a job in this `node` of the tree. A name that the rules lack counts as none."""
        own, priority = self.rules.partition_of(partition), self.rules.qos.get(qos or "", Qos()).priority
        if_preempted = {None: STAYS, REQUEUE: IS_REQUEUED, CANCEL: IS_CANCELLED}[own.preempt]
        caps = (self._cap(key, (own.qos, qos), user, team) for key in CAPS)
        return Terms(
            tier=self._tiers.index(own.tier),
            rank=self.ranks.index((own.tier, priority)),
            if_preempted=if_preempted if own.tier < self._tiers[-1] else STAYS,
            limit=self.limits.chain(node, [cap for cap in caps if cap]),
        )

    def _cap(self, key: str, names: tuple[str | None, ...], user: str | None, team: str | None) -> Limit | None:
        """That of the first QOS that has one. A job without a user is under no cap for each user, and so for teams."""
        known, whom = self.rules.qos, key.partition("_per_")[2]
        name = next((name for name in names if name and name in known and key in known[name].caps), None)
        owner = {"user": user, "team": team}.get(whom)
        if name is None or (whom and not owner):
            return None
        most = tuple(float(known[name].caps[key].get(column, math.inf)) for column in (*self.gpu_types, ALL))
        counts_jobs = key.startswith("jobs")
        what = f"on the {'jobs' if counts_jobs else 'GPUs'} of {f'{whom} {show(owner)}' if whom else 'all its jobs'}"
        return Limit(f"cap of QOS {show(name)} {what}", most, counts_jobs) if min(most) < math.inf else None


def in_partition(servers: Sequence[Servers], partitions: Container[str]) -> Flags:
    """By entry: whether it is in any of these."""
    return np.array([not s.partitions or any(name in partitions for name in s.partitions) for s in servers], bool)


def usable(servers: Sequence[Servers], partition: str | None, constraint: str | None, gpu_memory: float) -> Flags:
    """By entry: whether a job that asks for these may run there."""
    flags = np.array([gpu_memory <= (s.gpu_memory or math.inf) for s in servers], bool)
    if constraint:
        flags &= [is_met(constraint, s.features) for s in servers]
    return flags & in_partition(servers, partition.split(",")) if partition else flags
