"""The limits of QOS and associations that keep a job waiting, and how much of each is in use.

The scheduler *follows* those on GPUs and on a user's jobs, and has jobs take turns under them. Of any other, such as
one on cores, it is told nothing. A job for which that has no room is kept from it, so that none is stopped in vain.
"""

import collections
import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from .reading import rules as slurms
from .reading.queue import Job
from .reading.rules import Row
from .rules import Rules

_JOBS, _GPUS = "jobs", "gres/gpu"
_AMOUNT = re.compile(r"([^=,]+)=(\d{1,15}(?:\.\d{1,9})?)([KMGTP]?)", re.ASCII)
_OF_A_QOS = ("GrpTRES", "MaxTRESPU", "MaxTRESPA", "GrpJobs", "MaxJobsPU", "MaxJobsPA")
# Each with the field of a QOS that overrides it.
_OF_AN_ASSOCIATION = {"GrpTRES": "GrpTRES", "GrpJobs": "GrpJobs", "MaxJobs": "MaxJobsPU"}
_WORDS = {_GPUS: "GPUs", "cpu": "CPUs", "node": "nodes", "mem": "MB of memory"}


class Limit(NamedTuple):
    """On what some jobs hold together."""

    setting: str  # such as "MaxTRESPU of the QOS normal"
    whose: str  # the user or account whose jobs count, if not all
    tres: str  # or "jobs"
    most: float
    is_followed: bool

    def in_words(self) -> str:
        """As the subject of a sentence."""
        what = _WORDS.get(self.tres) or self.tres.replace(f"{_GPUS}:", "")
        return f"the limit of {self.most:,.0f} {what}{self.whose and f' for {self.whose}'} ({self.setting})"


class Limits:
    """For one state of the rules. The scheduler may have accounts as its teams, and with them `their_limits`."""

    def __init__(self, rules: Rules, has_accounts: bool, their_limits: bool) -> None:
        self._rules, self._has_accounts, self._their_limits = rules, has_accounts, their_limits
        self._associations = {(r["Account"], r["User"], r["Partition"]): r for r in rules.tables.associations or ()}
        self._is_enforced = slurms.enforces_limits(rules.settings)
        self._on = functools.lru_cache(65_536)(self._on_uncached)
        self.are_any = self._is_enforced and any(
            row.get(field)
            for row in (*rules.qos.values(), *self._associations.values())
            for field in (*_OF_A_QOS, "MaxJobs")
        )

    def on(self, job: Job, partition: str) -> Mapping[Limit, bool]:
        """All toward which it counts in this partition, each with whether it also holds the job back."""
        return self._on(partition, job.qos, job.team, job.user)

    def rows_of(self, job: Job, partitions: Iterable[str]) -> Iterator[tuple[str, Row]]:
        """The QOS and associations whose limits hold for it in any of these, each with its name in words."""
        for partition in partitions if self._is_enforced else ():
            yield from ((f"the QOS {row['Name']}", row) for row in self._rules.qos_of(partition, job.qos))
            yield from self._above(job.team, job.user, partition)

    def _above(self, account: str, user: str, partition: str) -> Iterator[tuple[str, Row]]:
        if user and (
            row := self._associations.get((account, user, partition)) or self._associations.get((account, user, ""))
        ):
            yield f"{user} in the account {account}", row
        seen = set()
        while account not in seen and (row := self._associations.get((account, "", ""))):
            yield f"the account {account}", row
            seen.add(account)
            account = row["ParentName"]

    def _on_uncached(self, partition: str, qos: str, account: str, user: str) -> dict[Limit, bool]:
        limits, taken = dict[Limit, bool](), set[tuple[str, str]]()
        for row in self._rules.qos_of(partition, qos):
            for field in _OF_A_QOS:
                whose = {"PU": user, "PA": account}.get(field[-2:], "")
                for tres, most in _most_in(row, field):
                    is_followed = field == "MaxJobsPU" or (
                        _is_of_gpus(tres) and (field != "MaxTRESPA" or self._has_accounts)
                    )
                    limit = Limit(f"{field} of the QOS {row['Name']}", whose, tres, most, is_followed)
                    limits[limit] = (field, tres) not in taken
                    taken.add((field, tres))
        for name, row in self._above(account, user, partition):
            for field, override in _OF_AN_ASSOCIATION.items():
                # An account's MaxJobs is the default for each of its users, whose own rows show it.
                for tres, most in _most_in(row, field) if row["User"] or field != "MaxJobs" else ():
                    limit = Limit(f"{field} of {name}", "", tres, most, _is_of_gpus(tres) and self._their_limits)
                    limits[limit] = (override, tres) not in taken
        return limits


class Usage:
    """At one poll."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._held, self._promised = (collections.defaultdict[Limit, float](float) for _ in range(2))
        self._in_part: set[Limit] = set()  # those of whose use the scheduler does not see all

    def add(self, job: Job, gpus: int, is_seen: bool) -> None:
        """A job that runs, which `is_seen` if the scheduler has it with all of its GPUs."""
        for limit in self._limits.on(job, job.ask.partitions) if self._limits.are_any else ():
            if amount := _amount(job.allocated, gpus, limit.tres):
                self._held[limit] += amount
                self._in_part.update(() if is_seen else [limit])

    def is_capped(self, job: Job) -> bool:
        """Whether any limit on the job is one that the scheduler follows."""
        return any(limit.is_followed for name in job.ask.partitions.split(",") for limit in self._limits.on(job, name))

    def in_the_way(self, job: Job, gpus: int) -> Limit | None:
        """One that has no room for a job that waits, if each of its partitions has such a one."""
        return self._first_full(job, gpus, only_others=False)[0]

    def admit(self, job: Job, gpus: int) -> Limit | None:
        """Likewise among those that the scheduler does not follow. If there is none, room is set aside for the job."""
        if not self._limits.are_any:
            return None
        full, amounts = self._first_full(job, gpus, only_others=True)
        for limit, amount in amounts:
            self._promised[limit] += amount
        return full

    def _first_full(self, job: Job, gpus: int, only_others: bool) -> tuple[Limit | None, list[tuple[Limit, float]]]:
        full = None
        for partition in job.ask.partitions.split(","):
            amounts = [
                (limit, amount)
                for limit, holds in self._limits.on(job, partition).items()
                if holds
                and not (only_others and limit.is_followed and limit not in self._in_part)
                and (amount := _amount(job.ask.tres, gpus, limit.tres))
            ]
            over = (
                one for one, more in amounts if self._held[one] + only_others * self._promised[one] + more > one.most
            )
            if not (full := next(over, None)):
                return None, amounts
        return full, []


def _is_of_gpus(tres: str) -> bool:
    return tres.partition(":")[0] == _GPUS


def _most_in(row: Row, field: str) -> Iterable[tuple[str, float]]:
    if "Jobs" in field:
        return [(_JOBS, float(row[field]))] if row[field].isdecimal() else []
    return _amounts(row[field]).items()


def _amount(tres: str, gpus: int, name: str) -> float:
    return 1 if name == _JOBS else gpus if name == _GPUS else _amounts(tres).get(name, 0)


@functools.lru_cache(65_536)
def _amounts(tres: str) -> dict[str, float]:
    """Memory is in MB."""
    return {
        name: float(count) * 1024.0 ** (" KMGTP".index(unit or " ") - 2 * (name == "mem" and unit != ""))
        for name, count, unit in _AMOUNT.findall(tres)
    }
