"""Slurm's log of jobs, from `sacct`."""

import datetime
import functools
import secrets
from collections.abc import Callable
from typing import NamedTuple

from ...._config.tres import SACCT_FIELDS, from_tres
from ..commands import Slurm, SlurmError

Row = dict[str, str]

_NEEDED = {"JobID", "User", "Account", "ElapsedRaw", "AllocTRES"}
_WRONG = "the answer of sacct does not have the fields that were asked for"


class Log(NamedTuple):
    """A row for each run."""

    text: str
    rows: list[Row]
    with_gpus: list[tuple[Row, float]]  # each with its GPU-seconds

    def part_of(self, is_touched: Callable[[Row], bool]) -> float:
        """Of all GPU time."""
        total = sum(gpu_s for _, gpu_s in self.with_gpus)
        return sum(gpu_s for row, gpu_s in self.with_gpus if is_touched(row)) / total if total else 0.0


def read_log(slurm: Slurm, since: datetime.datetime, until: datetime.datetime | None) -> Log:
    """A user can put anything in a job's name, even what looks like another row. So no user can know the delimiter."""
    window = ("-S", since.isoformat(timespec="seconds"), "-E", until.isoformat(timespec="seconds") if until else "now")
    delimiter = f"<{secrets.token_hex(8)}>"
    answer = slurm.ask("sacct", "-a", "-X", "-D", "-P", f"--delimiter={delimiter}", *window, "-o", SACCT_FIELDS)
    header, *records = _cut_at(delimiter, answer) if delimiter in answer else _cut_at_bars(answer)
    if not set(header) >= _NEEDED or any(len(record) != len(header) for record in records):
        raise SlurmError(_WRONG)
    rows = [{name: _plain(name, cell) for name, cell in zip(header, record, strict=True)} for record in records]
    text = "".join(f"{'|'.join(cells)}\n" for cells in (header, *(row.values() for row in rows)))
    seconds = ((row, float(row["ElapsedRaw"]) if row["ElapsedRaw"].isdecimal() else 0.0) for row in rows)
    return Log(text, rows, [(row, s * _gpus(row["AllocTRES"])) for row, s in seconds if "gres/gpu" in row["AllocTRES"]])


def _cut_at(delimiter: str, answer: str) -> list[list[str]]:
    """A record's last cell and the next one's id are apart only by the last line break between two delimiters."""
    between, (first, *pieces) = len(answer.partition("\n")[0].split(delimiter)) - 1, answer.split(delimiter)
    records = [[first]]
    for count, piece in enumerate(pieces, 1):
        last, _, following = piece.rpartition("\n") if between and count % between == 0 else (piece, "", "")
        records[-1].append(last)
        records += [[following]] * bool(following)
    return records


def _cut_at_bars(answer: str) -> list[list[str]]:
    """For a wrapper of sacct that ignores the delimiter. Any cells to spare are from a constraint such as a|b."""
    header, *records = [line.split("|") for line in answer.splitlines()] or [[]]
    for cells in records if "Constraints" in header else ():
        at, spare = header.index("Constraints"), max(len(cells) - len(header), 0)
        cells[at : at + spare + 1] = ["|".join(cells[at : at + spare + 1])]
    return [header, *records]


def _plain(field: str, cell: str) -> str:
    """On one line, and with a | only where it is part of a constraint."""
    cell = cell if cell.isprintable() else "".join(c if c.isprintable() else " " for c in cell)
    return cell if field == "Constraints" else cell.replace("|", " ")


@functools.lru_cache(4096)
def _gpus(tres: str) -> float:
    found = from_tres(tres, ())
    return found.gpus + (found.part if found.part > 0 else 0) if found else 0.0
