"""Writes results so that none is ever left half written."""

import contextlib
import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from .._inputs.text import located
from .words import printable

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_MARKS = ("=", "+", "-", "@")


def as_csv(table: pd.DataFrame) -> str:
    """The table, with an apostrophe before any text that a spreadsheet would run."""
    safe = table.copy(deep=False)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = [_inert(cell) if isinstance(cell, str) else cell for cell in table[name]]
    return str(safe.to_csv(index=False, lineterminator="\n", float_format="%.15g"))


def _inert(cell: str) -> str:
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(FORMULA_MARKS) else cell


def check_folder(folder: Path) -> None:
    """Fail now, not after a long run, if results cannot go there. Nothing is created."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise located(str(existing), "is a file, but --out needs a folder there")
        tempfile.TemporaryFile(dir=existing).close()
    except (OSError, ValueError) as error:
        raise _unwritable(folder, error) from None


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write all files beside their places, and only then rename them. A failure leaves the old ones whole."""
    for name in files:
        if (folder / name).is_dir():
            raise located(str(folder / name), "is a folder, but a file is to be written there")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
            for name, content in files.items():
                with open(Path(staging, name), "wb") as file:
                    file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
            with _undisturbed():
                for name in files:
                    os.replace(Path(staging, name), folder / name)
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: Exception) -> Exception:
    return located(str(folder), f"cannot be written to: {getattr(error, 'strerror', None) or error}")


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold Ctrl-C back, so that it cannot leave some files new and others old."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    before = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)
