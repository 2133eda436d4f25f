"""Short names for array types.

The annotations of a compiled function tell `jit` what to compile it for, so they name the exact element type and
the number of dimensions: one, unless the name says otherwise.
"""

from collections.abc import Callable
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Matrix = Annotated[NDArray[np.float64], 2]
Cube = Annotated[NDArray[np.float64], 3]
Flags = NDArray[np.bool_]
FlagMatrix = Annotated[NDArray[np.bool_], 2]
FlagCube = Annotated[NDArray[np.bool_], 3]
Indices = NDArray[np.uint32]  # Being unsigned, they spare compiled loops a test for negative ones.
Longs = NDArray[np.int64]
LongMatrix = Annotated[NDArray[np.int64], 2]
Ints = NDArray[np.integer]  # of any width, for code that is not compiled
# One element of an array with named fields. Such an array is annotated as `Annotated[Any, record(...)]`.
Record = Any

# In compiled code `int(x)` keeps the width and sign of an integer, which these do not.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint32)


def record(**fields: type) -> np.dtype[Any]:
    """The element type of an array with named fields. Compiled code reads the fields as attributes.

    Small fields are laid out first, so that no room is lost between them.
    """
    typed = [(name, np.dtype(np.int64 if kind is int else kind)) for name, kind in fields.items()]
    return np.dtype(sorted(typed, key=lambda field: field[1].itemsize), align=True)
