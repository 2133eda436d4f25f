"""Turns keywords into a command's flags, so that the command's own parser checks them and gives the defaults."""

import argparse
import contextlib
import datetime
import difflib
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from soroush_cs._support.errors import InputError

from .._commands import values
from .._commands.flags import parser_for

_FLAG = re.compile(r"(?<![\w/\\'.-])(`?)(--[a-z]+(?:-[a-z]+)*)(?![\w/\\-])")


class Keywords:
    """Those of one command."""

    def __init__(self, command: str) -> None:
        self._parser = parser_for(command)
        self._parser.exit_on_error = False
        self._actions = {
            _keyword(flag): action
            for action in self._parser._actions  # noqa: SLF001 - argparse has no public list of a parser's flags.
            for flag in action.option_strings
            if action.dest != "help"
        }

    def parse(self, given: Mapping[str, Any]) -> argparse.Namespace:
        """The arguments that the command line would give. Raises `InputError`."""
        import pandas as pd

        for keyword in (keyword for keyword in given if keyword not in self._actions):
            close = ["policy"] if keyword == "allocator" else difflib.get_close_matches(keyword, self._actions, 1)
            hint = f"did you mean `{close[0]}`?" if close else f"known: {', '.join(self._actions)}"
            raise InputError(f"unknown keyword `{keyword}`; {hint}")
        flags: list[str] = []
        as_given: dict[str, Any] = {}  # what no text can stand for
        seen: dict[str, str] = {}
        for keyword, value in ((keyword, value) for keyword, value in given.items() if value is not None):
            action = self._actions[keyword]
            if seen.setdefault(action.dest, keyword) != keyword:
                raise InputError(f"`{keyword}` is another name for `{seen[action.dest]}`; give only one")
            try:
                if keyword == "trace" and isinstance(value, pd.DataFrame):
                    as_given["trace"] = value
                elif keyword == "trace" and not isinstance(value, str | os.PathLike):
                    raise _wrong("a path or a DataFrame", value)
                elif keyword == "gpus" and not isinstance(value, str | Mapping):
                    raise _wrong("a dict such as {'v100': 8}, or the flag's text", value)
                elif action.type is values.names and _is_list(value):
                    as_given[action.dest] = names = [_name(item) for item in value]  # A path may hold a comma.
                    flags += _flags(action, ",".join(names))
                else:
                    flags += _flags(action, value)
            except argparse.ArgumentTypeError as error:
                raise InputError(f"`{keyword}`: {error}") from None
        try:
            arguments = self._parser.parse_args(flags)
        except argparse.ArgumentError as error:
            keyword = next(keyword for keyword in seen.values() if _is_about(error, self._actions[keyword]))
            raise InputError(f"`{keyword}`: {error.message.replace('argument --', '--')}") from None
        vars(arguments).update(as_given)
        return arguments

    def reworded(self, message: str) -> str:
        """The message with `date_order` for --date-order."""

        def keyword_for(found: re.Match[str]) -> str:
            quote, keyword = found[1], _keyword(found[2])
            if keyword not in self._actions:
                return found[0]
            return f"`{keyword}" if quote else f"`{keyword}`"

        return _FLAG.sub(keyword_for, message)


def _keyword(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def _is_about(error: argparse.ArgumentError, action: argparse.Action) -> bool:
    return error.argument_name == "/".join(action.option_strings)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _flags(action: argparse.Action, value: Any) -> list[str]:
    """One flag with its value, or none."""
    import numpy as np

    flag = action.option_strings[0]
    if action.nargs == 0:
        if not isinstance(value, bool | np.bool_):
            raise _wrong("True or False", value)
        return [flag] if value else []
    if isinstance(value, Mapping) and action.type is values.columns:
        # Columns are matched without their punctuation, so a space can stand for a comma in a name.
        pairs = (f"{ours}={'' if theirs is None else theirs}".replace(",", " ") for ours, theirs in value.items())
        return [f"{flag}={','.join(pairs)}"] if value else []
    if isinstance(value, Mapping) and action.type is values.gpus:
        text = ",".join(f"{_name(name)}={_text(count)}" for name, count in value.items())
    elif action.type in (None, values.names) or action.dest == "out":
        text = _name(value)
    else:
        text = _text(value)
    if text == "--":  # argparse would drop it.
        raise _wrong("a value", value)
    return [f"{flag}={text}"]


def _name(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise _wrong("a name or a path", value)
    name = os.fsdecode(value)
    return os.path.expanduser(name) if name.startswith("~/") else name  # as the shell would


def _text(value: Any) -> str:
    """As it would be typed after a flag."""
    import numpy as np

    if isinstance(value, datetime.timedelta | np.timedelta64):
        with contextlib.suppress(TypeError):  # NumPy's months and years have no length.
            # With a decimal point, since --since takes eight digits for a date.
            return np.format_float_positional(value / np.timedelta64(1, "s"), trim="0")
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, str | np.datetime64 | Decimal | numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return np.format_float_positional(float(value), trim="-")
    raise _wrong("a number, a date or the flag's text", value)


def _wrong(kind: str, value: Any) -> argparse.ArgumentTypeError:
    shown = repr(value)
    is_short = len(shown) <= 60 and shown.isprintable()
    return argparse.ArgumentTypeError(f"must be {kind}, not {shown if is_short else f'a {type(value).__name__}'}")
