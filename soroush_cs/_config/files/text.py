"""The one place where a file's bytes become text."""

import json
from dataclasses import dataclass
from pathlib import Path

from ..._support.errors import InputError
from . import archives, sheets, sources
from .place import located

# Tried in order on what is not Unicode. The last gives every byte a character, so the library never gets to its
# statistical detectors, which misread short tables and differ with what is installed.
_CODE_PAGES = {"windows-1252": "Windows-1252", "mac-roman": "Mac Roman"}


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
    """The text, and a note if its code page is a guess. A byte order mark overrules `encoding`."""
    from bs4.dammit import UnicodeDammit  # It is slow to import, and many runs read no file.

    unicode_form = json.detect_encoding(data)  # UTF-8, -16 or -32. Nothing in it is particular to JSON.
    if not data[:8].decode(unicode_form, "replace"):  # The library would log a warning for a file without characters.
        return "", ()
    decoded = UnicodeDammit(data, user_encodings=[encoding or unicode_form, *_CODE_PAGES])
    content, expected, used = decoded.unicode_markup or "", decoded.tried_encodings[0][0], decoded.original_encoding
    notes: tuple[str, ...] = ()
    if used != expected:
        line = _line_of_bad_byte(data, expected)
        if encoding or decoded.detector.sniffed_encoding:
            raise located(name, f"is not valid {expected} text", line)
        guess = _CODE_PAGES[str(used)]
        notes = (f"{name} is not UTF-8 (see line {line}), so its names were read as {guess}; --encoding sets another.",)
    if "\0" in content:
        raise located(name, "holds a NUL byte, so it is not text", content.count("\n", 0, content.find("\0")) + 1)
    return content, notes


def _line_of_bad_byte(data: bytes, encoding: str) -> int | None:
    """The first line that is not valid in this encoding."""
    try:
        data.decode(encoding)
    except UnicodeError as error:
        return data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return None
