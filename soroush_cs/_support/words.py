"""Small pieces of messages."""

from typing import Any

import numpy as np


def counted(count: int | np.integer[Any], noun: str) -> str:
    """Such as "1 job" or "8,192 jobs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
