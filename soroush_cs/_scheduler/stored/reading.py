"""Reads a scheduler's state, and checks that its parts agree."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._model.servers import FIELDS, SITE_FIELDS, Servers
from ..._model.teams.spec import Teams
from ..._support.checks import array, mapping, number, show
from ..._support.errors import InputError
from .. import calls
from ..board import Board, revive_teams
from ..carry import ROUNDING
from ..learning.stored import read_job, read_kinds
from ..plan import JobId, Load
from ..records import AVERAGE, AVERAGE_HISTORY, BALANCE_HISTORY, ENDING_HISTORY, NOWHERE, Fields
from ..request import ARGUMENTS, checked_id, checked_request, flag, server_number, server_numbers
from ..roster import Roster
from ..seating import Seating
from .format import CLOCK, COUNTS, FREE, GPU_TYPE, JOB, SETTINGS, TEAM, fields, listed, upgraded

_NEVER, _LARGEST = -math.inf, 1e150
_TIMES = (
    "credited_at",
    "planned_at",
    "now",
    "began",
    "round_end",
    "allocated_at",
    "paused_at",
    "served_at",
    "quota_due_at",
    "settled_at",
)
_OF_A_JOB = ("size", "learned", "running_on", "fractions", "gave_way_to")
_SIGNED = ("owed", "drift", "surplus_rate", "resting_below", "unallocated", "reserved_type", *FREE)


class Document:
    """A state that is being read. Any fault raises `InputError`."""

    def __init__(self, state: Any) -> None:
        self._state = upgraded(state)

    def servers(self) -> list[Servers]:
        """The cluster."""
        entries = [mapping(entry, "servers") for entry in listed(self._state["servers"], "servers")]
        return [
            Servers(**fields(one, "servers", [*FIELDS, *(key for key in SITE_FIELDS if key in one)])) for one in entries
        ]

    def arguments(self) -> dict[str, Any]:
        """The other arguments of `Scheduler`."""
        state, teams = self._state, {}
        options = mapping(state["options"], "options")
        for name in options:
            if not isinstance(name, str) or name in (
                "self",
                "servers",
                "teams",
                "half_life_s",
                "rules",
                "typical_speeds",
                *SETTINGS,
            ):
                raise InputError(f"options has the unknown key {show(name)}")
        if "teams" in state:
            teams = {"teams": Teams.from_dict(state["teams"]), "half_life_s": state["half_life_s"]}
        return {**{key: state[key] for key in (*SETTINGS, "rules", "typical_speeds")}, **teams, **options}

    def restore(self, roster: Roster, seating: Seating) -> tuple[set[JobId], Any]:
        """Fill a roster that has no jobs. Returns the jobs that came since the last step, and the allocator's hint."""
        state, jobs = self._state, listed(self._state["jobs"], "jobs")
        self._restore_servers(roster, seating)
        _submit_again(roster, seating, jobs)
        read_kinds(roster.adapter.learner, state["measurements"], "measurements")
        board = roster.board
        self._restore_clock(board, len(jobs))
        self._restore_pauses(board)
        if roster.tree:
            self._restore_teams(board)
        for place, given in _tuples(state["balances"], "balances", 2):
            balance = board.balances[_place(place, "balances", len(board.balances))]
            _copy(fields(given, "balances", BALANCE_HISTORY), balance, BALANCE_HISTORY, "balances")
        for place, job in enumerate(jobs):
            _restore_job(roster, place, job, len(jobs))
        calls.resume(board)
        self._restore_queue(board, len(jobs))
        self._restore_packing(board)
        self._restore_run_times(roster)
        seating.lost = dict.fromkeys(map(roster.known, listed(state["lost"], "lost")))
        if not seating.running.keys().isdisjoint(seating.lost):
            raise InputError("lost names a job that runs")
        for job_id, servers in _tuples(state["left"], "left", 2):
            seating.left[roster.known(job_id)] = tuple(server_numbers(servers, "left", roster.server_count))
        return set(roster.ids[len(jobs) - _place(state["new"], "new", len(jobs) + 1) :]), _read_hint(state["hint"])

    def _restore_servers(self, roster: Roster, seating: Seating) -> None:
        state, count = self._state, roster.server_count
        for server in server_numbers(state["down"], "down", count):
            calls.set_up(roster.board, server, False)
        for server in server_numbers(state["not_accepting"], "not_accepting", count):
            calls.set_accepting(roster.board, server, False)
        for server, *amounts in _tuples(state["others"], "others", 4):
            seating.check_load(server := server_number(server, "others", count), load := Load(*amounts))
            seating.set_others(server, load)

    def _restore_clock(self, board: Board, jobs: int) -> None:
        clock, given = board.clock[0], fields(self._state["clock"], "clock", (*CLOCK, *COUNTS))
        _copy(given, clock, CLOCK, "clock")
        for field in COUNTS:
            clock[field] = _place(given[field], f"clock: {field}", jobs + 1)
        has_begun = clock["began"] != _NEVER
        if has_begun == (clock["now"] == _NEVER) or max(clock["began"], clock["allocated_at"]) > clock["now"]:
            raise InputError("clock: its times are out of order")
        if clock["round_end"] > clock["now"] + 2 * board.settings["round_s"][0]:
            raise InputError("clock: round_end is more than a round away")
        if clock["credited_at"] > clock["now"]:
            raise InputError("clock: credited_at is later than now")

    def _restore_run_times(self, roster: Roster) -> None:
        endings = listed(self._state["endings"], "endings")
        roster.make_room_for_endings(len(endings))
        board = roster.board
        for given, ending in zip(endings, board.endings, strict=False):
            _copy(fields(given, "endings", ENDING_HISTORY), ending, ENDING_HISTORY, "endings")
            if ending["pace"] and not _NEVER < ending["settled_at"] <= board.clock["now"][0]:
                raise InputError("endings: a time does not agree with the clock")
        board.clock["endings"], average = len(endings), np.zeros(1, AVERAGE)[0]
        for given in listed(self._state["run_times"], "run_times"):
            _copy(fields(given, "run_times", AVERAGE_HISTORY), average, AVERAGE_HISTORY, "run_times")
            board.averages[average["key"] % len(board.averages)] = average

    def _restore_pauses(self, board: Board) -> None:
        pauses = listed(self._state["pauses"], "pauses")
        if len(pauses) != len(board.gpu_types):
            raise InputError("pauses must have an entry for each GPU type")
        for given, kind in zip(pauses, board.gpu_types, strict=True):
            _copy(fields(given, "pauses", GPU_TYPE), kind, GPU_TYPE, "pauses")
            if kind["paused_at"] > board.clock["now"][0]:
                raise InputError("pauses: a time is later than the clock's")

    def _restore_teams(self, board: Board) -> None:
        accounts, teams = listed(self._state["team_accounts"], "team_accounts"), board.teams
        if len(accounts) != len(teams):
            raise InputError("team_accounts does not agree with teams")
        for given, team in zip(accounts, teams, strict=True):
            _copy(fields(given, "team_accounts", TEAM), team, TEAM, "team_accounts")
        is_unsettled = (teams["settled_at"] == _NEVER) & (
            (teams["drift"] != 0) | (teams["use"] + teams["use_rate"] > 0)
        )
        is_unsettled &= board.clock["now"][0] != _NEVER
        if (teams["settled_at"] > board.clock["now"][0]).any() or is_unsettled.any() or (teams["weight"] < 1e-30).any():
            raise InputError("team_accounts: a weight is 0, or a time does not agree with the clock")
        revive_teams(board)

    def _restore_queue(self, board: Board, jobs: int) -> None:
        clock, queue = board.clock[0], [_place(job, "queue", jobs) for job in listed(self._state["queue"], "queue")]
        if len(set(queue)) < len(queue) or not clock["overdue"] <= clock["ranked"] <= len(queue):
            raise InputError("queue repeats a job, or is shorter than clock says")
        board.queue[: len(queue)], clock["queued"], board.jobs["is_queued"] = queue, len(queue), False
        board.jobs["is_queued"][queue] = True
        rests = (board.jobs["seated"] == NOWHERE) & board.jobs["preemptible"] & ~board.jobs["is_queued"]
        if rests[:jobs].any() and not clock["has_resting"]:
            raise InputError("queue lacks a job that waits")

    def _restore_packing(self, board: Board) -> None:
        servers, given = board.servers, fields(self._state["packing"], "packing", ("order", *FREE))
        order = server_numbers(given["order"], "packing: order", len(servers))
        groups = 2 * servers["gpu_type"] + (servers["free_gpus"] <= 0)
        if len(set(order)) != len(order) or not np.array_equal(groups[order], np.sort(groups)):
            raise InputError("packing: order does not agree with the servers and the jobs on them")
        board.open_servers[:], servers["place"][order] = order, np.arange(len(order))
        for field in FREE:
            whole, what = servers[field.removeprefix("free_")], f"packing: {field}"
            free = np.array([_value(value, field, what) for value in listed(given[field], what)], np.float64)
            array(abs(free), what, (len(order),))
            binds = np.isfinite(whole)
            if (abs(free[binds] - servers[field][binds]) > 1e-9 * (whole + abs(servers[field]))[binds]).any():
                raise InputError(f"packing: {field} does not agree with the jobs that run")
            servers[field][binds] = free[binds]


