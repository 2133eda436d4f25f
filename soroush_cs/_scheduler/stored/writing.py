"""Writes a scheduler's state."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._model.servers import as_dict
from ..board import Board
from ..learning.stored import written_job, written_kinds
from ..plan import JobId, Seat
from ..rebuild import compacted
from ..records import AVERAGE_HISTORY, BALANCE_HISTORY, ENDING_HISTORY, NOBODY
from ..request import Request
from ..roster import Roster
from ..seating import Seating
from .format import CLOCK, COUNTS, FREE, GPU_TYPE, JOB, TEAM, VERSION, WITH_TEAMS


def written(
    roster: Roster, seating: Seating, new: int, allocator: str, options: Mapping[str, Any], hint: Any
) -> dict[str, Any]:
    """Jobs are listed in order of arrival, and refer to each other by their places in that list."""
    board, settings = compacted(roster.board, roster.numbers()), roster.settings
    clock, servers, learner = board.clock[0], board.servers, roster.adapter.learner
    loads = enumerate(servers[["others_gpus", "others_cores", "others_memory"]].tolist())
    balances = [_of(balance, BALANCE_HISTORY) for balance in board.balances]
    state = {
        "version": VERSION,
        "servers": [_plain(as_dict(entry)) for entry in roster.servers],
        "allocator": allocator,
        "options": _plain(options),
        "round_s": settings.round_s,
        "leeway": settings.leeway,
        "restart_cost_s": settings.restart_cost_s,
        "reallocate_after_s": None if settings.reallocate_early else settings.reallocate_after_s,
        "rules": roster.site.rules.to_dict(),
        "typical_speeds": dict(learner.typical),
        "measurements": written_kinds(learner),
        "balances": [[place, own] for place, own in enumerate(balances) if any(own.values())],
        "down": np.flatnonzero(servers["down"]).tolist(),
        "not_accepting": np.flatnonzero(~servers["accepting"]).tolist(),
        "others": [[server, *load] for server, load in loads if any(load)],
        "jobs": [
            _job(board, place, job_id, request, seating.running.get(job_id))
            | {"learned": written_job(learner.subjects[job_id]) if job_id in learner.subjects else None}
            for place, (job_id, request) in enumerate(roster.requests.items())
        ],
        "clock": _of(clock, (*CLOCK, *COUNTS)),
        "queue": board.queue[: clock["queued"]].tolist(),
        "pauses": [_of(kind, GPU_TYPE) for kind in board.gpu_types],
        "lost": list(seating.lost),
        "left": [[job_id, list(where)] for job_id, where in seating.left.items()],
        "endings": [_of(ending, ENDING_HISTORY) for ending in board.endings[: clock["endings"]]],
        "run_times": [_of(average, AVERAGE_HISTORY) for average in board.averages[board.averages["jobs"] > 0]],
        "new": new,  # So many of the last jobs were submitted since the last step.
        # The order of the servers and the rounding of what they have free settle ties between them.
        "packing": {"order": board.open_servers.tolist()}
        | {field: np.where(np.isfinite(servers[field]), servers[field], 0).tolist() for field in FREE},
        "hint": _written_hint(hint),
    }
    if roster.tree:
        teams = roster.tree.teams.to_dict(), settings.half_life_s or None, [_of(team, TEAM) for team in board.teams]
        state |= dict(zip(WITH_TEAMS, teams, strict=True))
    return state


def _written_hint(hint: Any) -> Any:
    if isinstance(hint, dict):
        return {str(rank): _written_hint(own) for rank, own in hint.items()}
    return hint and [[None if part is None else np.asarray(part).tolist() for part in each] for each in hint]


def _job(board: Board, place: int, job_id: JobId, request: Request, seat: Seat | None) -> dict[str, Any]:
    job = board.jobs[place]
    return {
        "id": job_id,
        **{name: _as_in_json(value) for name, value in request.arguments().items()},
        "size": int(job["workers"]) if job["most_workers"] else None,
        "running_on": seat and list(seat.servers),
        "fractions": board.fraction[place].tolist(),
        "gave_way_to": None if job["gave_way_to"] == NOBODY else int(job["gave_way_to"]),
        **_of(job, JOB),
    }


def _as_in_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _as_in_json(own) for key, own in value.items()}
    return list(value) if isinstance(value, tuple) else value


def _of(record: Any, fields: Iterable[str]) -> dict[str, Any]:
    return _plain({field: record[field] for field in fields})


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """A time that never was is stored as None."""
    items = {key: value.item() if isinstance(value, np.generic) else value for key, value in values.items()}
    return {key: None if value == -np.inf else value for key, value in items.items()}
