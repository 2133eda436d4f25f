"""The lines of delimited text, and the names in its header."""

import itertools
import operator
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from .text import Text

SEPARATORS = "\t|;,"
MOST_TITLE_LINES = 50


@dataclass(frozen=True)
class Row:
    """One of a file's first lines, cut at one of the separators."""

    line: int
    separator: str
    cells: list[str]


def lines_of(text: Text) -> Iterator[str]:
    """The lines with their ends, one at a time."""
    return map(operator.itemgetter(0), re.finditer(r"[^\n]*\n|[^\n]+", text.content))


def title_note(text: Text, first_line: int) -> tuple[str, ...]:
    """Says so if there is text above the data."""
    titled = any(line.strip(SEPARATORS + ' \n"') for line in itertools.islice(lines_of(text), first_line - 1))
    return (f"{text.name}: the text above line {first_line} was read as a title.",) if titled else ()


def bare(name: str) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[:200]).casefold()))
