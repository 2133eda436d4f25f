"""Says in words why a job runs or waits."""

import numpy as np

from .._support.checks import show
from .carry import job_figures
from .plan import JobStatus
from .records import NOBODY, NOWHERE
from .roster import Roster
from .urgency import OVERDUE

_AT_LIMIT = "The limit of team {} has no room for it now, so it takes turns with the other jobs under that limit."
_LIMIT_RESERVED = "Jobs that cannot be preempted fill the limit of team {}. No other such job starts under it first."
_NO_TEAM_SHARE = (
    "It has no share now. Other teams' quotas come first, as do earlier jobs in a fifo team and jobs that cannot be "
    "preempted; or its servers are down."
)


def status_of(roster: Roster, number: int, is_new: bool) -> JobStatus:
    """As of the last step. A job `is_new` if it was submitted since."""
    promised, received, owed, urgency = job_figures(roster, np.array([number]))[0].tolist()
    fractions = dict(zip(roster.gpu_types, roster.board.fraction[number].tolist(), strict=True))
    if roster.board.jobs["seated"][number] != NOWHERE:
        reason = _why_running(roster, number)
    elif is_new:
        reason = "It waits for the next step."
    else:
        cause = _why_by_teams(roster, number, owed) or _why_no_share(roster, number)
        reason = cause or _why_waiting(roster, number, promised - received, owed, urgency)
        if not any(fractions.values()) and _has_closed_servers(roster, number):
            reason += " Some servers that it could use take no new jobs, or are held by other work."
    return JobStatus(fractions, promised, received, owed, reason)


def _has_closed_servers(roster: Roster, number: int) -> bool:
    board, servers = roster.board, roster.board.servers
    has_load = servers["others_gpus"] + servers["others_cores"] + servers["others_memory"] > 0
    could_use = board.allowed[board.jobs["allowed"][number]] & (board.speed[number] > 0)[servers["gpu_type"]]
    return bool((could_use & (has_load | ~servers["accepting"])).any())


def _why_running(roster: Roster, number: int) -> str:
    job = roster.board.jobs[number]
    if not job["preemptible"]:
        return "It runs to its end, since it cannot be preempted."
    if job["is_pinned"]:
        return "It runs on a server that takes no new jobs, and is left there."
    if roster.board.fraction[number, job["seated"]]:
        return f"It runs on {show(roster.gpu_types[job['seated']])}, where it has a share."
    return f"It has no share on {show(roster.gpu_types[job['seated']])}, and runs there until another job is due."


def _why_by_teams(roster: Roster, number: int, owed: float) -> str | None:
    board, tree = roster.board, roster.tree
    if not tree:
        return None
    job, usable = board.jobs[number], board.speed[number] > 0
    is_reserver = number == board.clock["reserver"][0]
    at_limit = _LIMIT_RESERVED if is_reserver and board.teams["is_reserved"].any() else _AT_LIMIT
    for limits, why in ((tree.limit, "It is wider than the limit of team {}."), (board.team_room, at_limit)):
        if (tree.widest(limits)[job["team"]][usable] < job["workers"]).all():
            nodes = tree.above(job["team"])  # The one to name is in the way on most of its GPU types.
            blocks = np.minimum(limits[nodes, :-1], limits[nodes, -1:])[:, usable] < job["workers"]
            node = nodes[blocks.sum(axis=1).argmax()]
            return why.format(show(tree.names[node]))
    if job["has_share"] and not job["promised_speed"] and not is_reserver:
        return _NO_TEAM_SHARE
    team = board.teams[job["team"]]
    if job["promised_speed"] and owed >= 0 and team["share"] >= team["planned"]:
        return "Its team has all of its share in other jobs, and it takes turns with those."
    return None


def _why_no_share(roster: Roster, number: int) -> str | None:
    job, clock = roster.board.jobs[number], roster.board.clock[0]
    if not job["has_share"]:
        return "No idle GPUs can hold it, and it has its first share from the next allocation."
    if number == clock["reserver"] and clock["reserved_type"] != NOWHERE:
        reserved = show(roster.gpu_types[clock["reserved_type"]])
        return f"Jobs that cannot be preempted leave it no room. No later one starts on its {reserved} servers first."
    if job["promised_speed"]:
        return None
    is_later = NOBODY != clock["reserver"] < number and clock["reserved_type"] != NOWHERE
    if is_later and not job["preemptible"] and roster.board.speed[number, clock["reserved_type"]]:
        reserver = show(roster.ids[clock["reserver"]])
        return f"It has no share now: its servers are reserved for job {reserver}, or are down or held for good."
    return "It has no share now: its servers are down, or held by jobs that cannot be preempted."


def _why_waiting(roster: Roster, number: int, short_by: float, owed: float, urgency: float) -> str:
    job = roster.board.jobs[number]
    rival = job["gave_way_to"]
    gave_way = (
        f"It gave way to job {show(roster.ids[rival])}. "
        if rival != NOBODY and roster.board.jobs["is_present"][rival]
        else ""
    )
    if urgency > OVERDUE:
        return f"{gave_way}It is due, but the GPUs that it needs are held by jobs that are about as far behind."
    if owed < 0 < short_by:
        return f"{gave_way}Whole jobs cannot use all that was shared out, and it has had its part of the rest."
    if owed < 0:
        return f"{gave_way}It has had more than its share so far."
    return f"{gave_way}It is behind, but not yet by enough to be worth another job's restart."
