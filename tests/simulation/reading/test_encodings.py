"""Bytes become the text that was written, or one message."""

import pytest

from soroush_cs import InputError
from soroush_cs._config.files.text import read_text

# Short texts, and tables that are mostly digits, are where statistical detectors go wrong.
TEXTS = ["a: José\n", "gpus,hours,user\n" + "1,7200,\n" * 40 + "2,1,Zoë €", "BMW's jobs\ngpus,hours,user\n1,2,Müller\n"]


@pytest.fixture
def read(write):
    return lambda data, encoding=None: read_text(write(data), 1 << 24, encoding)


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_without_a_note(read, text, mark, encoding):
    found = read(f"{mark}{text}".encode(encoding))
    assert (found.content, found.notes) == (text, ())


@pytest.mark.parametrize("text", [*TEXTS, pytest.param("1,7200,ann\n" * 500_000 + "1,60,Zoë\n" * 2, id="large")])
def test_windows_1252_is_read_with_a_note_that_names_the_first_odd_line(read, text):
    found = read(text.encode("cp1252"))
    line = next(number for number, line in enumerate(text.split("\n"), 1) if not line.isascii())
    assert found.content == text
    assert f"is not UTF-8 (see line {line}), so its names were read as Windows-1252" in found.notes[0]


def test_bytes_that_windows_1252_lacks_are_still_read(read):
    found = read("1,60,François\n".encode("mac-roman"))
    assert found.content == "1,60,François\n"
    assert "read as Mac Roman" in found.notes[0]


def test_a_given_encoding_is_used_unless_the_file_has_a_mark(read):
    for data in ("1,60,Иван\n".encode(encoding) for encoding in ("cp1251", "utf-8-sig", "utf-16")):
        found = read(data, "cp1251")
        assert (found.content, found.notes) == ("1,60,Иван\n", ())


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"a\n\xff\n", "gbk", "line 2: is not valid gbk text"),
        (b"\xef\xbb\xbfa\n\xe9\n", None, "line 2: is not valid utf-8 text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", None, "holds a NUL byte, so it is not text"),
        (b"\0\0\0\x18ftypmp42", None, "holds a NUL byte, so it is not text"),
    ],
)
def test_what_is_not_text_is_refused(read, data, encoding, message):
    with pytest.raises(InputError, match=message):
        read(data, encoding)


@pytest.mark.parametrize("data", [b"", b"\xef\xbb\xbf", b"\xfe\xff"])
def test_a_file_without_characters_logs_nothing(read, data, caplog):
    assert (read(data).content, caplog.messages) == ("", [])
