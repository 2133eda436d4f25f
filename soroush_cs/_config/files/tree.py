"""YAML as plain values that know where they stand. No tag is ever acted on, so no file can run code."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from ..._support.checks import listing, show
from ..._support.errors import InputError
from .place import located
from .sources import MIB
from .text import Text, read_text

MOST_BYTES = 64 * MIB
MOST_DEPTH = 32
MOST_REPEATED = 1_000_000  # values that aliases stand for
VERSION = 1

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "null": None, "~": None, "": None}
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq"))}


@dataclass(slots=True)
class Node:
    """A mapping, a list or a scalar. A scalar stays text until its reader asks for something else."""

    value: Any
    file: str
    line: int | None
    field: str = ""
    quoted: bool = False
    size: int = 1  # values inside, with aliases spelt out
    depth: int = 0

    def error(self, cause: str) -> InputError:
        """An error that names this place."""
        return located(self.file, cause, self.line, self.field)

    def _child(self, child: "Node", step: str) -> "Node":
        return replace(child, field=f"{self.field}{step}".lstrip("."))

    def _kind(self) -> str:
        if isinstance(self.value, dict | list):
            return "a mapping" if isinstance(self.value, dict) else "a list"
        return show(self.value)

    def mapping(self) -> dict[str, "Node"]:
        """The entries, under keys of the user's choice."""
        if not isinstance(self.value, dict):
            raise self.error(f"must be a mapping (lines of `key: value`), not {self._kind()}")
        return {key: self._child(child, f".{key[:80]}") for key, child in self.value.items()}

    def fields(self, required: Collection[str], optional: Collection[str] = ()) -> dict[str, "Node"]:
        """The entries, under fixed keys in any letter case. An optional one that is empty is left out."""
        found: dict[str, Node] = {}
        for key, child in self.mapping().items():
            name = key.strip().lower().replace("-", "_").replace(" ", "_")
            if name not in required and name not in optional:
                raise child.error(f"unknown key; known: {listing([*required, *optional])}")
            if name in found:
                raise child.error("is given twice")
            if name in required or not isinstance(child.value, str) or child.plain() is not None:
                found[name] = child
        for name in required:
            if name not in found:
                raise self.error(f"has no `{name}`")
        return found

    def document(self, required: Collection[str], optional: Collection[str] = ()) -> dict[str, "Node"]:
        """Like `fields`, for the top of a file, which may state its format's version."""
        for key, child in self.mapping().items():
            if key.lower() == "version" and child.whole() > VERSION:
                raise child.error(f"this release reads format version {VERSION}; the file needs a newer one")
        return self.fields(required, [*optional, "version"])

    def items(self) -> list["Node"]:
        """The entries of a list."""
        if not isinstance(self.value, list):
            raise self.error(f"must be a list, not {self._kind()}")
        return [self._child(child, f"[{index}]") for index, child in enumerate(self.value)]

    def text(self) -> str:
        """A name."""
        if not isinstance(self.value, str) or not self.value.strip():
            raise self.error(f"must be a name, not {self._kind()}")
        return self.value.strip()

    def number(self, *, positive: bool = False) -> float:
        """A finite number that is not negative, or is above zero."""
        try:
            value = float(self.value)
        except (TypeError, ValueError):
            value = math.nan
        if not (math.isfinite(value) and (value > 0 if positive else value >= 0)):
            raise self.error(f"must be a number {'above' if positive else 'of at least'} 0, not {self._kind()}")
        return value

    def whole(self, *, positive: bool = True) -> int:
        """A count."""
        value = self.number(positive=positive)
        if value % 1:
            raise self.error(f"must be a whole number, not {self._kind()}")
        return int(value)

    def plain(self) -> Any:
        """As dicts, lists, numbers, truth values and text."""
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.value.items()}
        if isinstance(self.value, list):
            return [child.plain() for child in self.value]
        if not self.quoted:
            if self.value.lower() in _WORDS:
                return _WORDS[self.value.lower()]
            for kind in (int, float):
                try:
                    return kind(self.value)
                except ValueError:
                    pass
        return self.value


def read_tree(path: str | Path) -> Node:
    """Read a YAML file."""
    return parse_tree(read_text(path, MOST_BYTES))


def parse_tree(text: Text) -> Node:
    """Parse one YAML document."""
    first, *others = parse_documents(text)
    if others:
        raise others[0].error("a second YAML document begins here; give just one")
    return first


def parse_documents(text: Text) -> list[Node]:
    """Parse one or more."""
    try:
        return _Builder(text).documents()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        lines = text.content.split("\n")
        written = [*lines, ""][line - 1] if line else ""
        cause = "indent with spaces, not tabs" if written.lstrip(" ").startswith("\t") else error.problem
        if fence := _line_of_code_fence(lines[: line or 0]):
            marks = lines[fence - 1].lstrip()[:3]
            cause, line = f"remove the lines of {marks} and all outside them, which came with the copied text", fence
        if "nesting depth" in str(cause):  # The parser's own, higher limit came first.
            raise text.error(f"is nested more than {MOST_DEPTH} deep, the limit", line) from None
        raise text.error(f"not valid YAML: {cause}", line) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise text.error(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _line_of_code_fence(lines: list[str]) -> int | None:
    """The first Markdown fence in `lines`, the last of which failed to parse.

    An indented fence above that line does not count, since it may be inside a block of text.
    """
    for number, line in enumerate(lines, 1):
        if (line.lstrip() if number == len(lines) else line).startswith(("```", "~~~")):
            return number
    return None


class _Builder:
    """Builds nodes from the parser's events, so that a limit stops it before the cost is paid."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self._events: Iterator[Any] = yaml.parse(text.content, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._anchors: dict[str, Node] = {}
        self._repeated = 0

    def documents(self) -> list[Node]:
        nodes = [self._node(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)]
        nodes = [node for node in nodes if node.value != ""]
        if not nodes:
            raise self._text.error("is empty")
        return nodes

    def _node(self, event: Any, depth: int) -> Node:
        node = Node(None, self._text.name, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(f"the alias *{event.anchor} has no finished anchor before it")
            known = self._anchors[event.anchor]
            self._repeated += known.size
            if self._repeated > MOST_REPEATED:
                raise node.error(f"aliases repeat more than {MOST_REPEATED:,} values, the limit")
            node = replace(known, line=node.line)
        elif event.tag not in _TAGS:
            raise node.error(f"the YAML tag {show(event.tag)} is not allowed; use plain values")
        if depth + node.depth > MOST_DEPTH:
            raise node.error(f"is nested more than {MOST_DEPTH} deep, the limit")
        if isinstance(event, yaml.ScalarEvent):
            node.value, node.quoted = event.value, bool(event.style)
        elif isinstance(event, yaml.CollectionStartEvent):
            children = []
            while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
                children.append(self._node(inner, depth + 1))
            node.size += sum(child.size for child in children)
            node.depth = 1 + max((child.depth for child in children), default=0)
            node.value = children if isinstance(event, yaml.SequenceStartEvent) else _entries(children)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node


def _entries(children: list[Node]) -> dict[str, Node]:
    inherited: dict[str, Node] = {}
    own: dict[str, Node] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.value, str):
            raise key.error("a key must be plain text")
        if key.value == "<<" and not key.quoted:
            for base in value.items() if isinstance(value.value, list) else [value]:
                inherited = base.mapping() | inherited
        elif key.value in own:
            raise key.error(f"the key {show(key.value)} is given twice")
        else:
            value.line = key.line
            own[key.value] = value
    return inherited | own
