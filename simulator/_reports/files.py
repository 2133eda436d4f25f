"""Writes results so that none is ever left half written."""

import contextlib
import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from soroush_cs import InputError
from soroush_cs._config.files import sources
from soroush_cs._config.files.place import located

from .words import printable

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_MARKS = ("=", "+", "-", "@")
_LEAST_BYTES_OF_A_ROW = 30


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


def check_folder(folder: Path, least_bytes: int = 1) -> None:
    """Fail now, not after a long run, if so many bytes cannot go there. Nothing is left behind.

    They are really written, since a quota or a network disk shows in no other way.
    """
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise located(str(existing), "is a file, but --out needs a folder there")
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            while probe.tell() < least_bytes:
                probe.write(bytes(min(least_bytes - probe.tell(), sources.MIB)))
            os.fsync(probe.fileno())
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise _unwritable(folder, error) from None


def check_outputs(folder: Path, names: Iterable[str], rows: int) -> None:
    """Once the inputs are read: fail now if these files, with so many rows of a table, cannot be written."""
    _check_places(folder, names)
    check_folder(folder, _LEAST_BYTES_OF_A_ROW * rows)


def _check_places(folder: Path, names: Iterable[str]) -> None:
    for path in (folder / name for name in names):
        if os.path.isdir(path):
            raise located(str(path), "is a folder, but a file is to be written there")
        if source := sources.read_as(path):
            others = {str(path): "this input", sources.name_of(sources.STANDARD_INPUT): "the input that is piped in"}
            which = others.get(source, f"the input {source}")
            raise located(str(path), f"the results would overwrite {which}; give another --out")


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write all files beside their places, and only then rename them. A failure leaves the old ones whole."""
    _check_places(folder, files)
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
