"""The file of --teams: our YAML or JSON, Kueue's, or Slurm's."""

from typing import Any

import yaml

from ..._support.checks import show
from ..files.jsons import parse_yaml_or_json
from ..files.text import read_text
from ..files.tree import MOST_BYTES, VERSION, Node
from . import kueue, slurm
from .outline import Entry, Outline

# In Slurm's trees, an account's users need not be below it, and a limit may name a GPU type that is not there.
_SLURM = "slurm"
_KEYS = ("weight", "quota", "limit", "order", "teams")


def read_outline(path: str) -> Outline:
    """Read and check the tree, whatever its format."""
    text = read_text(path, MOST_BYTES)
    if header := slurm.find_header(text):
        return slurm.read(text, header)
    if kueue.is_kueues(text):
        return kueue.read(text)
    tree = parse_yaml_or_json(text)
    if not isinstance(tree.value, dict) or "teams" not in (key.strip().lower() for key in tree.value):
        commands = f"`{slurm.COMMAND}` or `{kueue.COMMAND}`"
        raise text.error(f"must have its tree under the key `teams`, or be the output of {commands}")
    document = tree.document(["teams"], ["source"])
    if "source" in document and document["source"].text().lower() != _SLURM:
        raise document["source"].error(f"must be {_SLURM}, or be left out")
    outline = Outline(text.name, notes=list(text.notes), is_slurms="source" in document)
    _add_all(outline, document["teams"], None)
    return outline


def as_yaml(outline: Outline) -> str:
    """A tree of Slurm's, in a file that `read_outline` reads as the same."""
    return yaml.safe_dump({"version": VERSION, "source": _SLURM, "teams": outline.teams().to_dict()}, sort_keys=False)


def _add_all(outline: Outline, teams: Node, parent: str | None) -> None:
    for key, node in teams.mapping().items():
        fields = {} if isinstance(node.value, str) and node.plain() is None else node.fields([], _KEYS)
        settings = {name: _setting(name, field, key) for name, field in fields.items() if name != "teams"}
        name = key.strip()
        is_user = "/" in name if outline.is_slurms else name.startswith(f"{parent}/")
        outline.add(name, Entry(parent, settings, node.line, is_user))
        if "teams" in fields:
            _add_all(outline, fields["teams"], name)


def _setting(name: str, node: Node, team: str) -> Any:
    if name == "order":
        if node.text().lower() not in ("fair", "fifo"):
            raise node.error(f"must be fair or fifo for the team {show(team)}, not {show(node.text())}")
        return node.text().lower()
    if name == "weight":
        return node.number(positive=True)

    def count(node: Node) -> float:
        return node.whole(positive=False) if name == "limit" else node.number()

    return {key: count(child) for key, child in node.mapping().items()} if isinstance(node.value, dict) else count(node)
