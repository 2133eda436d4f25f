"""Compiles the library and the simulator before they are needed."""

import argparse
import importlib

import soroush_cs as sc
from soroush_cs._support.jit.ahead import kept_in

from .._engine.credit import LOOPS
from .._reports import terminal, words


def execute(arguments: argparse.Namespace) -> int:
    """Once the engine is imported, the library's function compiles it too."""
    loops = [f"credit.{name}" for name in LOOPS.values()]
    for module in ("simulation", *loops, "stepped", "gavel", "queue.steered", "failures"):
        importlib.import_module(f".._engine.{module}", __package__)
    folders = sc.precompile(), kept_in(__name__.partition(".")[0])
    if None in folders:
        raise sc.InputError(
            "the compiled code could not be kept; set NUMBA_CACHE_DIR to a folder that can be written to"
        )
    terminal.say("The compiled code is in:")
    for folder in folders:
        terminal.say(f"  {words.printable(str(folder))}")
    return 0
