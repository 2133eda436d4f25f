"""Puts each job of a workload in a team, and keeps it off the GPU types on which a limit could never hold it."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_cs._config.files.place import located
from soroush_cs._config.teams.membership import added, use_cluster_types, user_in
from soroush_cs._config.teams.outline import Outline
from soroush_cs._config.teams.slurm import SLURMS_ROOT
from soroush_cs._support.checks import listing, show
from soroush_cs._support.types import Ints
from soroush_cs._support.words import counted

from .sharing import Sharing
from .trace import Trace
from .workload import Workload


def among(workload: Workload, fair_among: str, given: Outline | None) -> Workload:
    """The workload, shared among "users" or "teams". Without a `given` tree, the log's teams all count alike."""
    trace, types = workload.trace, list(workload.cluster.gpus)
    outline = copy.deepcopy(given) if given else Outline(trace.name)
    use_cluster_types(outline, types)
    pair_of, names = _teams_of_jobs(trace, outline, fair_among == "users", is_closed=given is not None)

    if given:
        _warn_of_idle_settings(given, outline, set(names), trace, fair_among == "users")
    tree = outline.tree(types)
    group = np.array([tree.group_of[name] for name in names], np.int64)[pair_of]
    users = frozenset(name for name, entry in outline.entries.items() if entry.is_user)
    sharing = Sharing(fair_among, tree, np.array(names, object)[pair_of], group, users)
    if rootless := int((group == tree.group_of[None]).sum()):
        who = "user" if fair_among == "users" else "team"
        outline.notes.append(f"{counted(rootless, 'job')} had no {who}. Together they count as one more, of weight 1.")
    warnings = [*outline.warnings, tree.overbooking(np.array(list(workload.cluster.gpus.values()), np.float64))]
    return replace(
        workload,
        sharing=sharing,
        runs_on=workload.runs_on & (workload.workers[:, None] <= tree.widest(tree.limit)[group]),
        notes=(*workload.notes, *outline.notes, sharing.in_words()),
        warnings=(*workload.warnings, *filter(None, warnings)),
    )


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
            names.append(added(outline, user, None, is_user=True) if is_own_team else None)
        elif not known and outline.is_slurms and team == SLURMS_ROOT:
            names.append(added(outline, f"{team}/{user}", None, is_user=True) if user else None)
        elif not known and is_closed:
            cause = f"the team {show(team)} is not in {outline.file}, which has {listing(outline.entries, 10)}"
            trace.refuse(pair_of == place, "team", cause)
        else:
            names.append(user_in(outline, known or added(outline, team, None, is_user=False), team, user, logged_teams))
    return pair_of, names
