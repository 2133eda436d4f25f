"""Compiles the library before it is needed."""

import importlib
from pathlib import Path

from .. import _allocators
from .._support.jit import ahead


def precompile() -> Path | None:
    """Compile every allocator and the `Scheduler` now, or load them from disk, so that no later call stalls.

    Call it when an image is built or a service starts. Later processes use the result even if they cannot write to it.

    Returns:
        The folder that holds the compiled code, or None if none could be written to. This process is ready either way.
    """
    for name in _allocators.names():
        _allocators.find(name, {})
    importlib.import_module(".scheduler", __package__)  # Not at the top: a first `allocate` need not wait for it.
    importlib.import_module(".offer", __package__).load_parts(has_teams=True, has_rules=True)
    importlib.import_module(".adapter", __package__).load_adapter_parts()
    ahead.compile_imported()
    return ahead.kept_in(__name__.partition(".")[0])
