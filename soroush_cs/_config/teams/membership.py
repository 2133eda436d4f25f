"""Finds the place of a team and a user in an outline, and gives its limits the cluster's names for GPU types."""

from ..._support.checks import listing, show
from ..files.place import located
from ..speeds import gpu_names, gpu_types
from .outline import Entry, Outline
from .slurm import SLURMS_ROOT


def use_cluster_types(outline: Outline, types: list[str]) -> None:
    """Put the cluster's own names for GPU types into quotas and limits."""
    for name, entry in outline.entries.items():
        for setting in ("quota", "limit"):
            if isinstance(entry.settings.get(setting), dict):
                entry.settings[setting] = _by_cluster_type(outline, name, setting, types)


def joined(outline: Outline, team: str, user: str) -> str:
    """The team of a live job of this user, who may be in no `team`. The outline gains whatever it lacks."""
    if not team:
        return added(outline, user, None, is_user=True)
    known = (
        team if team in outline.entries else next((n for n in outline.entries if n.casefold() == team.casefold()), "")
    )
    if not known and outline.is_slurms and team == SLURMS_ROOT:
        return added(outline, f"{team}/{user}", None, is_user=True)
    # A user's entry counts even if it is in the wrong place, since one job must not stop the sharing of a live cluster.
    if own := _listed_user(outline, known or team, team, user):
        return own
    return user_in(outline, known or added(outline, team, None, is_user=False), team, user, set())


def _by_cluster_type(outline: Outline, team: str, setting: str, cluster: list[str]) -> dict[str, float]:
    """A quota or a limit by type, under the cluster's own names for the types."""
    entry, counts = outline.entries[team], dict[str, float]()
    for key, count in entry.settings[setting].items():
        name = key.strip().lower()
        meant = [name] if name == "all" else gpu_types.satisfying(name, cluster)
        what = f"team {show(team)}: {setting} names the GPU type {show(key)}"
        if not meant and (outline.is_slurms or gpu_names.is_gpu(name) or gpu_names.slice_of(name)):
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


def user_in(outline: Outline, team: str, logged_as: str, user: str, logged_teams: set[str | None]) -> str:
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
    return added(outline, own, team, is_user=True)


def _listed_user(outline: Outline, team: str, logged_as: str, user: str) -> str | None:
    """The user's entry, under the team's name as the outline or as the log spells it."""
    return next((name for name in (f"{team}/{user}", f"{logged_as}/{user}") if name in outline.entries), None)


def added(outline: Outline, name: str, parent: str | None, is_user: bool) -> str:
    """The name, which the outline gains if it lacks it."""
    if name not in outline.entries:
        outline.add(name, Entry(parent, {}, is_user=is_user))
    return name
