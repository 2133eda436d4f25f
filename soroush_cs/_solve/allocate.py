"""The one way in: translate a problem, solve it, translate back and check."""

import functools
import importlib
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _allocators
from .._allocators._contract import Run, Solution
from .._allocators._graph import Graph
from .._model.allocation import Allocation
from .._model.problem import Problem
from .._support.checks import show
from .._support.errors import InputError, SolverError
from .._support.jit import ahead
from .._support.method_names import method_of_parts
from .._support.types import Floats
from . import scale
from .merge import group
from .tiers import solve_by_rank
from .verify import verified

_FEW_CAPS = 8  # Each that binds costs a stage, unless it is built in like a team's limit.


def allocate(
    problem: Problem, allocator: str = "exact", *, start: Allocation | None = None, **options: Any
) -> Allocation:
    """Share the problem's resources max-min fairly.

    Args:
        problem: From `Problem.from_dict`, `gpu_problem` or `cluster_problem`.
        allocator: Such as "exact", "eb" or "aw". An unknown name raises an error that lists them all.
        start: The result for an earlier, similar problem. Allocators that can start from it do.
        **options: The allocator's own, and those that all take: `merge`, whether identical demands are
            solved as one; `time_limit`, in seconds; and POP's `partitions`, `split`, `seed` and `engine`.

    Raises:
        InputError: The name or an option is not valid, or the allocator cannot take this problem.
        SolverError: The solver failed, or its answer broke a limit. `TimeLimitError` is one kind.
    """
    _allocators.find(allocator, options)
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not {show(problem)}; see Problem.from_dict")
    if start is not None and not isinstance(start, Allocation):
        raise InputError(f"start must be an earlier result of allocate, not {show(start)}")
    return solve(problem, allocator, start._hint if start and start.allocator == allocator else None, options)


def solve(problem: Problem, allocator: str, hint: Any, checked_options: Mapping[str, Any]) -> Allocation:
    """Like `allocate`, from what the allocator left in an earlier result."""
    if problem._ranks is not None:
        return solve_by_rank(problem, hint, lambda part, own: solve(part, allocator, own, checked_options))
    module, options = _allocators.find(allocator, {}), dict(checked_options)
    has_many_caps = problem._caps and problem._caps.resources > _FEW_CAPS and getattr(module, "BUILDS_IN_CAPS", False)
    if problem._members:
        _allocators.check_for_teams(allocator, options)
    if problem._members or has_many_caps:
        load_for_teams()
    ahead.compile_imported()
    began = time.perf_counter()
    merge, quotas = options.get("merge", getattr(module, "MERGE", True)), None
    pop = {name: options.pop(name) for name in ("split", "seed", "engine") if name in options}
    if (subproblems := options.pop("partitions", 1)) > 1:
        from .subproblems import solve_subproblems

        solve_one = functools.partial(_solve_subproblem, allocator, options)
        rates, methods = solve_subproblems(problem, solve_one, subproblems, **pop)
        solution = Solution(rates, method_of_parts(f"{allocator} in {subproblems} partitions", methods))
    else:
        run = Run(hint, began + options.pop("time_limit", math.inf))
        options.pop("merge", None)
        try:
            if problem._members or has_many_caps:
                from . import teams

                rates, solution, quotas = teams.solve(problem, module, run, merge, options)
            else:
                rates, solution = _solve(problem, module, run, merge, options)
        except SolverError as error:
            raise type(error)(f"{allocator} gave no answer: {error}") from error
    levels, used = verified(problem, rates, allocator)
    capacity = problem._arrays.capacity
    return Allocation(
        problem=problem,
        allocator=allocator,
        method=solution.method or allocator,
        merged=merge,
        levels=levels,
        used=used,
        prices=None if solution.prices is None else solution.prices / np.where(capacity > 0, capacity, 1),
        solve_s=time.perf_counter() - began,
        _rates=rates,
        _hint=solution.hint,
        _quotas=quotas,
    )


@functools.cache
def load_for_teams() -> None:
    """Import the code for teams and caps, so that it is compiled with the rest. A run without them is spared that."""
    for name in (".teams", ".._allocators._teams.by_prices", ".._model.teams.walks"):
        importlib.import_module(name, __package__)


def _solve_subproblem(allocator: str, options: dict[str, Any], problem: Problem) -> tuple[Floats, str]:
    result = allocate(problem, allocator, **options)
    return result._rates, result.method


def _solve(problem: Problem, module: Any, run: Run, merge: bool, options: dict[str, Any]) -> tuple[Floats, Solution]:
    member, leader, size = group(problem._arrays, merge)
    graph, origin, extreme = scale.build(problem._arrays, leader, size)
    del leader, size  # The solve is when most memory is in use.
    if extreme >= 0:
        raise InputError(
            f"demand {show(problem.demands[extreme])}: its request, weight, utilities and uses "
            "are too many orders of magnitude apart to compute with"
        )
    solution = module.solve(graph, run, **options) if len(graph.top) else _nothing(graph, module)
    rates = scale.restore(problem._arrays, graph, origin, member, solution.shares)
    return rates, solution


def _nothing(graph: Graph, module: Any) -> Solution:
    """The answer when no demand can get anything."""
    return Solution(np.zeros(0), prices=np.zeros(graph.resources) if getattr(module, "PRICED", False) else None)
