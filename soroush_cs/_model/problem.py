"""The paper's graph model (Eqn 5), held in arrays."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from .._support.types import Floats, Longs
from .arrays import Arrays
from .spec import parse
from .teams.members import Members
from .teams.spec import Teams


class Caps(NamedTuple):
    """The caps of QOS in a problem."""

    resources: int  # so many, the last, are caps
    order: Longs  # by demand. Sorted by this, those under one cap are side by side as far as they can be


class Problem:
    """Demands that compete for resources over paths.

    Build one with `Problem.from_dict`, `gpu_problem` or `cluster_problem`, which check their input.
    `demands`, `paths` and `resources` hold the names, in input order.
    """

    def __init__(
        self,
        _arrays: Arrays,
        demands: Sequence[Hashable],
        paths: Sequence[Hashable],
        resources: Sequence[Hashable],
        _members: Members | None = None,
        _ranks: Longs | None = None,  # by demand, at a site with tiers: the highest are served first
        _caps: Caps | None = None,
    ) -> None:
        self._arrays, self._members, self._ranks, self._caps = _arrays, _members, _ranks, _caps
        self.demands = demands
        self.paths = paths
        self.resources = resources

    @property
    def weights(self) -> Floats:
        """By demand: its level is its utility over this."""
        return self._arrays.weight.copy()

    @property
    def teams(self) -> Teams | None:
        """The tree of teams, if it has one."""
        return self._members.tree.teams if self._members else None

    @property
    def team_of(self) -> list[str | None] | None:
        """By job: its team, or None. Without a tree of teams it is None itself."""
        if not self._members:
            return None
        team_of_group = {group: name for name, group in self._members.tree.group_of.items()}
        return [team_of_group[group] for group in self._members.group.tolist()]

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> "Problem":
        """Build a problem from its resources, paths and demands.

        >>> Problem.from_dict({
        ...     "resources": {"gpu": 4, "cpu": 24},
        ...     "paths": {"server": ["gpu", "cpu"]},
        ...     "demands": {"a": {"request": 1, "weight": 2, "paths": {"server": 5.0}, "uses": {"cpu": 18}}},
        ... })
        Problem(demands=1, paths=1, resources=2)

        A demand's rates add up to at most `request` (default: no limit). A unit of rate on a path
        yields the utility given under `paths`, and takes `uses[e]` (default 1) from each resource e
        of the path. The demand's level is its total utility over `weight` (default 1).

        Raises `InputError`, naming the entry at fault.
        """
        return cls(*parse(spec))

    def __repr__(self) -> str:
        return f"Problem(demands={len(self.demands)}, paths={len(self.paths)}, resources={len(self.resources)})"