def _submit_again(roster: Roster, seating: Seating, jobs: list[Any]) -> None:
    """A job's seat may be one that only `observe` would accept, so the check is for GPUs alone."""
    seats = {}
    for place, job in enumerate(jobs):
        given = fields(job, f"jobs[{place}]", ("id", *ARGUMENTS, *_OF_A_JOB, *JOB))
        if (job_id := checked_id(given["id"])) in roster.requests:
            raise InputError(f"job {show(job_id)} has already been submitted")
        request = checked_request(job_id, roster.server_count, **{name: given[name] for name in ARGUMENTS})
        roster.check(job_id, request)
        roster.add(job_id, request)
        if given["learned"] is not None:
            roster.learn_speeds_of(job_id, request)
            read_job(roster.adapter.learner.subjects[job_id], given["learned"], f"job {show(job_id)}: learned")
        if given["size"] not in (request.sizes if len(request.sizes) > 1 else (None,)):
            raise InputError(f"job {show(job_id)}: size must be one of its sizes, or null if it has only one")
        if given["running_on"] is not None:
            seats[job_id] = request._replace(needs=request.needs._replace(workers_per_pod=1)), given["running_on"]
    board, flexible = roster.board, roster.adapter.flexible
    for place, job in enumerate(jobs):
        if flexible and job["size"]:
            flexible.resize(board, place, int(job["size"]))
    for job_id, (request, servers) in seats.items():
        seating.seat(job_id, seating.checked(request, servers, f"job {show(job_id)}: running_on"), is_new_run=False)
    for index in np.flatnonzero(board.servers["usable_gpus"] - board.servers["free_gpus"] > board.servers["gpus"]):
        raise InputError(f"server {index} has no room for the jobs that run on it")


