"""Short names for array types."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]

# In compiled code `int(x)` keeps the width and sign of an integer, which this does not.
signed = cast(Callable[[Any], int], np.int64)
