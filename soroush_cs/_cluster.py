"""The cluster front end: jobs and servers become demands and paths."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import array, listing, number, show
from ._errors import InputError
from ._jit import compiled
from ._problem import Arrays, Problem
from ._types import Flags, Floats, Ints

# A worker that needs a third of a server must fit three times, whatever the rounding.
FIT_MARGIN = 1 + 1e-9


@dataclass(frozen=True)
class Servers:
    """`count` identical servers, each with `gpus` GPUs of one type. Cores or memory left at None never bind."""

    gpu_type: str
    count: int
    gpus: int
    cores: float | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.gpu_type, str) or not self.gpu_type:
            raise InputError(f"servers: gpu_type must be a name, not {show(self.gpu_type)}")
        for field in ("count", "gpus", "cores", "memory"):
            what, value = f"{show(self.gpu_type)} servers: {field}", getattr(self, field)
            if field in ("count", "gpus"):
                if number(value, what, positive=field == "gpus") % 1:
                    raise InputError(f"{what} must be a whole number, not {show(value)}")
            elif value is not None:
                number(value, what, positive=True)


def gpu_problem(throughputs: ArrayLike, workers: ArrayLike, priorities: ArrayLike, gpus: ArrayLike) -> Problem:
    """Jobs that share GPUs and nothing else, as in Gavel. Each GPU type is a path.

    Args:
        throughputs: Jobs × types: steps a second with all of the job's workers; 0 where it cannot run.
        workers: The GPUs that each job needs at once. It has no path on a type with fewer.
        priorities: A job with twice the priority is owed twice the share.
        gpus: How many there are of each type.
    """
    counts = array(gpus, "gpus", (None,))
    speeds, widths, priority = _jobs(throughputs, workers, priorities, len(counts))
    types = np.arange(len(counts), dtype=np.int32)
    fits = widths[:, None] <= counts
    arrays = _routes(speeds, priority, widths[:, None], fits, types, types[:, None], counts, counts.copy())
    return Problem(Arrays(*arrays), range(len(widths)), range(len(counts)), range(len(counts)))


def cluster_problem(
    throughputs: ArrayLike,
    workers: ArrayLike,
    priorities: ArrayLike,
    servers: Sequence[Servers],
    *,
    cores: ArrayLike | None = None,
    memory: ArrayLike | None = None,
) -> Problem:
    """Jobs that share GPUs, cores and memory. Identical servers pool into one path.

    Args:
        throughputs: Jobs × GPU types, with the types in the order in which `servers` first names them.
        workers: As for `gpu_problem`.
        priorities: As for `gpu_problem`.
        servers: The cluster. Paths are in the order in which it first names each shape.
        cores: What one worker of each job needs on its server. Default: none.
        memory: Likewise, in the unit of `servers`.

    A job may span servers of one GPU type. It has no path on a type whose servers together cannot
    hold its workers, nor on a server that cannot hold one of them.
    """
    if not isinstance(servers, Sequence) or not all(isinstance(entry, Servers) for entry in servers):
        raise InputError(f"servers must be a list of Servers, not {show(servers)}")
    pools = pool(servers)
    types = list(dict.fromkeys(entry.gpu_type for entry in pools))
    try:
        speeds, widths, priority = _jobs(throughputs, workers, priorities, len(types))
    except InputError as error:
        raise InputError(f"{error} (the GPU types are {listing(types)})") from None
    needs = np.ones((len(widths), 3))
    needs[:, 1] = 0 if cores is None else array(cores, "cores", widths.shape)
    needs[:, 2] = 0 if memory is None else array(memory, "memory", widths.shape)

    pool_type = np.array([types.index(entry.gpu_type) for entry in pools], np.int32)
    edges = np.full((len(pools), 3), -1, np.int32)
    paths, resources = _path_names(pools), []
    capacity: list[float] = []
    for index, entry in enumerate(pools):
        for edge, (name, each) in enumerate({"gpu": entry.gpus, "cpu": entry.cores, "memory": entry.memory}.items()):
            if each is not None:
                edges[index, edge] = len(capacity)
                resources.append(f"{paths[index]}/{name}")
                capacity.append(float(entry.count * each))
    counts = np.bincount(pool_type, [entry.count * entry.gpus for entry in pools], len(types)).astype(np.float64)
    fits = fitting(pools, widths, needs[:, 1], needs[:, 2])
    needs *= widths[:, None]
    arrays = _routes(speeds, priority, needs, fits, pool_type, edges, counts, np.array(capacity))
    return Problem(Arrays(*arrays), range(len(widths)), paths, tuple(resources))


def pool(servers: Sequence[Servers]) -> list[Servers]:
    """One entry for each shape of server."""
    counts: collections.Counter[tuple[str, int, float | None, float | None]] = collections.Counter()
    for entry in servers:
        counts[entry.gpu_type, entry.gpus, entry.cores, entry.memory] += entry.count
    return [Servers(name, int(count), int(gpus), *rest) for (name, gpus, *rest), count in counts.items()]


def fitting(pools: Sequence[Servers], workers: Floats, cores: Floats, memory: Floats) -> Flags:
    """Jobs × pools: whether the job can have workers there when the cluster is empty."""
    types = [entry.gpu_type for entry in pools]
    shapes = [(types.index(p.gpu_type), p.count, p.gpus, p.cores or np.inf, p.memory or np.inf) for p in pools]
    needs = (np.ascontiguousarray(values, np.float64) for values in (workers, cores, memory))
    return _fitting(np.array(shapes, np.float64).reshape(-1, 5), *needs)


@compiled
def _fitting(shapes: Floats, workers: Floats, cores: Floats, memory: Floats) -> Flags:
    fits, seats = np.empty((len(workers), len(shapes)), np.bool_), np.empty(len(shapes))
    for k in range(len(workers)):
        for p in range(len(shapes)):
            seats[p] = 0
        for p in range(len(shapes)):
            room = min(shapes[p, 3] * FIT_MARGIN / cores[k], shapes[p, 4] * FIT_MARGIN / memory[k])
            here = shapes[p, 1] * np.floor(min(shapes[p, 2], room))
            fits[k, p] = here > 0
            seats[int(shapes[p, 0])] += here
        for p in range(len(shapes)):
            fits[k, p] &= seats[int(shapes[p, 0])] >= workers[k]
    return fits


def _path_names(pools: Sequence[Servers]) -> tuple[str, ...]:
    types = [entry.gpu_type for entry in pools]
    return tuple(
        name if types.count(name) == 1 else f"{name}#{types[: index + 1].count(name)}"
        for index, name in enumerate(types)
    )


def _jobs(
    throughputs: ArrayLike, workers: ArrayLike, priorities: ArrayLike, types: int
) -> tuple[Floats, Floats, Floats]:
    speeds = array(throughputs, "throughputs", (None, types))
    widths = array(workers, "workers", (len(speeds),), positive=True)
    return speeds, widths, array(priorities, "priorities", (len(speeds),), positive=True)


@compiled
def _routes(
    speeds: Floats,
    priority: Floats,
    needs: Floats,
    fits: Flags,
    pool_type: Ints,
    edges: Ints,
    counts: Floats,
    capacity: Floats,
) -> tuple[Any, ...]:
    """The fields of `Arrays`.

    `needs` is jobs × edges of a server, GPUs first. `edges` is pools × edges: a resource, or -1.
    """
    jobs, pools = fits.shape
    weight, first = np.empty(jobs), np.zeros(jobs + 1, np.uint32)
    path, utility = np.empty(fits.size, np.uint32), np.empty(fits.size)
    first_use = np.zeros(fits.size + 1, np.uint32)
    resource, use = np.empty(jobs * len(capacity), np.uint32), np.empty(jobs * len(capacity))
    all_gpus = counts.sum()
    routes = uses = 0
    for k in range(jobs):
        total = 0.0
        for t in range(len(counts)):
            total += speeds[k, t] * counts[t]
        # Gavel's weight. A job that can run nowhere has level 0 whatever its weight.
        weight[k] = priority[k] * (total / all_gpus) / needs[k, 0] if total > 0 else 1.0
        for p in range(pools):
            if fits[k, p] and speeds[k, pool_type[p]] > 0:
                for edge in range(needs.shape[1]):
                    if edges[p, edge] >= 0 and needs[k, edge] > 0:
                        resource[uses], use[uses] = edges[p, edge], needs[k, edge]
                        uses += 1
                path[routes], utility[routes] = p, speeds[k, pool_type[p]]
                routes += 1
                first_use[routes] = uses
        first[k + 1] = routes
    return (
        capacity,
        np.ones(jobs),
        weight,
        first,
        path[:routes],
        utility[:routes],
        first_use[: routes + 1],
        resource[:uses],
        use[:uses],
    )
