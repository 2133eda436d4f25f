"""A tree of teams as a file gives it, before the log's users and the cluster's GPU types are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..._model.teams.spec import MOST_DEPTH, Teams, checked_team, repeated
from ..._model.teams.tree import Tree as Tree
from ..._model.teams.tree import tree_of
from ..._support.checks import show
from ..._support.errors import InputError
from ..files.place import located


@dataclass
class Entry:
    """One team."""

    parent: str | None
    settings: dict[str, Any]  # as for `Teams.from_dict`, without `teams`
    line: int | None = None
    is_user: bool = False
    depth: int = 1


@dataclass
class Outline:
    """Teams by name, each after its parent."""

    file: str
    entries: dict[str, Entry] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_slurms: bool = False

    def add(self, name: str, entry: Entry) -> None:
        """Raises `InputError`, with the entry's line, if it is not valid."""
        entry.depth = 1 if entry.parent is None else self.entries[entry.parent].depth + 1
        try:
            checked_team(name, entry.settings)
        except InputError as error:
            raise located(self.file, str(error), entry.line) from None
        if name in self.entries:
            raise located(self.file, f"{repeated(name)}. The first is on line {self.entries[name].line}", entry.line)
        if entry.depth > MOST_DEPTH:
            raise located(self.file, f"team {show(name)} is more than {MOST_DEPTH} deep, the limit", entry.line)
        self.entries[name] = entry

    def is_below(self, name: str, team: str) -> bool:
        """At any depth."""
        parent = self.entries[name].parent
        return parent is not None and (parent == team or self.is_below(parent, team))

    def teams(self) -> Teams:
        """The library's form."""
        top: dict[str, Any] = {}
        specs: dict[str, dict[str, Any]] = {}
        for name, entry in self.entries.items():
            siblings = top if entry.parent is None else specs[entry.parent].setdefault("teams", {})
            siblings[name] = specs[name] = dict(entry.settings)
        try:
            return Teams.from_dict(top)
        except InputError as error:
            raise located(self.file, str(error)) from None

    def tree(self, gpu_types: Sequence[str]) -> Tree:
        """As arrays, for a cluster with these GPU types."""
        return tree_of(self.teams(), gpu_types)
