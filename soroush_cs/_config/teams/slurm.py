"""Slurm's accounts and users, as `sacctmgr -P show assoc` or `sshare -a -P` prints them."""

import csv
import itertools
import re
import statistics
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ..._support.checks import listing, show
from ..._support.words import counted
from ..files.lines import MOST_TITLE_LINES, Row, bare, lines_of, title_note
from ..files.text import Text
from .outline import Entry, Outline

COMMAND = "sacctmgr -P show assoc format=Cluster,Account,ParentName,User,Partition,Share,GrpTRES"
SLURMS_ROOT = "root"
_NAMES = {"rawshares": "share", "fairshare": "share", "parname": "parentname", "acct": "account"}
_NOT_APPLIED = re.compile(r"grp(?!tres$|tresraw$)\w+|max\w+")
_PARENT = ("parent", "2147483647")  # The second is how Slurm stores it.
NO_SHARE = 1e-6  # for a share of 0


@dataclass
class _Association:
    """An account, or a user in one."""

    name: str  # ours
    parent: str  # an account
    line: int
    is_user: bool
    share: float | None  # None for `parent`
    limit: dict[str, float] = field(default_factory=dict)


def find_header(text: Text) -> Row | None:
    """The header among the first lines, if the text is Slurm's."""
    for number, line in enumerate(itertools.islice(lines_of(text), MOST_TITLE_LINES), 1):
        words = set(re.findall(r"[a-z]+", line[:10_000].lower()))
        if "account" in words and words & {"share", "rawshares", "fairshare"} and not re.search("[:#{]", line):
            separator = max("|,;\t", key=line.count)
            if separator not in line:
                raise text.error(f"is Slurm's, but in columns that cut names short. Export it with: {COMMAND}", number)
            return Row(number, separator, [cell.strip().strip('"') for cell in line.split(separator)])
    return None


def read(text: Text, header: Row) -> Outline:
    """An account is a team, and a user in it the team account/user. Shares are weights, and GrpTRES of GPUs limits."""
    outline = Outline(text.name, notes=[*text.notes, *title_note(text, header.line)], is_slurms=True)
    rows = _of_one_cluster(_rows(text, header), outline)
    found = _associations(text, rows, outline)
    if not found:
        raise text.error("has no account or user below root", header.line)
    _weigh(found, outline)

    below = defaultdict(list)
    for association in found.values():
        below[association.parent].append(association)
    due = below[SLURMS_ROOT][::-1]
    while due:
        one = due.pop()
        settings: dict[str, Any] = {"weight": one.share or NO_SHARE, "limit": one.limit}
        outline.add(one.name, Entry(None if one.parent == SLURMS_ROOT else one.parent, settings, one.line, one.is_user))
        due += below[one.name][::-1]
    for one in (one for one in found.values() if one.name not in outline.entries):
        raise text.error(f"the account {show(one.parent)} is below itself", one.line)
    return outline


def _rows(text: Text, header: Row) -> list[tuple[int, dict[str, str]]]:
    """Cells by the bare name of their column, with each account's indent."""
    names = list(map(bare, header.cells))
    # Beside RawShares, sshare's FairShare is the factor that follows from past use.
    names = [_NAMES.get(name, name) if name != "fairshare" or "rawshares" not in names else "" for name in names]
    for needed in ("account", "user"):
        if needed not in names:
            raise text.error(f"has no column {needed.title()}. Export it with: {COMMAND}", header.line)
    rows = []
    for number, line in itertools.islice(enumerate(lines_of(text), 1), header.line, None):
        cells = _cells(line.rstrip("\n"), header.separator)
        if not "".join(cells).strip() or [cell.strip() for cell in cells] == header.cells:
            continue
        if len(cells) != len(names):
            raise text.error(f"has {len(cells)} fields, but line {header.line} has {len(names)}", number)
        row = {
            name: cell.rstrip() if name == "account" else cell.strip() for name, cell in zip(names, cells, strict=True)
        }
        rows.append((number, row))
    return rows


def _cells(line: str, separator: str) -> list[str]:
    """Slurm quotes nothing, but a spreadsheet does."""
    return next(csv.reader([line], delimiter=separator), []) if '"' in line else line.split(separator)


def _of_one_cluster(rows: list[tuple[int, dict[str, str]]], outline: Outline) -> list[tuple[int, dict[str, str]]]:
    clusters = list(dict.fromkeys(row.get("cluster", "") for _, row in rows))
    if len(clusters) > 1:
        outline.warnings.append(
            f"{outline.file} has the clusters {listing(clusters, 10)}, and only the first was read. "
            "Add cluster=NAME to sacctmgr's command for another."
        )
    return [(line, row) for line, row in rows if row.get("cluster", "") == clusters[0]]


