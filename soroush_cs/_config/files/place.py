"""Errors that say where."""

from ..._support.errors import InputError


def located(file: str, cause: str, line: int | None = None, field: str | None = None) -> InputError:
    """An error that names the file, the line, the field and the cause."""
    place = [file, *([f"line {line}"] if line else []), *([field] if field else [])]
    return InputError(f"{', '.join(place)}: {cause}")
