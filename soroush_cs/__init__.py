"""Max-min fair allocation of many resources: the allocators of the Soroush paper (NSDI '24).

>>> import soroush_cs as sc
>>> problem = sc.gpu_problem([[4.0, 1.0], [2.0, 2.0]], workers=[1, 1], priorities=[1, 1], gpus=[1, 1])
>>> sc.allocate(problem, "exact").rates.toarray().round(2).tolist()
[[1.0, 0.0], [0.0, 1.0]]
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._model.allocation import Allocation
    from ._model.cluster import cluster_problem, gpu_problem
    from ._model.problem import Problem
    from ._model.score import Score, score
    from ._model.servers import Servers
    from ._model.teams.spec import Teams
    from ._scheduler.plan import JobStatus, Load, Plan, Seat
    from ._scheduler.precompile import precompile
    from ._scheduler.scheduler import Scheduler
    from ._solve.allocate import allocate
    from ._support.errors import InputError, SolverError, TimeLimitError

__all__ = [
    "Allocation",
    "InputError",
    "JobStatus",
    "Load",
    "Plan",
    "Problem",
    "Scheduler",
    "Score",
    "Seat",
    "Servers",
    "SolverError",
    "Teams",
    "TimeLimitError",
    "allocate",
    "cluster_problem",
    "gpu_problem",
    "precompile",
    "score",
]
_MODULES = {
    "_model.allocation": ("Allocation",),
    "_model.cluster": ("cluster_problem", "gpu_problem"),
    "_model.problem": ("Problem",),
    "_model.score": ("Score", "score"),
    "_model.servers": ("Servers",),
    "_model.teams.spec": ("Teams",),
    "_scheduler.plan": ("JobStatus", "Load", "Plan", "Seat"),
    "_scheduler.precompile": ("precompile",),
    "_scheduler.scheduler": ("Scheduler",),
    "_solve.allocate": ("allocate",),
    "_support.errors": ("InputError", "SolverError", "TimeLimitError"),
}


def __getattr__(name: str) -> Any:
    """A name is imported when it is first used.

    So `--help` loads no NumPy, and a first `allocate`, which compiles all that has been imported, does not wait for
    the `Scheduler`.
    """
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f".{module}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
