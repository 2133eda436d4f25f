"""Puts each job of a workload in a team, and keeps it off the GPU types on which a limit could never hold it."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._scheduler.door import overbooking, tree_of
from soroush_cs._support.checks import listing, show
from soroush_cs._support.types import Ints

from .._inputs.place import located
from .._workload import gpu_names, gpu_types
from .._workload.sharing import Sharing
from .._workload.trace import Trace, counted
from .._workload.workload import Workload
from .outline import Entry, Outline
from .slurm import ROOT_ACCOUNT


def among(workload: Workload, fair_among: str, given: Outline | None) -> Workload:
    """The workload, shared among "users" or "teams". Without a `given` tree, the log's teams all count alike."""
    trace, types = workload.trace, list(workload.cluster.gpus)
    outline = copy.deepcopy(given) if given else Outline(trace.name)
    use_cluster_types(outline, types)
    pair_of, names = _teams_of_jobs(trace, outline, fair_among == "users", is_closed=given is not None)

    if given:
        _warn_of_idle_settings(given, outline, set(names), trace, fair_among == "users")
    tree = tree_of(outline.teams(), types)
    group = np.array([tree.group_of[name] for name in names], np.int64)[pair_of]
    users = frozenset(name for name, entry in outline.entries.items() if entry.is_user)
    sharing = Sharing(fair_among, tree, np.array(names, object)[pair_of], group, users)
    if rootless := int((group == tree.group_of[None]).sum()):
        who = "user" if fair_among == "users" else "team"
        outline.notes.append(f"{counted(rootless, 'job')} had no {who}. Together they count as one more, of weight 1.")
    warnings = [*outline.warnings, overbooking(tree, np.array(list(workload.cluster.gpus.values()), np.float64))]
    return replace(
        workload,
        sharing=sharing,
        runs_on=workload.runs_on & (workload.workers[:, None] <= tree.widest(tree.limit)[group]),
        notes=(*workload.notes, *outline.notes, sharing.in_words()),
        warnings=(*workload.warnings, *filter(None, warnings)),
    )


def use_cluster_types(outline: Outline, types: list[str]) -> None:
    """Put the cluster's own names for GPU types into quotas and limits."""
    for name, entry in outline.entries.items():
        for setting in ("quota", "limit"):
            if isinstance(entry.settings.get(setting), dict):
                entry.settings[setting] = _by_cluster_type(outline, name, setting, types)


def joined(outline: Outline, team: str, user: str) -> str:
    """The team of a live job of this user, who may be in no `team`. The outline gains whatever it lacks."""
    if not team:
        return _added(outline, user, None, is_user=True)
    known = (
        team if team in outline.entries else next((n for n in outline.entries if n.casefold() == team.casefold()), "")
    )
    if not known and outline.is_slurms and team == ROOT_ACCOUNT:
        return _added(outline, f"{team}/{user}", None, is_user=True)
    # A user's entry counts even if it is in the wrong place, since one job must not stop the sharing of a live cluster.
    if own := _listed_user(outline, known or team, team, user):
        return own
    return _within(outline, known or _added(outline, team, None, is_user=False), team, user, set())


def _warn_of_idle_settings(
    given: Outline, outline: Outline, used: set[str | None], trace: Trace, by_user: bool
) -> None:
    """A team may well have no jobs in a log. But a user's entry that matches no job is likely to be misplaced."""
    for name in list(used):
        while name is not None and (name := outline.entries[name].parent) not in used:
            used.add(name)
    idle = [name for name, entry in given.entries.items() if name not in used and entry.settings]
    users = set(trace.jobs["user"])
    if by_user and any(given.entries[name].is_user or given.entries[name].parent for name in idle):
        cause = "With --fair-among users, a user is not in the log's teams, so"
    else:
        idle = [name for name in idle if not given.is_slurms and (given.entries[name].is_user or name in users)]
        cause = "A user in a team is named team/user, below that team, and"
    if idle:
        outline.warnings.append(f"{cause} these entries of {given.file} apply to no job: {listing(idle, 10)}.")