def _restore_job(roster: Roster, place: int, given: Mapping[str, Any], jobs: int) -> None:
    board, flexible = roster.board, roster.adapter.flexible
    job, where = board.jobs[place], f"job {show(given['id'])}"
    _copy(given, job, JOB, where)
    fractions = array(given["fractions"], f"{where}: fractions", (len(board.gpu_types),))
    speeds = flexible.tables.throughput[place].max(axis=0) if flexible and job["most_workers"] else board.speed[place]
    _check_flexible(job, roster.requests[given["id"]].sizes, len(speeds), where)
    if fractions.sum() > 1.001 or fractions[speeds == 0].any():
        raise InputError(f"{where}: fractions must add up to at most 1, on types where it can run")
    if max(job["settled_at"], job["seated_at"]) > max(board.clock["now"][0], 0):
        raise InputError(f"{where}: its times are later than the clock's")
    is_possible = job["minds_spread"] and job["charged_speed"] <= speeds.max()
    if job["charged_speed"] and job["charged_speed"] not in speeds and not is_possible:
        raise InputError(f"{where}: charged_speed is none of its speeds")
    clock = board.clock[0]
    fastest = max(speeds.max(), job["allocated_speed"])
    most = ROUNDING * fastest * (clock["now"] - clock["began"] if clock["began"] != _NEVER else 0)
    is_in_range = -ROUNDING * job["received"] <= job["owed"] <= ROUNDING * job["promised"]
    is_unsettled = job["settled_at"] == _NEVER and (job["charged_speed"] or fractions.any())
    if max(job["promised"], job["received"]) > ROUNDING * (job["carried"] + most) or not is_in_range or is_unsettled:
        raise InputError(f"{where}: promised, received and owed do not agree with each other and the clock")
    if not NOWHERE <= job["reserved_type"] < len(board.gpu_types):
        raise InputError(f"{where}: reserved_type is no GPU type's place")
    if job["fair_speed"] > ROUNDING * speeds.max() or (job["fair_speed"] and clock["credited_at"] == _NEVER):
        raise InputError(f"{where}: fair_speed does not agree with its speeds and the clock")
    if given["gave_way_to"] is not None:
        job["gave_way_to"] = _place(given["gave_way_to"], f"{where}: gave_way_to", jobs)
    board.fraction[place] = fractions


