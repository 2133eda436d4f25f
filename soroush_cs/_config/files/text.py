"""The one place where a file's bytes become text."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from ..._support.errors import InputError
from . import archives, sheets, sources
from .place import located

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Text:
    """A file's content, with every line ended by \\n."""

    name: str
    content: str
    notes: tuple[str, ...] = ()  # what had to be guessed

    def error(self, cause: str, line: int | None = None, field: str | None = None) -> InputError:
        """An error that says where."""
        return located(self.name, cause, line, field)


def read_text(path: str | Path, most_bytes: int, encoding: str | None = None, sheet: str | None = None) -> Text:
    """Read a file that may be packed or a spreadsheet, and holds at most `most_bytes` once unpacked."""
    name = sources.name_of(path)
    data = archives.unpacked(name, sources.read_bytes(path, most_bytes), most_bytes)
    if sheets.is_workbook(data):
        content, notes = sheets.from_workbook(name, data, most_bytes, sheet)
    elif sheet is not None:
        raise located(name, "is no Excel workbook, so --sheet does not apply")
    elif sheets.is_parquet(data):
        content, notes = sheets.from_parquet(name, data, most_bytes), ()
    else:
        content, notes = _decode(name, data, encoding)
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(name, content.replace("\ufeff", "").rstrip("\x1a"), notes)


def _decode(name: str, data: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    stated = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or encoding or _wide(data)
    notes: tuple[str, ...] = ()
    try:
        content = data.decode(stated or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if stated:
            raise located(name, f"is not valid {stated} text", line) from None
        content = data.decode("cp1252", errors="backslashreplace")
        notes = (
            f"{name} is not UTF-8 (see line {line}), so its names were read as Windows-1252; --encoding sets another.",
        )
    if "\0" in content:
        raise located(name, "holds a NUL byte, so it is not text", content.count("\n", 0, content.find("\0")) + 1)
    return content, notes


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark shows itself by a zero byte beside each ASCII character."""
    head = data[:200]
    for codec, zeros, others in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) <= len(others) / 10:
            return codec
    return None
