"""Errors that say where."""

from collections.abc import Callable
from typing import Self

from ..._support.errors import InputError


class TableName(str):
    """Stands for a file's name where the text was made from a table in memory, whose user sees rows and no lines."""

    row_at: Callable[[int], str | None]  # what to call a line of that text; None for the header
    first_line: int  # that of the table's first row

    def __new__(cls, name: str, row_at: Callable[[int], str | None], first_line: int) -> Self:
        self = super().__new__(cls, name)
        self.row_at, self.first_line = row_at, first_line
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A copy is the plain name, since a function cannot be pickled."""
        return str, (str(self),)


def located(file: str, cause: str, line: int | None = None, field: str | None = None) -> InputError:
    """An error that names the file, the line, the field and the cause."""
    where = (file.row_at(line) if isinstance(file, TableName) else f"line {line}") if line else None
    return InputError(f"{', '.join([file, *filter(None, (where, field))])}: {cause}")
