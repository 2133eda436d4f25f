"""Unpacks compressed files and archives, which are known by their first bytes and not by their names."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from typing import IO, Any

from ..._support.checks import listing
from ..._support.errors import InputError
from .place import located
from .sources import at_most, check_size

_MOST_LAYERS = 4
_STREAMS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
}
_NOT_READ = {
    b"\x28\xb5\x2f\xfd": "is compressed with zstd, which is not read; pipe it from `zstd -dc` and give - as its name",
    b"7z\xbc\xaf\x27\x1c": "is a 7-Zip archive, which is not read; unpack it first",
    b"\xd0\xcf\x11\xe0": "is an old (.xls) or encrypted Excel workbook; save it as .xlsx with no password, or as CSV",
}
# What the standard library raises for damage. A password is a RuntimeError, and so is an unknown kind of compression.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


def unpacked(name: str, data: bytes, most_bytes: int) -> bytes:
    """What is inside all layers of packing. An Excel workbook is a zip archive too, but stays as it is."""
    for _ in range(_MOST_LAYERS + 1):
        kind = _kind(name, data)
        try:
            if kind in _STREAMS:
                inner = at_most(name, _STREAMS[kind][1](io.BytesIO(data)), most_bytes)
            else:
                inner = {"zip": _from_zip, "tar": _from_tar}[kind](name, data, most_bytes) if kind else data
        except InputError:
            raise
        except _DAMAGE as error:
            raise located(name, f"the {kind} data is damaged, cut short or locked ({error})") from None
        if inner is data:
            return data
        data = inner
    raise located(name, f"is packed more than {_MOST_LAYERS} times over, the limit")


def _kind(name: str, data: bytes) -> str:
    for mark, cause in _NOT_READ.items():
        if data.startswith(mark):
            raise located(name, cause)
    if data.startswith((b"PK\3\4", b"PK\5\6")):
        return "zip"
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        return "tar"
    return next((kind for kind, (mark, _) in _STREAMS.items() if re.match(mark, data)), "")


def _from_zip(name: str, data: bytes, most_bytes: int) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if "[Content_Types].xml" in names:
            check_size(name, sum(entry.file_size for entry in archive.infolist()), most_bytes)
            return data
        if "content.xml" in names and "mimetype" in names:
            raise located(name, "is an OpenDocument file; save it as .xlsx or as CSV")
        with archive.open(_only_file(name, names)) as file:
            return at_most(name, file, most_bytes)


def _from_tar(name: str, data: bytes, most_bytes: int) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        file = archive.extractfile(_only_file(name, [entry.name for entry in archive if entry.isfile()]))
        return at_most(name, file or io.BytesIO(), most_bytes)


def _only_file(name: str, names: Sequence[str]) -> str:
    """The archive's one file, not counting the hidden ones that macOS adds."""
    own = [inner for inner in names if not inner.rpartition("/")[2].startswith(("._", ".DS_Store"))]
    if len(own) != 1:
        raise located(name, f"must hold one file, but holds {listing(own, 8)}; unpack the one to read")
    return own[0]
