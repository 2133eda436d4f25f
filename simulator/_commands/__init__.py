"""The command line. Each command is a module with `execute(arguments)`, imported only when it runs."""

import argparse
import importlib.util
from collections.abc import Sequence

from .flags import COMMANDS, STEPS, parser_for


def parse(argv: Sequence[str]) -> tuple[str, argparse.Namespace]:
    """The command's name and its arguments. Exits with 2 and one message if they are not valid."""
    named = bool(argv) and argv[0] in COMMANDS
    command = argv[0] if named else "run"
    step = argv[1] if argv[1:] and argv[1] in STEPS.get(command, ()) else None
    return command, parser_for(command, step).parse_args(argv[named + bool(step) :])


def execute(command: str, arguments: argparse.Namespace) -> int:
    """Run the command and return its exit code."""
    from soroush_cs import InputError
    from soroush_cs._config.files import sources

    if command == "kube" and not importlib.util.find_spec("lightkube"):
        raise InputError('kube needs lightkube. In our folder, run: pip install ".[kubernetes]"')
    sources.forget()
    return int(importlib.import_module(f"{__name__}.{command.replace('-', '_')}").execute(arguments))


def is_interrupt(error: BaseException | None) -> bool:
    """Whether it is Ctrl-C, which compiled code and imports wrap in other errors."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
