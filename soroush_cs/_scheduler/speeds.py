"""Checks what a caller says of a job's speeds and sizes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .._support.checks import mapping, number, show
from .._support.errors import InputError
from .amounts import amount, checked_workers, is_usual

_MOST_SIZES = 64
_LEAST_SPREAD_SPEED = 1e-3


class Table(NamedTuple):
    """The speeds of a job that gave them by size, has several sizes, or does not know them all."""

    workers: int | tuple[int, ...]  # as given
    sizes: tuple[int, ...]  # the smallest first
    by_type: dict[str, tuple[float | None, ...]] | None  # by size. None is unknown, here or in place of all

    @property
    def has_unknowns(self) -> bool:
        """Whether any speed must be learned."""
        return self.by_type is None or any(None in row for row in self.by_type.values())

    def runs_on(self, gpu_type: str, size: int) -> bool:
        """An unknown speed is taken to be above 0."""
        return self.by_type is None or (
            gpu_type in self.by_type and self.by_type[gpu_type][self.sizes.index(size)] != 0
        )


def checked_speeds(throughputs: Any, workers: Any) -> tuple[dict[str, Any] | None, Table | None]:
    """The throughputs with plain numbers, and a table unless the job has one size and a number for each GPU type."""
    given: dict[str, Any] | None = None
    is_plain = type(workers) is int or not isinstance(workers, Iterable) or isinstance(workers, str | bytes | Mapping)
    workers = checked_workers(workers) if is_plain else _sizes(workers, "workers")
    if throughputs is not None:
        given = {}
        for gpu_type, value in mapping(throughputs, "throughputs").items():
            speed: Any = float(value) if is_usual(value) else _speed(value, f"throughput on {show(gpu_type)}")
            if isinstance(gpu_type, str):  # No other key can ever be a GPU type.
                given[gpu_type], is_plain = speed, is_plain and type(speed) is float
    return given, None if is_plain and given is not None else _table(given, workers)


def _speed(value: Any, what: str) -> float | dict[int, float | None] | None:
    if not isinstance(value, Mapping):
        return None if value is None else amount(value, what)
    # JSON makes text of the keys.
    sizes = [int(key) if isinstance(key, str) and key.isdecimal() and len(key) < 20 else key for key in value]
    if value and len(_sizes(sizes, f"{what}: workers")) < len(sizes):
        raise InputError(f"{what} gives one number of workers twice")
    pairs = zip(sizes, value.values(), strict=True)
    return {int(size): None if one is None else amount(one, f"{what} with {size} workers") for size, one in pairs}


def _sizes(values: Iterable[Any], what: str) -> tuple[int, ...]:
    sizes = tuple(sorted({checked_workers(value, what) for value in values}))
    if not 0 < len(sizes) <= _MOST_SIZES:
        raise InputError(f"{what} must give from 1 to {_MOST_SIZES} sizes, not {len(sizes):,}")
    return sizes


def _table(given: dict[str, Any] | None, workers: int | tuple[int, ...]) -> Table:
    """A size that no GPU type lists is unknown. One that only some list is barred on the others."""
    listed = {size for row in (given or {}).values() if isinstance(row, dict) for size in row}
    sizes = workers if isinstance(workers, tuple) else (workers,)
    if listed and workers == 1:
        sizes = _sizes(listed, "throughputs")
    if given is None:
        return Table(workers, sizes, None)
    by_type: dict[str, tuple[float | None, ...]] = {}
    for gpu_type, row in given.items():
        if row is None:
            by_type[gpu_type] = (None,) * len(sizes)
        elif not row or (isinstance(row, dict) and not any(speed != 0 for speed in row.values())):
            by_type[gpu_type] = (0.0,) * len(sizes)
        elif isinstance(row, dict):
            by_type[gpu_type] = tuple([row.get(size, 0.0 if size in listed else None) for size in sizes])
        elif listed:
            raise InputError(f"throughput on {show(gpu_type)} must be by workers, as on the other GPU types")
        else:
            by_type[gpu_type] = (row,) + (None,) * (len(sizes) - 1)
    return Table(workers, sizes, by_type)


def checked_spread_speed(value: Any) -> float | dict[str, float]:
    """One part, or one for each of some GPU types."""
    if type(value) in (int, float) and value == 1:
        return 1.0
    if not isinstance(value, Mapping):
        return _part(value, "spread_speed")
    parts = {name: _part(part, f"spread_speed on {show(name)}") for name, part in value.items()}
    return {name: part for name, part in parts.items() if isinstance(name, str)}


def _part(value: Any, what: str) -> float:
    if not _LEAST_SPREAD_SPEED <= (part := number(value, what)) <= 1:
        raise InputError(f"{what} must be from {_LEAST_SPREAD_SPEED:g} to 1, not {part:g}")
    return part


def checked_typical_speeds(speeds: Any) -> dict[str, float]:
    """By GPU type."""
    given = mapping({} if speeds is None else speeds, "typical_speeds")
    for name, speed in given.items():
        if not isinstance(name, str):
            raise InputError(f"typical_speeds must have GPU types as its keys, not {show(name)}")
        amount(number(speed, what := f"typical_speeds: {show(name)}", positive=True), what)
    return {name: float(speed) for name, speed in given.items()}
