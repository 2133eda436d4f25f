"""Says in words why a job runs or waits."""

import numpy as np

from .._model.site.limits import widest_under
from .._support.checks import show
from . import calls
from .board import Board
from .records import FOR_BETTER_TYPE, FOR_GPUS, FOR_RESERVED_SERVERS, NOBODY, NOWHERE
from .roster import Roster
from .urgency import OVERDUE

_NEXT_STEP = "It waits for the next step."
_NO_TEAM_SHARE = (
    "It has no share now. Other teams' quotas come first, as do earlier jobs in a fifo team and jobs that cannot be "
    "preempted."
)


def reason_for(roster: Roster, number: int, is_new: bool, short_by: float, owed: float, urgency: float) -> str:
    """As of the last step. A job `is_new` if it was submitted since."""
    board = roster.board
    job = board.jobs[number]
    if job["seated"] != NOWHERE:
        return _why_running(roster, number)
    if is_new:
        return _NEXT_STEP
    if limit := _limit_in_the_way(roster, number, if_empty=True):
        return f"It is wider than the {limit}."
    if is_shut_out(board, number, less_pinned=False):
        return "It has no share now: its servers are down, take no new jobs, or are held by other work."
    reservation = _reservation_of(roster, number)
    if limit := _limit_in_the_way(roster, number, if_empty=False):
        turns = ", so it takes turns with the other jobs under that limit" * bool(job["promised_speed"])
        return f"The {limit} has no room for it now{turns}.{reservation}"
    if not job["preemptible"]:
        lost = "A job of a higher tier took its GPUs. " * bool(job["lost_progress"])
        return lost + _why_queued(roster, number) + reservation
    if is_shut_out(board, number, less_pinned=True):
        return f"It has no share now: its servers are held by jobs that cannot be preempted.{reservation}"
    return _why_no_turn(roster, number, short_by, owed, urgency) + reservation


def is_shut_out(board: Board, number: int, less_pinned: bool) -> bool:
    """Whether the servers that take jobs would have no room for this one if no job ran, or only the pinned."""
    room = np.zeros(len(board.gpu_types))
    calls.count_room_beside(board, number, less_pinned, np.zeros((len(board.servers), 3)), room)
    return not (room[board.speed[number] > 0] >= board.jobs["workers"][number]).any()


def _why_running(roster: Roster, number: int) -> str:
    job = roster.board.jobs[number]
    if not job["preemptible"] and job["if_preempted"]:
        return "It runs to its end, unless a job of a higher tier needs its GPUs."
    if not job["preemptible"]:
        return "It runs to its end, since it cannot be preempted."
    if job["is_pinned"]:
        return "It runs on a server that takes no new jobs, and is left there."
    if job["most_workers"]:
        share = f"Its share is {job['allocated_share']:.3g} average GPUs" if job["has_share"] else "It has no share yet"
        return f"It runs on {job['workers']:,} of {show(roster.gpu_types[job['seated']])}. {share}."
    if roster.board.fraction[number, job["seated"]]:
        return f"It runs on {show(roster.gpu_types[job['seated']])}, where it has a share."
    return f"It has no share on {show(roster.gpu_types[job['seated']])}, and runs there until another job is due."


def _limit_in_the_way(roster: Roster, number: int, if_empty: bool) -> str | None:
    """If the job's limits keep it off all GPU types, now or even if no job ran: the one that does so on most."""
    board, limits = roster.board, roster.site.limits
    job, usable = board.jobs[number], board.speed[number] > 0
    if not (rows := limits.rows_from(job["limit"])):
        return None
    rooms = (np.array(limits.rows[row].most) if if_empty else board.limit_room[row] for row in rows)
    widest = np.array([widest_under(limits.rows[row], room) for row, room in zip(rows, rooms, strict=True)])
    blocks = widest[:, usable] < job["workers"]
    return limits.rows[rows[blocks.sum(axis=1).argmax()]].name if blocks.any(axis=0).all() else None


def _reservation_of(roster: Roster, number: int) -> str:
    job = roster.board.jobs[number]
    if not job["has_reservation"]:
        return ""
    if job["reserved_type"] == NOWHERE:
        return " It has a reservation under the limit."
    return f" It has a reservation on its {show(roster.gpu_types[job['reserved_type']])} servers."


def _why_queued(roster: Roster, number: int) -> str:
    job = roster.board.jobs[number]
    if is_shut_out(roster.board, number, less_pinned=True):
        return "Jobs that cannot be preempted leave it no room."
    if not calls.fits_idle(roster.board, number):
        limit = ", within the limits on it" * bool(job["limit"])
        return f"No idle GPUs can hold it{limit}."
    if job["patient_until"] > roster.board.clock["now"][0]:
        return "Idle GPUs could hold it only on more servers than it needs, where it is slower, so it waits a while."
    if job["waits_for"] == FOR_BETTER_TYPE:
        return "It leaves idle GPUs alone, since it should end sooner on a faster type that it waits for."
    if job["waits_for"] == FOR_GPUS or (rival := _rival_of(roster, number)) is None:
        return _NEXT_STEP
    what = "they are" if job["waits_for"] == FOR_RESERVED_SERVERS else "the room under a limit on it is"
    return f"Idle GPUs could hold it, but {what} reserved for job {rival}, which it might delay."


def _rival_of(roster: Roster, number: int) -> str | None:
    rival = roster.board.jobs["gave_way_to"][number]
    return show(roster.ids[rival]) if rival != NOBODY and roster.board.jobs["is_present"][rival] else None


def _why_no_turn(roster: Roster, number: int, short_by: float, owed: float, urgency: float) -> str:
    board = roster.board
    job, clock = board.jobs[number], board.clock[0]
    if not job["has_share"]:
        return "No idle GPUs can hold it, and it has its first share from the next allocation."
    if not job["promised_speed"]:
        is_stale = not roster.tree or roster.site.has_rules
        is_stale = is_stale or (clock["room_changed"] and not board.teams["is_fifo"][job["team"]])
        return "No idle GPUs can hold it, and it had no share in the last allocation." if is_stale else _NO_TEAM_SHARE
    if roster.tree and owed >= 0 and board.teams["share"][job["team"]] >= board.teams["planned"][job["team"]]:
        return "Its team has all of its share in other jobs, and it takes turns with those."
    gave_way = f"It gave way to job {rival}. " if (rival := _rival_of(roster, number)) else ""
    if urgency > OVERDUE:
        has_other_rules = (
            roster.tree
            or roster.site.has_rules
            or clock["unpreemptible"]
            or (board.jobs["restart_cost_s"][roster.numbers()] >= roster.settings.round_s).any()
        )
        if number in board.queue[: clock["overdue"]] and not has_other_rules:
            return f"{gave_way}It is due, but the GPUs that it needs are held by jobs that are about as far behind."
        return f"{gave_way}It is due, but no idle GPUs can hold it. It claims others when the next round begins."
    if owed < 0 < short_by:
        return f"{gave_way}Whole jobs cannot use all that was shared out, and it has had its part of the rest."
    if owed < 0:
        return f"{gave_way}It has had more than its share so far."
    return f"{gave_way}It is behind, but not yet by enough to be worth another job's restart."
