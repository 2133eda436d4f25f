"""Reads the types that a function is compiled for from its annotations."""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Annotated, Any

import numba
import numpy as np


def signature_of(function: Callable[..., Any]) -> tuple[Any, ...]:
    """Numba's type for each argument."""
    return tuple(_type_of(parameter.annotation) for parameter in inspect.signature(function).parameters.values())


@functools.cache
def _type_of(annotation: Any) -> Any:
    return numba.typeof(_example_of(annotation))


def _example_of(annotation: Any) -> Any:
    """A value of this type. See `types` for how arrays are annotated."""
    if annotation in (bool, int, float):
        return annotation()
    if hasattr(annotation, "_fields"):
        return annotation(*map(_example_of, annotation.__annotations__.values()))
    array, detail = typing.get_args(annotation) if typing.get_origin(annotation) is Annotated else (annotation, 1)
    if isinstance(detail, np.dtype):
        return np.empty(1, detail)
    element = typing.get_args(typing.get_args(array)[-1] if typing.get_origin(array) is np.ndarray else array)[0]
    return np.empty((1,) * detail, element)
