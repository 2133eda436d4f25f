"""Slurm's short form for lists of nodes, such as gpu[01-04,07],login."""

import functools
import itertools
import re
from collections.abc import Iterable

_MOST_NODES = 1_000_000
_NAME = re.compile(r"(?:[\w.-]|\[\d{1,18}(?:[-,]\d{1,18})*\])+", re.ASCII)


@functools.lru_cache(65_536)
def expanded(text: str) -> tuple[str, ...]:
    """The names. Raises `ValueError` if it is not of that form."""
    if _NAME.sub("", text).strip(", "):
        raise ValueError("it is no list of nodes")
    names: list[str] = []
    for pattern in _NAME.findall(text):
        parts = [_numbers(part) if at % 2 else [part] for at, part in enumerate(re.split(r"[\[\]]", pattern))]
        names += map("".join, itertools.islice(itertools.product(*parts), _MOST_NODES + 1))
        if len(names) > _MOST_NODES:
            raise ValueError("it lists too many nodes")
    return tuple(names)


def _numbers(ranges: str) -> list[str]:
    numbers: list[str] = []
    for low, _, high in (part.partition("-") for part in ranges.split(",")):
        if not 0 <= int(high or low) - int(low) <= _MOST_NODES - len(numbers):
            raise ValueError("it has a range that is empty or too long")
        numbers += (str(number).zfill(len(low)) for number in range(int(low), int(high or low) + 1))
    return numbers


def compressed(names: Iterable[str]) -> str:
    """The short form, in sorted order."""
    groups: dict[tuple[str, int], list[int]] = {}
    for name in set(names):
        stem = name.rstrip("0123456789") if len(name) - len(name.rstrip("0123456789")) <= 9 else name
        groups.setdefault((stem, len(name) - len(stem)), []).append(int(name[len(stem) :] or 0))
    patterns = []
    for (stem, digits), numbers in sorted(groups.items()):
        runs = (list(run) for _, run in itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]))
        ranges = ",".join("-".join(dict.fromkeys(f"{run[at][1]:0{digits}}" for at in (0, -1))) for run in runs)
        patterns.append(stem if not digits else f"{stem}{ranges}" if len(numbers) == 1 else f"{stem}[{ranges}]")
    return ",".join(patterns)