def _check_flexible(job: Any, sizes: tuple[int, ...], gpu_types: int, where: str) -> None:
    is_allocated = any(job[field] for field in ("allocated_speed", "allocated_share", "usual_size", "is_sized"))
    if (is_allocated and len(sizes) == 1) or job["usual_size"] not in (0, *sizes) or job["usual_type"] >= gpu_types:
        raise InputError(f"{where}: what it is allocated does not agree with its sizes and the GPU types")
    if job["seat_loss"] >= 1 or (job["seat_loss"] and not job["minds_spread"]):
        raise InputError(f"{where}: seat_loss does not agree with its spread_speed")


def _read_hint(stored: Any) -> Any:
    """A site with ranks has one for each."""
    if not isinstance(stored, Mapping):
        return _plan(stored)
    if not all(isinstance(rank, str) and re.fullmatch("[0-9]{1,9}", rank) for rank in stored):
        raise InputError("hint must be a list, or have the numbers of ranks as its keys")
    return {int(rank): _plan(own) for rank, own in stored.items()}


def _plan(stored: Any) -> Any:
    """Only `exact` leaves one. It is no more than a guess, so any numbers of the right shape will do."""
    if stored is None:
        return None
    from ..._allocators._prices.answer import Guess

    plan: list[Guess] = []
    for guess in listed(stored, "hint"):
        if len(listed(guess, "hint")) != len(Guess._fields):
            raise InputError(f"hint must have {len(Guess._fields)} parts for each stage")
        shape = (len(plan[0].prices) if plan else len(listed(guess[0], "hint")),)
        prices, true_prices = (array(part, "hint", shape) for part in guess[:2])
        watched = None if guess[3] is None else [flag(value, "hint") for value in listed(guess[3], "hint")]
        watched_array = None if watched is None else array(np.array(watched, float), "hint", shape) > 0
        plan.append(Guess(prices, true_prices, number(guess[2], "hint"), watched_array))
    return plan or None


def _copy(given: Mapping[str, Any], record: Any, kinds: Fields, where: str) -> None:
    for field, kind in kinds.items():
        value, what = given[field], f"{where}: {field}"
        value = flag(value, what) if kind is bool else _value(value, field, what)
        if kind not in (bool, float) and (value % 1 or abs(value) > np.iinfo(kind).max / 2):
            raise InputError(f"{what} must be a whole number that is not too large, not {show(given[field])}")
        record[field] = value


def _value(value: Any, field: str, what: str) -> float:
    if value is None and field in _TIMES:
        return _NEVER
    is_negative = field in _SIGNED and isinstance(value, numbers.Real) and value < 0
    if number(-value if is_negative else value, what) > _LARGEST:
        raise InputError(f"{what} is too large to be right: {show(value)}")
    return float(value)


def _tuples(value: Any, what: str, length: int) -> list[Any]:
    if any(len(listed(entry, what)) != length for entry in listed(value, what)):
        raise InputError(f"{what} must have {length} parts in each entry")
    return list(value)


def _place(value: Any, what: str, count: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value < count:
        raise InputError(f"{what} must be a whole number from 0 to {count - 1}, not {show(value)}")
    return value
