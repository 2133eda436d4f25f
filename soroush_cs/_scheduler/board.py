"""All that the scheduler knows, as arrays that compiled loops can share. `records` has their fields."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.cluster import FIT_MARGIN, Servers, gpu_types_of
from .._model.teams.tree import Tree
from .._support.types import FlagMatrix, Longs, Matrix
from .records import AVERAGE, CLOCK, ENDING, GPU_TYPE, JOB, SERVER, SETTINGS, TEAM

DEFAULT_LEEWAY = 0.1
_AVERAGES = 2**14


class Board(NamedTuple):
    """A job's number is its place in the order of arrival. Ties between jobs go to the lower number."""

    settings: Annotated[Any, SETTINGS]  # one record, which never changes
    clock: Annotated[Any, CLOCK]  # one record
    jobs: Annotated[Any, JOB]
    servers: Annotated[Any, SERVER]
    gpu_types: Annotated[Any, GPU_TYPE]
    throughput: Matrix  # jobs × GPU types: progress a second
    speed: Matrix  # the same, but 0 where the job would not fit even on empty servers
    fraction: Matrix  # jobs × GPU types: the allocation in force
    allowed: FlagMatrix  # sets of servers × servers. The first set has them all
    seats: NDArray[np.int32]
    open_servers: Longs
    active: Longs  # the jobs that are present, and those that have finished since the round began
    touched: Longs  # the jobs that were seated or unseated during this step
    queue: Longs  # the jobs that had to wait in this round, the most urgent first
    teams: Annotated[Any, TEAM]  # empty without teams
    team_room: Matrix  # what the jobs that run leave of `Tree.limit`
    live_teams: Longs  # the nodes that have jobs, or had when the last step ended
    team_widest: Matrix  # teams × GPU types: the most workers that the limits allow one job
    team_spare: Matrix  # scratch: what will be left of `team_room` when a reservation has started
    endings: Annotated[Any, ENDING]  # of the jobs that have finished since the last step
    averages: Annotated[Any, AVERAGE]  # a hash table of run times


class Settings(NamedTuple):
    """How the scheduler behaves. The fields are those of `SETTINGS`."""

    round_s: float = 360.0
    leeway: float = DEFAULT_LEEWAY
    restart_cost_s: float = 0.0
    reallocate_after_s: float = 1920.0
    reallocate_early: bool = True
    half_life_s: float = 0.0
    always_packs: bool = False


def new_board(servers: Sequence[Servers], settings: Settings, tree: Tree | None, jobs: int, workers: int) -> Board:
    """Empty servers, numbered in the order given, and room for so many jobs with so many workers in all."""
    machines, gpu_types = _servers_of(servers), np.zeros(len(gpu_types_of(servers)), GPU_TYPE)
    given, clock = np.zeros(1, SETTINGS), np.zeros(1, CLOCK)
    for name, value in settings._asdict().items():
        given[name] = value
    clock["now"] = clock["began"] = clock["round_end"] = clock["allocated_at"] = gpu_types["paused_at"] = -np.inf
    clock["credited_at"] = -np.inf
    board = Board(
        settings=given,
        clock=clock,
        servers=machines,
        gpu_types=gpu_types,
        allowed=np.ones((1, len(machines)), bool),
        open_servers=np.arange(len(machines), dtype=np.int64),
        averages=np.zeros(_AVERAGES, AVERAGE),
        **job_arrays(jobs, workers, len(gpu_types)),
        **team_arrays(tree),
    )
    index_servers(board)
    return board


def job_arrays(jobs: int, workers: int, gpu_types: int) -> dict[str, Any]:
    """The fields of a `Board` that have room for so many jobs."""
    return {
        "jobs": np.zeros(jobs, JOB),
        "endings": np.zeros(jobs, ENDING),
        "seats": np.zeros(workers, np.int32),
        **{name: np.zeros((jobs, gpu_types)) for name in ("throughput", "speed", "fraction")},
        **{name: np.zeros(jobs, np.int64) for name in ("active", "touched", "queue")},
    }


def team_arrays(tree: Tree | None) -> dict[str, Any]:
    """The fields of a `Board` for teams that have no jobs and no past."""
    teams = np.zeros(len(tree.parent) if tree else 0, TEAM)
    if tree:
        for field in ("parent", "end", "is_fifo", "weight", "quota"):
            teams[field] = getattr(tree, field)
        teams["own_weight"], teams["is_nameless"] = tree.weight, [name is None for name in tree.names]
        teams["served_at"] = teams["quota_due_at"] = teams["settled_at"] = -np.inf
    room = np.floor(tree.limit) if tree else np.zeros((0, 0))
    if tree:
        teams["has_limit"] = np.isfinite(room).any(axis=1)
        teams["most_gpus"] = np.minimum(room[:, :-1].sum(axis=1), room[:, -1])
        teams["has_quota_by_type"] = tree.sums(tree.quota_by_type.sum(axis=1)) > 0
    return {
        "teams": teams,
        "team_room": room,
        "team_spare": room.copy(),
        "team_widest": tree.widest(room) if tree else room.copy(),
        "live_teams": np.zeros(len(teams), np.int64),
    }


def index_servers(board: Board) -> None:
    """Group `Board.open_servers` by GPU type, those with a free GPU first, and add up what each type has."""
    servers, gpu_types, order = board.servers, board.gpu_types, board.open_servers
    is_open = servers["free_gpus"] > 0
    order[:] = order[np.argsort((2 * servers["gpu_type"] + ~is_open)[order], kind="stable")]
    servers["place"][order] = np.arange(len(order))

    def by_type(values: Any) -> Any:
        return np.bincount(servers["gpu_type"], values, len(gpu_types))

    gpu_types["all_gpus"], gpu_types["gpus"] = by_type(servers["gpus"]), by_type(servers["usable_gpus"])
    gpu_types["open"], gpu_types["free_gpus"] = by_type(is_open), by_type(servers["free_gpus"] * is_open)
    gpu_types["first_server"], gpu_types["failed_cores"] = np.cumsum(by_type(None)) - by_type(None), np.inf


def revive_teams(board: Board) -> None:
    """List all teams as live, so that the next step also sees to one whose last job has just gone."""
    count = board.clock["live_teams"] = max(len(board.teams) - 1, 0)
    board.teams["is_live"][1:], board.live_teams[:count] = True, range(1, count + 1)


def _servers_of(servers: Sequence[Servers]) -> Any:
    names, counts = gpu_types_of(servers), np.array([entry.count for entry in servers], np.int64)
    machines = np.zeros(counts.sum(), SERVER)
    machines["gpu_type"] = np.repeat([names.index(entry.gpu_type) for entry in servers], counts)
    for name, margin in (("gpus", 1), ("cores", FIT_MARGIN), ("memory", FIT_MARGIN)):
        each = [(getattr(entry, name) or np.inf) * margin for entry in servers]
        machines[name] = machines[f"free_{name}"] = np.repeat(each, counts)
    machines["usable_gpus"], machines["accepting"] = machines["gpus"], True
    machines["alike_until"] = np.repeat(np.cumsum(counts), counts)
    return machines
