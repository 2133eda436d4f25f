"""Reads all accounts, and writes them into another scheduler."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.checks import mapping, show
from .._support.errors import InputError
from .._support.types import Longs, Matrix
from . import calls
from .roster import Roster

_LARGEST = 1e100
ROUNDING = 1.001  # by which the parts of an account may fail to agree


def job_figures(roster: Roster, numbers: Longs) -> Matrix:
    """For each job: what it was promised, has received and is owed, its urgency, and how soon it is overdue."""
    rows = np.empty((len(numbers), 5))
    calls.read_jobs(roster.board, numbers, rows)
    return rows


def accounts_of(roster: Roster) -> dict[str, dict[Any, tuple[float, float, float]]]:
    """As `Scheduler.accounts` gives them."""
    jobs, teams = job_figures(roster, roster.numbers()), np.empty((len(roster.board.teams), 3))
    calls.read_teams(roster.board, teams)
    of_teams = zip(roster.tree.names if roster.tree else (), zip(*teams.T.tolist(), strict=True), strict=True)
    return {
        "jobs": dict(zip(roster.requests, zip(*jobs.T[:3].tolist(), strict=True), strict=True)),
        "teams": {name: account for name, account in of_teams if name},
    }


def set_accounts(roster: Roster, accounts: Any) -> None:
    """Raises `InputError`, and changes nothing, unless all are valid."""
    given = mapping(accounts, "accounts", ("jobs", "teams"))
    of_jobs, of_teams = (mapping(given.get(key, {}), f"accounts: {key}") for key in ("jobs", "teams"))
    board, nodes = roster.board, {name: node for node, name in enumerate(roster.tree.names if roster.tree else ())}
    numbers = np.array([roster.number_of(roster.known(job_id)) for job_id in of_jobs], np.int64)
    for name in (name for name in of_teams if name is None or name not in nodes):
        raise InputError(f"accounts: there is no team {show(name)}")
    promised, received, owed = _rows(of_jobs, "job", "promised, received and owed", signed=2).T
    for place in np.flatnonzero((owed > ROUNDING * promised) | (-owed > ROUNDING * received)):
        raise InputError(f"accounts: job {show(list(of_jobs)[place])}: promised, received and owed do not agree")
    teams = _rows(of_teams, "team", "owed, past use and last share", signed=0)

    jobs, now, places = board.jobs, board.clock["now"][0], [nodes[name] for name in of_teams]
    for field, values in (("promised", promised), ("received", received), ("owed", owed), ("settled_at", now)):
        jobs[field][numbers] = values
    jobs["carried"][numbers] = np.maximum(promised, received)
    jobs["has_run"][numbers] |= received > 0
    for field, values in zip(("owed", "use", "last_planned", "settled_at"), (*teams.T, now), strict=True):
        board.teams[field][places] = values
    # A team without a share is owed nothing, so the last one stands until there is an allocation.
    planned = board.teams["planned"]
    planned[places] = np.where(planned[places] > 0, planned[places], teams[:, 2])


def _rows(accounts: Mapping[Any, Any], kind: str, parts: str, signed: int) -> Matrix:
    """Only the `signed` column may be below 0."""
    least = np.where(np.arange(3) == signed, -_LARGEST, 0)

    def read(values: list[Any]) -> Matrix | None:
        try:
            rows = np.array(values or np.zeros((0, 3)))
        except ValueError:
            return None
        is_valid = rows.dtype.kind in "iuf" and rows.shape[1:] == (3,) and ((rows >= least) & (rows <= _LARGEST)).all()
        return rows.astype(np.float64) if is_valid else None

    if (rows := read(list(accounts.values()))) is None:
        name = next(name for name, account in accounts.items() if read([account]) is None)
        cause = f"must be three finite numbers, {parts}, of which only owed may be below 0"
        raise InputError(f"accounts: {kind} {show(name)} {cause}, not {show(accounts[name])}")
    return rows
