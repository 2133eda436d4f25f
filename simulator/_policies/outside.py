"""The user's own policy, written for Gavel."""

import contextlib
import functools
import importlib
import inspect
import io
import math
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from soroush_cs._support import ecos
from soroush_cs._support.method_names import method_on

from .._quiet import is_quiet
from .answer import Question
from .arguments import call_of, required
from .decision import Decision, Moment
from .users_code import PolicyError, Solves, users_code

_FIFO_FAULT = (
    ". Gavel's FIFO does that by a fault of its own: it draws a GPU type that has room, then puts the job "
    "on the last type instead. FIFOPolicyWithPerf does not"
)
_WITHOUT_GLPK = ". Gavel's waterfilling then stops after its first LP; run pip install cvxopt"


class OutsidePolicy:
    """A `Policy` that sees GPUs only. Placement still keeps to the servers' cores and memory."""

    def __init__(self, name: str, source: Any) -> None:
        """`source` is a policy, or a class or a function that makes one."""
        self.name, self._source = name, source
        self.warnings: list[str] = []  # of solvers that it asked for in vain
        self._make()

    def _make(self) -> None:
        policy = self._source
        with _running(self.name):
            if inspect.isclass(policy) or inspect.isfunction(policy):
                # Gavel's own policies must be told their solver. ECOS is its default.
                solver = {"solver": "ECOS" if ecos.installed() else ecos.STAND_IN}
                policy = policy(**(solver if [p.name for p in required(policy)] == ["solver"] else {}))
        if not callable(getattr(policy, "get_allocation", None)):
            raise PolicyError(f"{self.name} has no method get_allocation")
        # What Gavel's `name` gives, read without running the user's code.
        self._own_name = str(inspect.getattr_static(policy, "_name", inspect.getattr_static(policy, "name", "")))
        if "_Packing" in self._own_name or any(base.__name__ == "PolicyWithPacking" for base in type(policy).__mro__):
            raise PolicyError(f"{self.name} pairs jobs on a GPU (Gavel's packing), which the simulator does not model")
        self._policy, self._call, self._used = policy, call_of(self.name, policy.get_allocation), False

    def warm_up(self) -> None:
        """Make the policy anew if it has been used. It may keep state, so it gets no trial call."""
        if self._used:
            self._make()

    def decide(self, moment: Moment, last: Decision | None = None, limit_s: float | None = None) -> Decision:
        """Call the policy as Gavel would, and check its answer. The time limit can stop it only inside cvxpy."""
        speeds = moment.speeds()
        # Gavel's policies divide by a job's throughput, so they are not shown a job that has nowhere to run now.
        shown, fractions = np.flatnonzero(speeds.any(axis=1)), np.zeros(speeds.shape)
        placed, named = self._call.arguments(moment, shown)
        began = time.perf_counter()
        solves, self._used = Solves(self.name, math.inf if limit_s is None else began + limit_s), True
        with solves.watched(), _running(self.name):
            answer = self._policy.get_allocation(*placed, **named) if len(shown) else {}
        solve_s = time.perf_counter() - began
        self._warn_of(solves.missing)
        fault = _FIFO_FAULT if self._own_name == "FIFO" else ""
        question = Question(self.name, moment.workload, moment.jobs[shown], moment.gpus(), fault)
        fractions[shown] = question.fractions(answer)
        problem = moment.problem()
        levels = (fractions * speeds).sum(axis=1) / problem.weights
        return Decision(problem, fractions, levels, method_on(self.name, solves.used), False, solve_s)

    def _warn_of(self, missing: set[str]) -> None:
        for solver in sorted(missing):
            warning = f"{self.name} asked for the solver {solver}, which is not installed, and went on without it"
            warning += _WITHOUT_GLPK if solver == "GLPK_MI" else ""
            if warning not in self.warnings:
                self.warnings.append(warning)
                if not is_quiet():
                    print(f"warning: {warning}", file=sys.stderr)


def warnings_of(policy: object) -> list[str]:
    """What a policy has warned of so far. Only a user's own does."""
    return policy.warnings if isinstance(policy, OutsidePolicy) else []


@contextlib.contextmanager
def _running(name: str) -> Iterator[None]:
    """Like `users_code`. In a quiet call, what that code prints is dropped."""
    with contextlib.ExitStack() as stack:
        if is_quiet():
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        with users_code(name):
            yield


def import_policy(name: str) -> OutsidePolicy:
    """Import `package.module:Name`, a class or a function that makes a policy, or a policy itself."""
    module, attribute = name.split(":")
    if "" not in sys.path and os.getcwd() not in sys.path:  # As under `python -m`.
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()  # A notebook may have written the module a moment ago.
    with _running(name):
        source = functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
    return OutsidePolicy(name, source)
