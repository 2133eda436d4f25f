"""A scheduler's state as plain data, and back. docs/scheduler.md describes the format.

Compiled loops trust their arrays. So a state is not copied onto a board: its jobs are submitted and seated again,
through the same checks as any others.
"""

from .reading import Document
from .writing import written

__all__ = ["Document", "written"]
