"""What `simulate` and `compare` return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One replay.

    Attributes:
        summary: What --json prints.
        jobs: The table of jobs.csv, with a row for each job in input order. If the trace was a DataFrame, each has
            the index of its row there. Rows that are no GPU jobs are left out.
    """

    summary: dict[str, Any]
    jobs: "pd.DataFrame"

    def __repr__(self) -> str:
        return "<Run of {policy}: {completed:,} of {jobs:,} jobs completed>".format_map(self.summary)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several policies on one workload.

    Attributes:
        summary: What `compare --json` prints.
    """

    summary: dict[str, Any]

    def __repr__(self) -> str:
        statuses = {row["policy"]: row.get("simulation", row)["status"] for row in self.summary["policies"]}
        names = ", ".join(name if status == "ok" else f"{name} ({status})" for name, status in statuses.items())
        return f"<Comparison of {names} on {self.summary['jobs']:,} jobs>"
