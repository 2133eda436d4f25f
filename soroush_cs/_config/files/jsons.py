"""JSON, with errors that name the line, and a limit on its nesting."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ..._support.checks import show
from ..._support.errors import InputError
from .lines import MOST_TITLE_LINES
from .text import Text
from .tree import MOST_DEPTH, Node, parse_tree

_START = re.compile(r'^[ \t]*(?=\[\s*(?:[{\[\]]|\Z)|\{\s*["}])', re.M)
_GAP = re.compile(r"\s*")


def start_of(text: Text) -> int | None:
    """Where JSON begins, below any title; None if the text is not JSON."""
    found = _START.search(text.content[:20_000])
    return found.end() if found and text.content.count("\n", 0, found.end()) <= MOST_TITLE_LINES else None


def document(text: Text, start: int) -> Any:
    """The one value that the text holds."""
    value, end = _value(text, start)
    _expect_end(text, end)
    return value


def parse_yaml_or_json(text: Text) -> Node:
    """As YAML first, since that knows its lines and nearly all JSON is YAML."""
    try:
        return parse_tree(text)
    except InputError:
        if (start := start_of(text)) is None:
            raise
        return _as_node(document(text, start), text.name)


def _as_node(value: Any, file: str) -> Node:
    if isinstance(value, dict):
        return Node({key: _as_node(child, file) for key, child in value.items()}, file, None)
    if isinstance(value, list):
        return Node([_as_node(child, file) for child in value], file, None)
    return Node("" if value is None else str(value), file, None)


def records(text: Text, start: int) -> Iterator[tuple[int, Any]]:
    """Each item of an array, or each of several values in a row (JSON Lines), with its line."""
    content, in_array = text.content, text.content[start] == "["
    at, counted, line = _skip(content, start + in_array), 0, 1
    while at < len(content) and not (in_array and content[at] == "]"):
        line, counted = line + content.count("\n", counted, at), at
        value, at = _value(text, at)
        yield line, value
        at = _skip(content, at)
        if content.startswith(",", at):
            at = _skip(content, at + 1)
        elif in_array and at < len(content) and content[at] != "]":
            raise text.error("not valid JSON: a comma is missing", _line(text, at))
    if in_array and at == len(content):
        raise text.error("not valid JSON: the file ends before its array does", _line(text, at))
    _expect_end(text, at + in_array)


def items_under(text: Text, start: int, key: str) -> Iterator[tuple[int, Any]]:
    """Each item of the array under a key, with its line, in one object or several in a row. One is parsed at a time."""
    content, at, counted, line = text.content, start, 0, 1

    def after(mark: str, at: int) -> int:
        if not content.startswith(mark, at := _skip(content, at)):
            cause = f"{mark!r} is missing" if at < len(content) else "the file ends too soon"
            raise text.error(f"not valid JSON: {cause}", _line(text, at))
        return _skip(content, at + 1)

    def after_comma(closing: str, at: int) -> int:
        return at if content.startswith(closing, at := _skip(content, at)) else after(",", at)

    while at < len(content):
        at = after("{", at)
        while not content.startswith("}", at):
            name, at = _value(text, at)
            at = after(":", at)
            if str(name).lower() == key and content.startswith("[", at):
                at = after("[", at)
                while not content.startswith("]", at):
                    line, counted = line + content.count("\n", counted, at), at
                    item, at = _value(text, at)
                    yield line, item
                    at = after_comma("]", at)
                at += 1
            else:
                at = _value(text, at)[1]
            at = after_comma("}", at)
        at = _skip(content, at + 1)


def _pairs(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key {show(key)} is given twice")
            seen.add(key)
    return entries


_DECODER = json.JSONDecoder(object_pairs_hook=_pairs, strict=False)


def _value(text: Text, at: int) -> tuple[Any, int]:
    too_deep = f"is nested more than {MOST_DEPTH} deep, the limit"
    try:
        value, end = _DECODER.raw_decode(text.content, at)
    except json.JSONDecodeError as error:
        raise text.error(f"not valid JSON: {error.msg.lower()} at column {error.colno}", error.lineno) from None
    except ValueError as error:
        raise text.error(f"not valid JSON: {error}", _line(text, at)) from None
    except RecursionError:
        raise text.error(too_deep, _line(text, at)) from None
    inside = [value] if text.content.count("[", at, end) + text.content.count("{", at, end) > MOST_DEPTH else []
    for _ in range(MOST_DEPTH if inside else 0):
        parts = (part.values() if isinstance(part, dict) else part for part in inside if isinstance(part, dict | list))
        inside = [child for part in parts for child in part if isinstance(child, dict | list)]
    if any(isinstance(part, dict | list) for part in inside):
        raise text.error(too_deep, _line(text, at))
    return value, end


def _expect_end(text: Text, at: int) -> None:
    if _skip(text.content, at) < len(text.content):
        raise text.error("not valid JSON: more text follows its end", _line(text, _skip(text.content, at)))


def _skip(content: str, at: int) -> int:
    gap = _GAP.match(content, at)
    return gap.end() if gap else at


def _line(text: Text, at: int) -> int:
    return text.content.count("\n", 0, at) + 1
