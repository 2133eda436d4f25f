"""Leaves out the rows of a plain table that are no jobs of their own: sums, Slurm's job steps, and repeats."""

import re

import numpy as np
import pandas as pd

from soroush_cs._config.files.lines import Row, lines_of
from soroush_cs._config.files.text import Text

from .sieve import Sieve

_SUM = re.compile(r"(?:.* )?(?:sub)?totals?|sum|average|mean", re.IGNORECASE)


def drop_extra_rows(text: Text, header: Row, sieve: Sieve) -> None:
    """Each kind is counted under its reason."""
    _drop_sums(sieve)
    if "job_id" in sieve.table:
        _drop_steps(sieve)
        _drop_repeats(text, header, sieve)


def _drop_sums(sieve: Sieve) -> None:
    """Such a row has a label like Total, and leaves a column empty that all jobs fill."""
    columns = [column.cells for column in sieve.table.columns.values()]
    gaps = [np.array([not cell for cell in cells], bool) for cells in columns if "" in cells]
    for is_empty in gaps:
        rows = np.flatnonzero(is_empty).tolist()
        if all(any(_SUM.fullmatch(cells[row][:200]) for cells in columns) for row in rows) and not is_empty.all():
            sieve.drop(is_empty, "totals")
            _drop_sums(sieve)
            return


def _drop_steps(sieve: Sieve) -> None:
    """In a table that was made from sacct's, 7.batch and 7.0 are parts of the job 7."""
    ids = sieve.table["job_id"].cells
    if any(name.endswith((".batch", ".extern")) for name in ids):
        jobs = set(ids)
        sieve.drop(np.array(["." in name and name.partition(".")[0] in jobs for name in ids], bool), "job steps")


def _drop_repeats(text: Text, header: Row, sieve: Sieve) -> None:
    """If a file joins several exports, each under its header, keep a repeated job's row from the last of them."""
    table = sieve.table
    if len(set(table["job_id"].cells)) == len(table.lines):
        return
    keys = ["job_id", "arrival"] if "arrival" in table else list(table.columns)
    job = pd.DataFrame({name: table[name].cells for name in keys}, dtype=object).groupby(keys, sort=False).ngroup()
    lines = [line.strip() for line in lines_of(text)]
    headers = [number for number, line in enumerate(lines, 1) if line == lines[header.line - 1]]
    export = pd.Series(np.searchsorted(headers, table.lines))
    is_repeat = (export < export.groupby(job).transform("max")).to_numpy()
    sieve.drop(is_repeat, "repeats")
    is_alike = job[~is_repeat].duplicated().to_numpy()
    sieve.note(is_alike, "had the id and the times of an earlier row, and counted as another job.")
