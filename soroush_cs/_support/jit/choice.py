"""A choice between two values that compiled code makes without a jump."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.extending import lower_builtin, type_callable

T = TypeVar("T")


def either(condition: bool, then: T, otherwise: T) -> T:
    """`then if condition else otherwise`, but both are worked out first.

    For hot loops in which the condition is a toss-up. The processor has to guess where a jump leads, and a wrong guess
    costs more than a few sums.
    """
    return then if condition else otherwise


@type_callable(either)
def _type_of_either(context: Any) -> Callable[..., Any]:
    return lambda condition, then, otherwise: context.unify_pairs(then, otherwise)


@lower_builtin(either, types.Boolean, types.Any, types.Any)
def _lower_either(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = [context.cast(builder, arguments[at], signature.args[at], signature.return_type) for at in (1, 2)]
    choice = builder.select(arguments[0], *values)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice
