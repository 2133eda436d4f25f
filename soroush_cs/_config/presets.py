"""One of our allocators with its options, as a YAML file gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import yaml

from .. import _allocators
from .._allocators import FOR_TEAMS as FOR_TEAMS
from .._solve.allocate import load_for_teams
from .._support.errors import InputError
from .content import content, preset_names
from .files.tree import VERSION, read_tree


@dataclass(frozen=True)
class Preset:
    """The `allocator` and its `options` are as for `allocate`."""

    name: str
    allocator: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def find(cls, name: str) -> Self | None:
        """The preset of ours with this name, or the one in this YAML file. None if the name is neither."""
        if name.lower() in preset_names():
            return cls._read(name.lower(), content("policies") / f"{name.lower()}.yaml")
        return cls._read(Path(name).stem, Path(name)) if name.lower().endswith((".yaml", ".yml")) else None

    @classmethod
    def _read(cls, name: str, path: Path) -> Self:
        fields = read_tree(path).document(["allocator"], ["options"])
        allocator = fields["allocator"].text().lower()
        options = fields["options"].mapping() if "options" in fields else {}
        tries = [(fields["allocator"], {}), *((node, {key: node.plain()}) for key, node in options.items())]
        for node, tried in tries:
            try:
                _allocators.find(allocator, tried)
            except InputError as error:
                raise node.error(str(error)) from None
        return cls(name, allocator, {key: node.plain() for key, node in options.items()})

    def as_yaml(self) -> str:
        """The text of its file."""
        document = {"version": VERSION, "allocator": self.allocator, "options": dict(self.options)}
        return yaml.safe_dump(document, sort_keys=False)

    def load(self, for_teams: bool = False) -> None:
        """Import its code, to be compiled with the rest. Raises `InputError` if it is `for_teams`, and cannot be."""
        _allocators.find(self.allocator, {})
        if for_teams:
            _allocators.check_for_teams(self.allocator, self.options)
            load_for_teams()
