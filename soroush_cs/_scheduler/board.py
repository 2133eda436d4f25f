"""All that the scheduler knows, as arrays that compiled loops can share. `records` has their fields."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.cluster import FIT_MARGIN
from .._model.servers import Servers, gpu_types_of, sharing_nodes
from .._model.site.limits import Limits
from .._model.site.terms import Site
from .._support.jit import by_reference
from .._support.types import FlagMatrix, Longs, Matrix
from .records import (
    AVERAGE,
    BALANCE,
    CLOCK,
    ENDING,
    GPU_TYPE,
    JOB,
    LIMIT,
    LINK,
    NOBODY,
    NOWHERE,
    SERVER,
    SETTINGS,
    TEAM,
)

DEFAULT_LEEWAY = 0.1
_AVERAGES = 2**14


@by_reference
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
    active: Longs  # the jobs that are present, and some that have finished
    awake: Longs  # those that the round looks at: see `resting`
    touched: Longs  # the jobs that were seated or unseated during this step
    queue: Longs  # the jobs that had to wait in this round, the most urgent first
    teams: Annotated[Any, TEAM]  # empty without teams
    live_teams: Longs  # the nodes that have jobs, or had when the last step ended
    balances: Annotated[Any, BALANCE]  # for each rank, those of all nodes
    limits: Annotated[Any, LIMIT]
    limit_room: Matrix  # limits × (GPU types, all together): what the jobs that run leave
    limit_spare: Matrix  # scratch: what will be left of that when a reservation has started
    links: Annotated[Any, LINK]  # as in `Limits`
    widest: Matrix  # likewise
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


def new_board(servers: Sequence[Servers], settings: Settings, site: Site, jobs: int, workers: int) -> Board:
    """Empty servers, numbered in the order given, and room for so many jobs with so many workers in all."""
    machines, gpu_types = _servers_of(servers), np.zeros(len(gpu_types_of(servers)), GPU_TYPE)
    given, clock = np.zeros(1, SETTINGS), np.zeros(1, CLOCK)
    for name, value in settings._asdict().items():
        given[name] = value
    clock["now"] = clock["began"] = clock["round_end"] = clock["allocated_at"] = gpu_types["paused_at"] = -np.inf
    clock["credited_at"], clock["planned_at"], gpu_types["reserved_for"] = -np.inf, -np.inf, np.inf
    board = Board(
        settings=given,
        clock=clock,
        servers=machines,
        gpu_types=gpu_types,
        allowed=np.ones((1, len(machines)), bool),
        open_servers=np.arange(len(machines), dtype=np.int64),
        averages=np.zeros(_AVERAGES, AVERAGE),
        **job_arrays(jobs, workers, len(gpu_types)),
        **site_arrays(site),
    )
    index_servers(board)
    mark_zones(board, servers)
    return board


def job_arrays(jobs: int, workers: int, gpu_types: int) -> dict[str, Any]:
    """The fields of a `Board` that have room for so many jobs."""
    return {
        "jobs": np.zeros(jobs, JOB),
        "endings": np.zeros(jobs, ENDING),
        "seats": np.zeros(workers, np.int32),
        **{name: np.zeros((jobs, gpu_types)) for name in ("throughput", "speed", "fraction")},
        **{name: np.zeros(jobs, np.int64) for name in ("active", "awake", "touched", "queue")},
    }


def site_arrays(site: Site) -> dict[str, Any]:
    """The fields of a `Board` for teams and limits that have no jobs and no past."""
    tree = site.tree
    teams = np.zeros(len(tree.parent) if tree else 0, TEAM)
    if tree:
        for field in ("parent", "end", "is_fifo", "weight", "quota"):
            teams[field] = getattr(tree, field)
        teams["own_weight"], teams["is_nameless"] = tree.weight, [name is None for name in tree.names]
        teams["served_at"] = teams["quota_due_at"] = teams["settled_at"] = -np.inf
        teams["most_gpus"] = _in_all(np.floor(tree.limit))
        teams["has_quota_by_type"] = tree.sums(tree.quota_by_type.sum(axis=1)) > 0
    return {
        "teams": teams,
        "live_teams": np.zeros(len(teams), np.int64),
        "balances": np.zeros(len(site.ranks) * max(len(teams), 1), BALANCE),
        **_limit_arrays(site.limits, 0, 0),
    }


def with_new_limits(board: Board, limits: Limits) -> Board:
    """With the caps and links that have been added since its arrays were made."""
    if len(board.links) == len(limits.links):
        return board
    added = _limit_arrays(limits, len(board.limits), len(board.links))
    return board._replace(**{name: np.concatenate([getattr(board, name), new]) for name, new in added.items()})


def _limit_arrays(limits: Limits, first_row: int, first_link: int) -> dict[str, Any]:
    added, types = limits.rows[first_row:], len(limits.widest[0])
    rows, room = np.zeros(len(added), LIMIT), np.array([limit.most for limit in added]).reshape(-1, types + 1)
    rows["counts_jobs"], rows["team"] = [limit.counts_jobs for limit in added], [limit.team for limit in added]
    rows["most"], rows["reserver"] = _in_all(room), NOBODY
    links, widest = np.array(limits.links[first_link:], LINK), np.array(limits.widest[first_link:])
    return {"limits": rows, "limit_room": room, "limit_spare": room.copy(), "links": links, "widest": widest}


def _in_all(limits: Matrix) -> Any:
    return np.minimum(limits[:, :-1].sum(axis=1), limits[:, -1])


def mark_zones(board: Board, servers: Sequence[Servers]) -> None:
    """Number the zones of each GPU type that has several, and chain their first servers."""
    machines, names, first = board.servers, gpu_types_of(servers), 0
    zones: list[dict[Any, list[slice]]] = [{} for _ in names]
    for entry in (entry for entry in servers if entry.count):
        own = zones[names.index(entry.gpu_type)].setdefault((entry.partitions, entry.features, entry.gpu_memory), [])
        own.append(slice(first, first := first + int(entry.count)))
    machines["zone"] = machines["next_zone"] = board.gpu_types["first_zone"] = NOWHERE
    board.clock["zones"] = 0
    for kind, of_type in zip(board.gpu_types, zones, strict=True):
        for spans in reversed(of_type.values()) if len(of_type) > 1 else ():
            for span in spans:
                machines["zone"][span] = board.clock["zones"][0]
            machines["next_zone"][spans[0].start], kind["first_zone"] = kind["first_zone"], spans[0].start
            board.clock["zones"] += 1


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
    machines["reserver"], machines["reserved_for"] = NOBODY, np.inf
    firsts, to_sibling = np.cumsum(counts) - counts, np.zeros(len(servers), np.int64)
    for places in sharing_nodes(servers):
        to_sibling[places] = np.roll(firsts[places], -1) - firsts[places]
    machines["sibling"] = np.arange(len(machines)) + np.repeat(to_sibling, counts)
    return machines
