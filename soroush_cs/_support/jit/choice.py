"""A choice between two values that compiled code makes without a jump."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import extending, types

from . import internals

T = TypeVar("T")


def either(condition: bool, then: T, otherwise: T) -> T:
    """`then if condition else otherwise`, but both are worked out first.

    For hot loops in which the condition is a toss-up. The processor has to guess where a jump leads, and a wrong guess
    costs more than a few sums.
    """
    return then if condition else otherwise


def _type_of_either(context: Any) -> Callable[..., Any]:
    return lambda condition, then, otherwise: context.unify_pairs(then, otherwise)


def _lower_either(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = [context.cast(builder, arguments[at], signature.args[at], signature.return_type) for at in (1, 2)]
    choice = builder.select(arguments[0], *values)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


if internals.CAN_TUNE:
    extending.type_callable(either)(_type_of_either)
    extending.lower_builtin(either, types.Boolean, types.Any, types.Any)(_lower_either)
else:
    extending.register_jitable(either)
