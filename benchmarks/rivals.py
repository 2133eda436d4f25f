"""`exact` beside what a user would pick instead, on the paper's cluster with different jobs."""

from collections.abc import Iterator
from typing import Any

import soroush_cs as sc
from soroush_cs._solve.allocate import solve  # `allocate` does not offer HiGHS for Gavel's LP.

from .measure import SOLVER, Row, job_arrays, median_s

_LIMIT_S = 60
_RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    f"Gavel's LP on {SOLVER}": ("gavel", {}),
    "Gavel's LP on HiGHS": ("gavel", {"solver": "HIGHS"}),
    "Gavel's waterfilling": ("gavel-wf", {}),
}


def rows(yardstick: float) -> Iterator[Row]:
    """Each from the input arrays to the checked result. The rivals run once, and for a minute at most."""
    sc.precompile()
    for jobs in (512, 2048, 8192):
        arrays = job_arrays(jobs, 0, distinct=True)
        exact = sc.allocate(sc.gpu_problem(*arrays))
        exact_s = median_s(lambda arrays=arrays: sc.allocate(sc.gpu_problem(*arrays)), 11)  # type: ignore[misc]
        yield Row(f"{jobs:,} jobs, `exact`", f"{exact_s * 1e3:.1f} ms")
        for name, (allocator, options) in _RIVALS.items():
            solve(sc.gpu_problem(*job_arrays(32, 0, distinct=True)), allocator, None, options)  # It loads the solver.
            try:
                result = solve(sc.gpu_problem(*arrays), allocator, None, options | {"time_limit": _LIMIT_S})
            except sc.SolverError as error:
                yield Row(name, str(error))
                continue
            score, times = sc.score(result, exact), result.solve_s / exact_s
            yield Row(
                name, f"{times:,.0f} times as long; fairness {score.fairness:.3f}, worst job {score.worst_job:.2f}"
            )
