"""Checks, types, compiling and threads. The lowest layer: it knows nothing of allocation."""
