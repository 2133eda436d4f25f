"""What --policy names: something that turns the jobs of the moment into fractions of time."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import soroush_cs as sc
from soroush_cs import _allocators
from soroush_cs._checks import listing, show
from soroush_cs._types import Floats, Ints

from ._content import content
from ._inputs.tree import read_tree
from ._workload.workload import Workload


@dataclass(frozen=True)
class Decision:
    """One allocation for some of a workload's jobs."""

    allocation: sc.Allocation
    fractions: Floats  # jobs × GPU types
    solve_s: float  # from arrays to the checked result


@dataclass(frozen=True)
class Preset:
    """An allocator with its options."""

    name: str
    allocator: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def decide(self, workload: Workload, jobs: Ints, last: Decision | None = None) -> Decision:
        """Share the cluster among `jobs`, starting from the last decision where that helps."""
        began = time.perf_counter()
        start = last.allocation if last else None
        allocation = sc.allocate(workload.problem(jobs), self.allocator, start=start, **self.options)
        solve_s = time.perf_counter() - began
        a, types = allocation.problem._arrays, workload.speeds.shape[1]
        cells = np.repeat(np.arange(len(jobs)) * types, np.diff(a.first)) + workload.cluster.pool_types[a.path]
        fractions = np.bincount(cells, allocation._rates, len(jobs) * types).astype(np.float64).reshape(-1, types)
        return Decision(allocation, fractions, solve_s)

    def warm_up(self) -> None:
        """Import and compile now, so that no timed decision pays for it."""
        problem = sc.cluster_problem([[1.0], [2.0]], [1, 1], [1, 2], [sc.Servers("gpu", 1, 1)])
        options = {name: value for name, value in self.options.items() if name != "time_limit"}
        sc.allocate(problem, self.allocator, **options)


def preset_names() -> list[str]:
    """The presets that ship with the project."""
    return sorted(file.stem for file in content("policies").glob("*.yaml"))


def load_policy(name: str) -> Preset:
    """A preset by its name or file."""
    if name.lower() in preset_names():
        return _read_preset(name.lower(), content("policies") / f"{name.lower()}.yaml")
    if name.lower().endswith((".yaml", ".yml")) or Path(name[:255]).is_file():
        return _read_preset(Path(name).stem, Path(name))
    raise sc.InputError(f"--policy: unknown policy {show(name)}; give a YAML file or one of {listing(preset_names())}")


def _read_preset(name: str, path: Path) -> Preset:
    fields = read_tree(path).document(["allocator"], ["options"])
    allocator = fields["allocator"].text().lower()
    options = fields["options"].mapping() if "options" in fields else {}
    for node, tried in [(fields["allocator"], {}), *((node, {key: node.plain()}) for key, node in options.items())]:
        try:
            _allocators.find(allocator, tried)
        except sc.InputError as error:
            raise node.error(str(error)) from None
    return Preset(name, allocator, {key: node.plain() for key, node in options.items()})
