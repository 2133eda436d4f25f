"""Keeps compiled functions on disk, one file each.

Numba's own cache will not do: it ignores a folder that cannot be written to, fails for ever on a file that was cut
off, and does not notice a change in a function that the cached one calls.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from . import internals

_LIBRARY = __name__.partition(".")[0]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Cache:
    """The files of one function. Its dispatcher asks here before it compiles."""

    cache_path = None  # for the dispatcher's `stats`

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._package = self._name.partition(".")[0]
        _folders(self._package)  # Their names must come from the source as it is now, and not after an upgrade.

    def find(self, signature: Any, context: Any) -> tuple[Path, bytes] | None:
        """The folder and contents of the first whole file for these argument types and this processor."""
        for folder in _readable(self._package):
            with contextlib.suppress(OSError):
                stored = (folder / self._file_name(signature, context)).read_bytes()
                if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
                    return folder, stored[_CHECKSUM_BYTES:]
        return None

    def folder(self, signature: Any, context: Any) -> Path | None:
        """Like `find`, without reading it."""
        name = self._file_name(signature, context)
        return next((folder for folder in _readable(self._package) if os.path.isfile(folder / name)), None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None."""
        found = self.find(signature, context)
        if found:  # Numba's own cache would first import all that its compiler needs.
            numba.core.runtime.rtsys.initialize(context)
        return found and numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(found[1]))

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store it in one step, so that no other process sees half of it. A full disk only means compiling again."""
        folder = writable_folder(self._package)
        if folder is None:
            return
        contents, draft = numba.core.serialize.dumps(result._reduce()), folder / f"{uuid.uuid4().hex}.draft"
        try:
            with contextlib.suppress(OSError):
                draft.write_bytes(hashlib.sha256(contents).digest() + contents)
                draft.replace(folder / self._file_name(signature, result.target_context))
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def flush(self) -> None:
        """The dispatcher's `recompile` calls this. No file is ever stale, so there is nothing to drop."""

    def _file_name(self, signature: Any, context: Any) -> str:
        key = repr((tuple(map(str, signature)), context.codegen().magic_tuple()))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


@functools.cache
def _folders(package: str) -> tuple[Path, ...]:
    """Where the package's compiled code may be, in the order in which they are tried."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "soroush-cs"
    chosen = [Path(numba.config.CACHE_DIR).absolute()] if numba.config.CACHE_DIR else []
    return tuple(
        parent / f"{package}-{_edition(package)}" for parent in (*chosen, _root(package) / "__pycache__", user)
    )


@functools.cache
def writable_folder(package: str) -> Path | None:
    """The first of the package's folders that can be written to, or None if each process must compile for itself."""
    for folder in _folders(package) if internals.CAN_CACHE else ():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _readable(package: str) -> tuple[Path, ...]:
    """The folder that is written to, and those before it. One that the user chose is thereby complete in itself."""
    folders, last = _folders(package), writable_folder(package)
    return folders[: folders.index(last) + 1] if last else folders


def _root(package: str) -> Path:
    return Path(sys.modules[package].__path__[0])


def _edition(package: str) -> str:
    """Changes with anything that could change the machine code, but not with a file's date or the package's place.

    Every source file counts, since compiled code holds the values of the constants that it imports from any module.
    """
    tools = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
    sources = [_sources_of(name) for name in dict.fromkeys((_LIBRARY, package))]
    settings = (numba.config.BOUNDSCHECK, internals.CAN_TUNE, internals.HAS_PIPELINES)
    return hashlib.sha256(repr((tools, settings, sources)).encode()).hexdigest()[:16]


@functools.cache
def _sources_of(package: str) -> list[tuple[str, bytes]]:
    """Each file's name within it, and its checksum."""
    root, found = str(_root(package)), []
    for folder, _, names in os.walk(root):
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:  # An editor's lock may lead nowhere.
                found.append((path.removeprefix(root), hashlib.sha256(file.read()).digest()))
    return sorted(found)
