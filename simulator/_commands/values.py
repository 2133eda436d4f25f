"""Parses the values of flags."""

import datetime
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

from soroush_cs._config.content import GAVEL_ORDER


def whole(low: int, high: int) -> Callable[[str], int]:
    """A parser of whole numbers in a range."""

    def parse(text: str) -> int:
        try:
            if low <= int(text) <= high:
                return int(text)
        except ValueError:
            pass
        raise ArgumentTypeError(f"must be a whole number from {low:,} to {high:,}, not {text!r}")

    return parse


def seconds(low: float, high: float = 1e9) -> Callable[[str], float]:
    """A parser of seconds in a range."""
    return number(low, high, " of seconds")


def number(low: float, high: float = 1e9, unit: str = "") -> Callable[[str], float]:
    """A parser of numbers in a range."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise ArgumentTypeError(f"must be a number{unit} from {low:g} to {high:,.0f}, not {text!r}")
        return value

    return parse


def gpus(text: str) -> dict[str, int]:
    """GPU counts, as `v100=8,k80=24` or as Gavel's `8:0:24`."""
    if "=" in text:
        pairs = [(name.strip().lower(), count) for name, _, count in (p.partition("=") for p in text.split(","))]
    elif text.count(":") == len(GAVEL_ORDER) - 1 and not text[:1].isalpha():
        pairs = list(zip(GAVEL_ORDER, text.split(":"), strict=True))
    else:
        raise ArgumentTypeError(f"must look like v100=8,p100=16,k80=24 or 8:16:24, not {text!r}")
    counts: dict[str, int] = {}
    for name, count in pairs:
        if name in counts:
            raise ArgumentTypeError(f"names {name!r} twice")
        try:
            counts[name] = whole(0, 1_000_000)(count)
        except ArgumentTypeError as error:
            raise ArgumentTypeError(f"the count of {name!r} {error}") from None
    if not any(counts.values()):
        raise ArgumentTypeError("gives no GPUs at all")
    return counts


def prices(text: str) -> dict[str, float]:
    """Of one server by GPU type, as `h100=250000,l40s=60000`."""
    found: dict[str, float] = {}
    for name, equals, price in (part.partition("=") for part in text.lower().split(",")):
        if not (name.strip() and equals):
            raise ArgumentTypeError(f"must look like h100=250000,l40s=60000, with no comma in a price, not {text!r}")
        if name.strip() in found:
            raise ArgumentTypeError(f"names {name.strip()!r} twice")
        try:
            found[name.strip()] = number(1e-6, 1e15)(price)
        except ArgumentTypeError as error:
            raise ArgumentTypeError(f"the price of {name.strip()!r} {error}") from None
    return found


def names(text: str) -> list[str]:
    """Names with commas between them."""
    parts = [part.strip() for part in text.split(",")]
    if not all(parts):
        raise ArgumentTypeError(f"must be names with commas between them, not {text!r}")
    return parts


def address(text: str) -> tuple[str, int]:
    """A host and a port. Without a host, it is loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and len(port) < 6 and int(port) < 65536):
        raise ArgumentTypeError(f"must be a port, or a host and a port such as 127.0.0.1:9341, not {text!r}")
    return host.removeprefix("[").removesuffix("]") or "127.0.0.1", int(port)


def columns(text: str) -> dict[str, str]:
    """Pairs such as `workers=n_accel`, with commas between them."""
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(ours.strip() and equals for ours, equals, _ in pairs):
        raise ArgumentTypeError(f"must look like workers=n_accel,duration_h=hours_used, not {text!r}")
    mapping = {ours.strip(): theirs.strip() for ours, _, theirs in pairs}
    if len(mapping) < len({(ours.strip(), theirs.strip()) for ours, _, theirs in pairs}):
        raise ArgumentTypeError(f"gives one of our columns twice in {text!r}")
    return mapping


def moment(whole_day: bool) -> Callable[[str], datetime.datetime | float]:
    """A parser of dates, and of lengths of time as seconds. With `whole_day`, a date alone means the end of its day."""

    def parse(text: str) -> datetime.datetime | float:
        text = re.sub(r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)$", r"\1-\2-\3", text.strip())
        if length := re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?(s|min|h|d|)", text, re.ASCII):
            return float(length[1]) * {"min": 60, "h": 3600, "d": 86400}.get(length[2], 1)
        try:
            return datetime.datetime.fromisoformat(text) + datetime.timedelta(whole_day and len(text) == 10)
        except (ValueError, OverflowError):
            examples = "a date such as 2025-03-01 or 2025-03-01T08:00, or a time from the log's start such as 30d"
            raise ArgumentTypeError(f"must be {examples}, not {text!r}") from None

    return parse


def delay(text: str) -> float | str:
    """Seconds, or the word `measured`."""
    return text if text == "measured" else seconds(0)(text)


def encoding(text: str) -> str:
    """The name of a text encoding."""
    try:
        "a".encode(text)
    except (LookupError, ValueError):
        raise ArgumentTypeError(f"{text!r} is no known encoding; try cp1251, gbk or shift_jis") from None
    return text


def wholes(low: int, high: int) -> Callable[[str], list[int]]:
    """A parser of different whole numbers with commas between them."""
    return lambda text: list(dict.fromkeys(map(whole(low, high), text.split(","))))
