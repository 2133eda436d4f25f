"""Runs the user's code: its printing, its errors and its calls of cvxpy."""

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import soroush_cs as sc
from soroush_cs._support import ecos

# Clarabel refuses options that it does not know.
_ECOS_OPTIONS = ("max_iters", "abstol", "reltol", "feastol", "abstol_inacc", "reltol_inacc", "feastol_inacc")
_OURS = (__file__, ecos.__file__, os.path.join(os.path.dirname(__file__), "outside.py"))


class PolicyError(sc.InputError):
    """The user's policy raised, or gave an answer that cannot be carried out."""


@contextlib.contextmanager
def users_code(name: str) -> Iterator[None]:
    """Keep its printing out of our results, and turn what it raises into one line."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        theirs = frame.filename not in _OURS and not frame.filename.startswith("<")
        where = f" at {frame.filename}, line {frame.lineno}" if theirs else ""
        what = str(error) or frame.line  # A bare `assert` says nothing but what its line does.
        raise PolicyError(f"{name} raised {type(error).__name__}{where}: {what}") from error


class Solves:
    """The cvxpy problems that a policy solves in one call.

    Attributes:
        used: The solvers that answered.
        missing: Those that it asked for and are not installed. Clarabel stands in for ECOS.
    """

    def __init__(self, name: str, deadline: float) -> None:
        self.used: set[str] = set()
        self.missing: set[str] = set()
        self._name, self._deadline = name, deadline
        self._ctrl_c: KeyboardInterrupt | None = None

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Ctrl-C and the time limit end the call, even if the policy catches everything, as some of Gavel's do."""
        try:
            with contextlib.ExitStack() as patches:
                if "cvxpy" in sys.modules:  # It takes a second to import, which a policy without it is spared.
                    self._patch(patches)
                yield
        except PolicyError:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        if self._ctrl_c:
            raise self._ctrl_c
        self._check_time()

    def _check_time(self) -> None:
        if time.perf_counter() > self._deadline:
            raise sc.TimeLimitError(f"{self._name} had not finished when the time limit ran out")

    def _patch(self, patches: contextlib.ExitStack) -> None:
        import cvxpy as cp

        plain, has_ecos = cp.Problem.solve, ecos.installed()

        def solve(problem: Any, *arguments: Any, **options: Any) -> Any:
            if len(arguments) == 1 and "method" not in options:  # The solver, given by place.
                options, arguments = {"solver": arguments[0], **options}, ()
            asked = options.get("solver")
            if isinstance(asked, str) and asked.upper() == "ECOS" and not has_ecos:
                options = {key: options[key] for key in options if key not in _ECOS_OPTIONS} | {"solver": ecos.STAND_IN}
            try:
                self._check()
                value = plain(problem, *arguments, **options)
            except KeyboardInterrupt as pressed:
                self._ctrl_c = pressed
                raise
            except cp.SolverError as error:
                if "not installed" in str(error):
                    self.missing.add(str(asked))
                raise
            if problem.solver_stats:
                self.used.add(problem.solver_stats.solver_name)
            return value

        _replace_solve(cp.Problem, solve, patches)
        if has_ecos:
            import ecos as package

            unguarded = package.solve

            def guarded(*arguments: Any, **options: Any) -> Any:
                return ecos.guarded(lambda: unguarded(*arguments, **options), self._check_time)

            _replace_solve(package, guarded, patches)


def _replace_solve(owner: Any, solve: Callable[..., Any], until: contextlib.ExitStack) -> None:
    """A policy calls its solver itself, and cvxpy has no hook for watching that."""
    until.callback(setattr, owner, "solve", owner.solve)
    owner.solve = solve