def _associations(text: Text, rows: list[tuple[int, dict[str, str]]], outline: Outline) -> dict[str, _Association]:
    """By our name. An account's parent is in a column, or else shows in the indents."""
    found: dict[str, _Association] = {}
    above: list[tuple[int, str]] = []  # the indents and names of the accounts that the next row may be below
    by_partition, unapplied = [], dict[str, None]()
    for line, row in sorted(rows, key=lambda pair: bool(pair[1].get("partition"))):
        team, user = row["account"].strip().lower(), row["user"]  # Slurm keeps accounts in lower case.
        if not team:
            raise text.error("must be an account's name; found an empty cell", line, "Account")
        indent, name = len(row["account"]) - len(row["account"].lstrip()), f"{team}/{user}" if user else team
        above = above if user else [pair for pair in above if pair[0] < indent]
        parent = team if user else row.get("parentname", "").lower() or (above[-1][1] if above else SLURMS_ROOT)
        above += [] if user else [(indent, team)]
        limit = _gpu_limits(text, line, row.get("grptres", ""), unapplied)
        unapplied |= {column: None for column, cell in row.items() if cell and _NOT_APPLIED.fullmatch(column)}
        if name == SLURMS_ROOT:
            unapplied |= {"the limit of root": None} if limit else {}
        elif name in found and user and (row.get("partition") or "partition" not in row):
            by_partition.append(name)
            found[name].limit = {key: max(most, limit[key]) for key, most in found[name].limit.items() if key in limit}
        elif name in found:
            raise text.error(f"{show(name)} is in the tree twice. The first is on line {found[name].line}", line)
        else:
            found[name] = _Association(name, parent, line, bool(user), _share(text, line, name, row["share"]), limit)

    if by_partition:
        outline.notes.append(
            "A user with a row for each partition has the first share and the loosest limit: "
            f"{listing(by_partition, 5)}."
        )
    if unapplied:
        outline.notes.append(f"Of Slurm's limits, only GrpTRES of GPUs is applied, and not {listing(unapplied, 10)}.")
    _add_missing_parents(found, outline)
    teams = {name for name, one in found.items() if not one.is_user}
    if len(teams) > 1 and not any(row.get("parentname") or row["account"][:1].isspace() for _, row in rows):
        _say_that_it_is_flat(teams - {one.parent for one in found.values()}, outline)
    return found


def _share(text: Text, line: int, name: str, cell: str) -> float | None:
    if cell.lower() in _PARENT:
        return None
    if not re.fullmatch(r"(?:\d{1,10}(?:\.0)?)?", cell, re.ASCII):
        raise text.error(
            f"must be a whole number of at least 0, or parent, for {show(name)}; found {show(cell)}", line, "Share"
        )
    return float(cell or 1)


def _gpu_limits(text: Text, line: int, cell: str, unapplied: dict[str, None]) -> dict[str, float]:
    """From such as cpu=64,gres/gpu=8,gres/gpu:a100=4. The names of the others are added to `unapplied`."""
    limit = {}
    for entry in filter(None, cell.lower().split(",")):
        resource, _, count = (part.strip() for part in entry.partition("="))
        kind, _, gpu_type = resource.partition(":")
        if kind != "gres/gpu":
            unapplied[f"GrpTRES of {resource}"] = None
        elif amount := re.fullmatch(r"(\d{1,9}(?:\.\d+(?=k))?)(k?)", count, re.ASCII):
            limit[gpu_type or "all"] = float(round(float(amount[1]) * (1024 if amount[2] else 1)))
        elif count != "-1":
            raise text.error(f"must look like gres/gpu=8; found {show(cell)}", line, "GrpTRES")
    return limit


def _add_missing_parents(found: dict[str, _Association], outline: Outline) -> None:
    """A listing of some accounts or users leaves out those above them."""
    missing = {one.parent: one.line for one in found.values() if one.parent not in (*found, SLURMS_ROOT)}
    found |= {name: _Association(name, SLURMS_ROOT, line, False, 1.0) for name, line in missing.items()}
    if missing:
        outline.warnings.append(
            f"{outline.file} has no row for {listing(missing, 5)}, so each is at the top, with a share of 1."
        )


def _say_that_it_is_flat(empty: set[str], outline: Outline) -> None:
    """An account with no users most likely has accounts below it."""
    cause = f"{outline.file} does not show which account is below which, so all were put at the top"
    if empty:
        outline.warnings.append(f"{cause}, although there are no users in {listing(sorted(empty), 5)}. Use: {COMMAND}")
    else:
        outline.notes.append(f"{cause}. `{COMMAND}` shows it.")


def _weigh(found: dict[str, _Association], outline: Outline) -> None:
    """Turn the shares `parent` and 0 into weights."""
    if zeros := [name for name, one in found.items() if one.share == 0]:
        outline.notes.append(
            f"A share of 0 was read as a weight of {NO_SHARE:g}, to get only what is left: {listing(zeros, 5)}."
        )
    unweighed = [one for one in found.values() if one.share is None]
    # As in Slurm, what is below such an account competes with its siblings. With a limit, it has to stay together.
    dissolved = {one.name: one.parent for one in unweighed if not one.is_user and not one.limit}
    for one in found.values():
        for _ in dissolved:
            if one.parent not in dissolved:
                break
            one.parent = dissolved[one.parent]
    shares: dict[str, list[float]] = defaultdict(list)
    for one in found.values():
        shares[one.parent] += [one.share] if one.share else []
    for one in unweighed:
        one.share = sum(shares[one.name]) or statistics.fmean(shares[one.parent] or [1])
        one.share = 1.0 if one.name in dissolved else one.share  # All that is left in it are users whom the file lacks.
    if unweighed:
        outline.notes.append(
            f"{counted(len(unweighed), 'row')} had the share `parent`: {listing((one.name for one in unweighed), 5)}. "
            "Such a user got the mean weight of its siblings. "
            "What is in such an account competes with the account's siblings."
        )
