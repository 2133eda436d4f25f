"""The one place where users' files are opened. It remembers them, so that no result is written over one."""

import contextlib
import os
import stat
import sys
from pathlib import Path
from typing import IO

from ..._support.errors import InputError
from .place import located

MIB = 1 << 20
STANDARD_INPUT = "-"

_opened: dict[tuple[int, int], str] = {}  # by device and inode, which no link or other spelling of a path changes
_piped: dict[str, bytes] = {}  # A pipe can be read only once, and a sweep reads its files for each seed.


def forget() -> None:
    """Forget which files were read, as a command begins."""
    _opened.clear()
    _piped.clear()


def name_of(path: str | Path) -> str:
    """What messages call the file."""
    return "standard input" if path == STANDARD_INPUT else str(path)


def read_as(path: Path) -> str | None:
    """The name under which this command has read the file, if it has."""
    try:
        status = os.stat(os.path.realpath(path))  # A folder on the way may not exist yet.
    except (OSError, ValueError):
        return None
    return _opened.get((status.st_dev, status.st_ino))


def read_bytes(path: str | Path, most_bytes: int) -> bytes:
    """All of a file or a pipe."""
    name, is_piped = name_of(path), path == STANDARD_INPUT
    if name in _piped:
        return _piped[name]
    if is_piped and (sys.stdin is None or sys.stdin.isatty()):
        raise located(name, "nothing is piped to it")
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if is_piped else open(path, "rb") as file:
            with contextlib.suppress(OSError):  # A program that embeds us may have replaced standard input.
                status = os.fstat(file.fileno())
                _opened[status.st_dev, status.st_ino] = name
                is_piped |= not stat.S_ISREG(status.st_mode)
                check_size(name, status.st_size, most_bytes)
            data = at_most(name, file, most_bytes)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise located(name, f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if is_piped:
        _piped[name] = data
    return data


def at_most(name: str, file: IO[bytes], most_bytes: int) -> bytes:
    """The rest of an open file. One that is too large is refused before much more than the limit is read."""
    pieces, size = [], 0
    while piece := file.read(4 * MIB):
        pieces.append(piece)
        size += len(piece)
        check_size(name, size, most_bytes)
    return b"".join(pieces)


def check_size(name: str, size: int, most_bytes: int) -> None:
    """Refuse a file that holds too much."""
    if size > most_bytes:
        raise located(name, f"holds more than {most_bytes // MIB:,} MiB, the limit for this kind of file")
