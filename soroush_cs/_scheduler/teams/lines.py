"""Lines up the jobs that could start on idle GPUs, so that the next is always from the team that has least."""

from ..._support.jit import inlined, scalar
from ..._support.types import Record
from ..board import Board
from ..records import NOBODY, ROOT
from .ledger import team_owed


@scalar
def clear_lines(board: Board) -> None:
    """Empty them all."""
    board.teams[ROOT].in_line, board.teams[ROOT].first_in_line = 0, NOBODY
    for at in range(board.clock[0].live_teams):
        team = board.teams[board.live_teams[at]]
        team.in_line, team.first_in_line = 0, NOBODY


@scalar
def put_last(board: Board, number: int) -> None:
    """Put the job at the end of its team's line. A team with teams below it has a line of those."""
    job, node = board.jobs[number], board.jobs[number].team
    if board.teams[node].in_line:
        board.jobs[board.teams[node].last_in_line].next_in_line = number
    else:
        board.teams[node].first_in_line = number
    job.next_in_line, board.teams[node].last_in_line = NOBODY, number
    while node != ROOT:
        team = board.teams[node]
        if not team.in_line:
            team.next_in_line, board.teams[team.parent].first_in_line = board.teams[team.parent].first_in_line, node
        team.in_line, node = team.in_line + 1, team.parent
    board.teams[ROOT].in_line += 1


@scalar
def take_next(board: Board) -> int:
    """Take a job out of the lines, of which there must be one. From the root down, the neediest team is chosen."""
    node = ROOT
    while board.teams[node].end > node + 1:
        board.teams[node].in_line -= 1
        child, best = board.teams[node].first_in_line, NOBODY
        while child != NOBODY:
            if board.teams[child].in_line and (
                best == NOBODY or _goes_before(board, board.teams[child], board.teams[best])
            ):
                best = child
            child = board.teams[child].next_in_line
        node = best
    team = board.teams[node]
    number = team.first_in_line
    team.in_line, team.first_in_line = team.in_line - 1, board.jobs[number].next_in_line
    return number


@inlined
def _goes_before(board: Board, one: Record, other: Record) -> bool:
    """This is the order of the definition: those below their quotas first, and then by how full they are."""
    if _is_below_quota(one) != _is_below_quota(other):
        return _is_below_quota(one)
    fuller = _fullness(board, one) - _fullness(board, other)
    if fuller:
        return fuller < 0
    return one.served_at < other.served_at if one.served_at != other.served_at else one.end < other.end


@inlined
def _is_below_quota(team: Record) -> bool:
    return team.share < team.quota * (1 - 1e-3)


@inlined
def _fullness(board: Board, team: Record) -> float:
    """What it holds, as a part of its quota; or beyond that, for each unit of its weight.

    Half a GPU is added, so that of two teams that hold nothing the one with more weight goes first. What the team is
    owed is taken off, up to the worth of two jobs.
    """
    owed, most = team_owed(board, team), 2 * max(team.widest, 1.0)
    share = team.share + 0.5 - most * owed / (abs(owed) + most * board.settings[0].round_s)
    return share / team.quota if _is_below_quota(team) else (share - team.quota) / team.weight


@scalar
def note_served(board: Board, number: int) -> None:
    """Of teams that rank alike, the one that has waited longest for a start goes first."""
    node = board.jobs[number].team
    while node != ROOT:
        board.teams[node].served_at, node = board.clock[0].now, board.teams[node].parent
