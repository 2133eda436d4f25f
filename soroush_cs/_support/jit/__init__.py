"""The decorators that turn a loop into machine code, by numba.

Python calls a function that is `compiled` or a `kernel`. It is compiled ahead for exactly the types that its
annotations name, and kept on disk. The other decorators are for the parts that such functions are made of.

Where numba lacks the private parts that this package uses, they all fall back to its public one: see `internals`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from . import ahead, internals
from .cache import Cache
from .choice import either as either
from .references import by_reference as by_reference
from .references import without as without

if internals.HAS_PIPELINES:
    from . import pipelines

F = TypeVar("F", bound=Callable[..., Any])

_BARE = {"_nrt": False}


def compiled(function: F) -> F:
    """For a function that Python calls. Compiled code must not.

    It may return only None, a number or a plain tuple of numbers, and fills in arrays that it is given. To return an
    array or a named tuple numba runs Python code, and does not check whether that raised. A Ctrl-C that came during
    the call is raised just there, and would become a `SystemError` or crash the process.
    """
    return _entry(function)


def kernel(function: F) -> F:
    """Like `compiled`, for a function that makes no array. It compiles in half the time."""
    return _entry(function, **_BARE)


def sweeping(function: F) -> F:
    """Like `kernel`, for a plain loop over finite numbers whose sums may be added up in any order."""
    return _entry(function, fastmath={"reassoc", "contract", "nnan", "nsz"}, **_BARE)


def allocating(function: F) -> F:
    """For a function that only compiled code calls, and that makes arrays."""
    return _part(function, _nrt=True)


def scalar(function: F) -> F:
    """For a function that only compiled code calls, and that makes no array.

    It needs no reference counts, which would otherwise cost two atomic operations for each array
    in its arguments: often far more than its own work.
    """
    return _part(function, **_BARE)


def summing(function: F) -> F:
    """Like `scalar`, for a loop whose sums may be added up in any order, so that it can use vector instructions."""
    return _part(function, fastmath={"reassoc", "contract"}, **_BARE)


def inlined(function: F) -> F:
    """Like `scalar`, for a few lines in a hot loop."""
    return _part(function, forceinline=True, **_BARE)


def _entry(function: F, **options: Any) -> F:
    if internals.HAS_PIPELINES:
        options["pipeline_class"] = pipelines.Entry
    dispatcher = _dispatcher(function, **options)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as it is, to be imported but seldom run.
        if internals.CAN_CACHE:
            dispatcher._cache = Cache(function)
        ahead.register(dispatcher)
    return cast(F, dispatcher)


def _part(function: F, **options: Any) -> F:
    if internals.HAS_PIPELINES:
        options["pipeline_class"] = pipelines.Part
    dispatcher = _dispatcher(function, no_cpython_wrapper=True, **options)
    if internals.CAN_TUNE:
        _ignore_constants(dispatcher)
    return cast(F, dispatcher)


def _dispatcher(function: F, fastmath: bool | set[str] = False, **private: Any) -> Any:
    """`fastmath` and `forceinline` are always given, or a part would take them from its caller."""
    private = {"forceinline": False, "no_cfunc_wrapper": True} | private if internals.CAN_TUNE else {}
    return numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, **private)(function)


def _ignore_constants(dispatcher: Any) -> None:
    """Compile the function once for integers, and not once more for each constant that it is called with."""
    resolve, unliteral = dispatcher.get_call_template, numba.types.unliteral
    dispatcher.get_call_template = lambda arguments, named: resolve(tuple(map(unliteral, arguments)), named)
