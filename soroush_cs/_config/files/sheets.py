"""Excel workbooks and Parquet files, written out as CSV so that they are read like any other table."""

import contextlib
import importlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ..._support.checks import listing, show
from ..._support.errors import InputError
from .cells import NESTED, as_csv, cell_text
from .place import located
from .sources import check_size

_ROWS_AT_ONCE = 16_384


def is_workbook(data: bytes) -> bool:
    """Whether it is a zip archive. `archives.unpacked` leaves none but workbooks."""
    return data.startswith(b"PK\3\4")


def is_parquet(data: bytes) -> bool:
    """Whether it has Parquet's first four bytes, and a zero byte, which no text that begins with PAR1 has."""
    return data.startswith(b"PAR1") and b"\0" in data


def from_workbook(name: str, data: bytes, most_bytes: int, sheet: str | None) -> tuple[str, tuple[str, ...]]:
    """The named sheet, or else the first that is shown and holds something; and a note if there was a choice."""
    openpyxl = _extra(name, "openpyxl", "an Excel workbook", "excel")
    with _damage_named(name, "Excel workbook"), warnings.catch_warnings(action="ignore"):
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        titles = [each.title for each in sheets]
        for each in sheets:
            each.reset_dimensions()  # Some programs state a wrong size, and rows beyond it would be lost.
        if sheet is None:
            filled = [each for each in sheets if any(any(map(cell_text, row)) for row in each.values)]
            chosen = sorted(filled, key=lambda each: each.sheet_state != "visible")
        else:
            chosen = [each for each in sheets if each.title.casefold() == sheet.casefold()]
        if not chosen:
            raise located(name, f"has no sheet {show(sheet)}, only {listing(titles)}" if sheet else "is empty")
        rows, size = [], 0
        for row in chosen[0].values:
            rows.append(list(map(cell_text, row)))
            check_size(name, size := size + len(row) + 1, most_bytes)
            while rows[-1] and not rows[-1][-1]:
                rows[-1].pop()
    width = max(map(len, rows), default=0)
    if width == 1:  # Lines of text, such as sacct's, that were pasted into the first column.
        check_size(name, sum(len(row[0]) for row in rows if row), most_bytes)
        content = "".join("".join(row) + "\n" for row in rows)
    else:
        content = as_csv(name, (row + [""] * (width - len(row)) for row in rows), most_bytes)
    others = listing(each.title for each in chosen[1:])
    note = f"{name}: the sheet {show(chosen[0].title)} was read; --sheet chooses another of {others}."
    return content, (note,) if chosen[1:] else ()


def from_parquet(name: str, data: bytes, most_bytes: int) -> str:
    """The names of the columns, and then all rows."""
    parquet = _extra(name, "pyarrow.parquet", "a Parquet file", "parquet")
    with _damage_named(name, "Parquet file"):
        layout = parquet.read_metadata(io.BytesIO(data))
        unpacked = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
        check_size(name, max(unpacked, layout.num_rows * layout.num_columns), most_bytes)
        # As dictionaries, so that a long text which many rows repeat is held only once.
        paths = [layout.schema.column(index).path for index in range(layout.num_columns)]
        return as_csv(name, _rows_of(parquet.ParquetFile(io.BytesIO(data), read_dictionary=paths)), most_bytes)


def _rows_of(file: Any) -> Iterator[Sequence[str]]:
    """Lists and records are no cells of a table. Their columns keep their names, so that a note can list them."""
    names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    flat = [name for name in names if not file.schema_arrow.field(name).type.num_fields]
    yield names
    for batch in file.iter_batches(_ROWS_AT_ONCE, columns=flat):
        nested = [NESTED] * batch.num_rows
        yield from zip(*(_cells(batch[name]) if name in flat else nested for name in names), strict=True)


def _cells(column: Any) -> list[str]:
    if not hasattr(column, "dictionary"):
        return list(map(cell_text, column.to_pylist()))
    words = _cells(column.dictionary)
    return ["" if index is None else words[index] for index in column.indices.to_pylist()]


def _extra(name: str, module: str, kind: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        how = f"in this project's folder, run pip install '.[{extra}]'"
        raise located(name, f"is {kind}, which needs the extra soroush-cs[{extra}]; {how}") from None


@contextlib.contextmanager
def _damage_named(name: str, kind: str) -> Iterator[None]:
    """Turn whatever another library raises for a damaged file into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise located(name, f"is damaged, or is no {kind} ({str(error)[:200]})") from None
