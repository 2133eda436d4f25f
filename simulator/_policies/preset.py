"""One of our allocators as the policy of a replay."""

import contextlib
import math
import time

import soroush_cs as sc
from soroush_cs._config import presets
from soroush_cs._support.jit import ahead

from .decision import Decision, Moment


class Preset(presets.Preset):
    """A `Policy`."""

    def warm_up(self) -> None:
        """Compile the allocator, and beside it `exact`, against which results are scored. Then run it once."""
        for name in (self.allocator, "exact"):
            presets.Preset(name, name).load()
        ahead.compile_imported()
        with contextlib.suppress(sc.InputError, sc.SolverError):  # A tiny problem, which the options need not suit.
            problem = sc.gpu_problem([[1, 2], [2, 3], [1, 1]], [1, 1, 1], [1, 2, 1], [1, 1])
            sc.allocate(problem, self.allocator, **{k: v for k, v in self.options.items() if k != "time_limit"})

    def decide(self, moment: Moment, last: Decision | None = None, limit_s: float | None = None) -> Decision:
        """Allocate, starting from the last decision where that helps."""
        options = dict(self.options)
        if limit_s is not None:
            options["time_limit"] = min(max(limit_s, 1e-9), options.get("time_limit", math.inf))
        began = time.perf_counter()
        problem, workload = moment.problem(), moment.workload
        result = sc.allocate(problem, self.allocator, start=last.allocation if last else None, **options)
        solve_s = time.perf_counter() - began
        fractions = workload.cluster.fractions_of(result)
        return Decision(problem, fractions, result.levels, result.method, result.merged, solve_s, result)