def _by_cluster_type(outline: Outline, team: str, setting: str, cluster: list[str]) -> dict[str, float]:
    """A quota or a limit by type, under the cluster's own names for the types."""
    entry, counts = outline.entries[team], dict[str, float]()
    for key, count in entry.settings[setting].items():
        name = key.strip().lower()
        meant = [name] if name == "all" else gpu_types.satisfying(name, cluster)
        what = f"team {show(team)}: {setting} names the GPU type {show(key)}"
        if not meant and (outline.is_slurms or gpu_names.is_gpu(name)):
            outline.notes.append(f"In {outline.file}, {what}, which this cluster does not have.")
        elif len(meant) != 1:
            which = f"which could be any of {listing(meant)}" if meant else f"but the cluster's are {listing(cluster)}"
            raise located(outline.file, f"{what}, {which}", entry.line)
        elif meant[0] in counts and outline.is_slurms:
            counts[meant[0]] += count
            outline.notes.append(f"In {outline.file}, {what}, which is {meant[0]} once more. The two were added up.")
        elif meant[0] in counts:
            raise located(outline.file, f"{what}, which is {meant[0]} once more", entry.line)
        else:
            counts[meant[0]] = count
    return counts


def _teams_of_jobs(trace: Trace, outline: Outline, by_user: bool, is_closed: bool) -> tuple[Ints, list[str | None]]:
    """For each job, its place in a list of teams. The outline gains users, and teams too unless it `is_closed`."""
    jobs = trace.jobs
    has_teams, has_users = (bool((jobs[column] != "").any()) for column in ("team", "user"))
    if not (by_user or has_teams) and has_users and (not is_closed or jobs["user"].isin(outline.entries).any()):
        by_user = True
        outline.warnings.append(f"{trace.name} names no teams, so each user is one. `--columns team=NAME` names them.")
    if not (has_users if by_user else has_teams):
        kind, other = ("user", "") if by_user else ("team", ", or give --fair-among users" * has_users)
        raise located(trace.name, f"names no {kind} for any job. Name the column with --columns {kind}=NAME{other}")

    pair_of, pairs = pd.factorize(pd.MultiIndex.from_frame(jobs[["team", "user"]]), sort=True)
    spelt = {name.casefold(): name for name in outline.entries} | {name: name for name in outline.entries}
    names: list[str | None] = []
    logged_teams = {spelt.get(team) or spelt.get(team.casefold()) for team, _ in pairs}
    for place, (team, user) in enumerate(pairs):
        known = spelt.get(team) or spelt.get(team.casefold())
        if by_user or not team:
            is_own_team = user and (by_user or user in outline.entries)
            names.append(_added(outline, user, None, is_user=True) if is_own_team else None)
        elif not known and outline.is_slurms and team == ROOT_ACCOUNT:
            names.append(_added(outline, f"{team}/{user}", None, is_user=True) if user else None)
        elif not known and is_closed:
            cause = f"the team {show(team)} is not in {outline.file}, which has {listing(outline.entries, 10)}"
            trace.refuse(pair_of == place, "team", cause)
        else:
            names.append(
                _within(outline, known or _added(outline, team, None, is_user=False), team, user, logged_teams)
            )
    return pair_of, names


def _within(outline: Outline, team: str, logged_as: str, user: str, logged_teams: set[str | None]) -> str:
    """The user's own team within this one. A team that serves its jobs in order makes no difference between users."""
    own = _listed_user(outline, team, logged_as, user) or f"{team}/{user}"
    if entry := outline.entries.get(own):
        if not outline.is_slurms and not outline.is_below(own, team):
            cause = (
                f"{show(own)} is the user {show(user)} in the team {show(team)}, so it belongs in that team's `teams`"
            )
            raise located(outline.file, cause, entry.line)
        return own
    entry = outline.entries.get(user)
    if entry and entry.parent == team and user not in logged_teams and not outline.is_slurms:
        entry.is_user = True  # The file names the user without `team/`.
        return user
    if not user or outline.entries[team].is_user or outline.entries[team].settings.get("order") == "fifo":
        return team
    return _added(outline, own, team, is_user=True)


def _listed_user(outline: Outline, team: str, logged_as: str, user: str) -> str | None:
    """The user's entry, under the team's name as the outline or as the log spells it."""
    return next((name for name in (f"{team}/{user}", f"{logged_as}/{user}") if name in outline.entries), None)


def _added(outline: Outline, name: str, parent: str | None, is_user: bool) -> str:
    if name not in outline.entries:
        outline.add(name, Entry(parent, {}, is_user=is_user))
    return name
