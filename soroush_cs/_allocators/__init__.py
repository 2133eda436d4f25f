"""One module for each allocator, found by its name: `eb-multibin` is `eb_multibin.py`.

Each has `solve(graph, run, *, options) -> Solution`. The graph has at least one demand. An option is
a keyword with a default, annotated with its `Rule`. A module that sets `MERGE = False` gets identical
demands one by one unless the user asks otherwise. One that sets `PRICED = True` returns prices. One that is fair
among teams has `solve_for_teams(graph, hierarchy, run, **options)`, and is listed in `FOR_TEAMS`. If it sets
`BUILDS_IN_CAPS = True`, the hierarchy has the caps of QOS among its limits.
Modules that start with `_` hold shared parts.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from types import ModuleType
from typing import Annotated, Any

from .._support.checks import listing, show
from .._support.errors import InputError
from ._contract import Count, Part, Rule, Seed, Switch, between, one_of

# `allocate` itself acts on these, for every allocator.
_COMMON = {
    "merge": Switch,
    "time_limit": Annotated[float, between(0, float("inf"))],
    "partitions": Count,
    "split": Part,
    "seed": Seed,
    "engine": Annotated[str, one_of("threads", "processes", "ray")],
}

FOR_TEAMS = ("exact", "eb", "aw", "danna")


@functools.cache
def names() -> tuple[str, ...]:
    """The names that `allocate` takes."""
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    return tuple(sorted(name.replace("_", "-") for name in modules if not name.startswith("_")))


def find(name: str, options: Mapping[str, Any]) -> ModuleType:
    """The allocator's module, once the name and the options are known to be valid."""
    if not isinstance(name, str) or name not in names():
        raise InputError(f"unknown allocator {show(name)}; known: {listing(names())}")
    module, rules = _load(name)
    for option, value in options.items():
        if option not in rules:
            raise InputError(f"{name} has no option {show(option)}; known: {listing(rules)}")
        if not rules[option].accepts(value):
            raise InputError(f"{name}: {option} must be {rules[option].text}, not {show(value)}")
    return module


def check_for_teams(name: str, options: Mapping[str, Any]) -> None:
    """Raises `InputError` unless the allocator can be fair among teams."""
    if name not in FOR_TEAMS:
        raise InputError(f"{name} cannot be fair among teams; use one of {listing(FOR_TEAMS)}")
    if options.get("partitions", 1) > 1:
        raise InputError(f"{name} cannot be fair among teams with partitions, which would cut the teams up")


@functools.cache
def _load(name: str) -> tuple[ModuleType, dict[str, Rule]]:
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    parameters = inspect.signature(module.solve).parameters.values()
    types: dict[str, Any] = {p.name: p.annotation for p in parameters if p.kind is p.KEYWORD_ONLY} | _COMMON
    return module, {option: annotated.__metadata__[0] for option, annotated in types.items()}
