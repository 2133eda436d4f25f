"""The one place where a file's bytes become text."""

import codecs
import gzip
import io
import zlib
from dataclasses import dataclass
from pathlib import Path

from soroush_cs import InputError

MIB = 1 << 20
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


def located(file: str, cause: str, line: int | None = None, field: str | None = None) -> InputError:
    """An error that names the file, the line, the field and the cause."""
    place = [file, *([f"line {line}"] if line else []), *([field] if field else [])]
    return InputError(f"{', '.join(place)}: {cause}")


def read_text(path: str | Path, most_bytes: int, encoding: str | None = None) -> Text:
    """Read a file that may be gzipped, and holds at most `most_bytes` once unpacked."""
    name = str(path)
    try:
        with open(path, "rb") as file:
            data = None if Path(path).stat().st_size > most_bytes else _at_most(file, most_bytes)
        if data is not None and data.startswith(b"\x1f\x8b"):
            data = _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), most_bytes)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise located(name, f"the gzip data is damaged or cut short ({error})") from None
    except (OSError, ValueError) as error:
        raise located(name, f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if data is None:
        raise located(name, f"holds more than {most_bytes // MIB:,} MiB, the limit for this kind of file")
    content, notes = _decode(name, data, encoding)
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(name, content.replace("\ufeff", "").rstrip("\x1a"), notes)


def _at_most(file: io.BufferedIOBase, most_bytes: int) -> bytes | None:
    pieces, size = [], 0
    while piece := file.read(4 * MIB):
        pieces.append(piece)
        size += len(piece)
        if size > most_bytes:
            return None
    return b"".join(pieces)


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
    if "\0" in content or data.startswith(b"PK\3\4"):
        line = content.count("\n", 0, max(content.find("\0"), 0)) + 1
        raise located(
            name, "holds a NUL byte, so it is not text; unpack an archive, or save a spreadsheet as CSV", line
        )
    return content, notes


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark shows itself by a zero byte beside each ASCII character."""
    head = data[:200]
    for codec, zeros, others in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) <= len(others) / 10:
            return codec
    return None
