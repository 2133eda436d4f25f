"""The cluster front end: jobs and servers become demands and paths."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.checks import array, listing
from .._support.errors import InputError
from .._support.jit import kernel
from .._support.types import FlagMatrix, Floats, Indices, Ints, Matrix, record, unsigned
from .allocation import Allocation
from .arrays import Arrays
from .problem import Problem
from .servers import Servers, checked_servers, gpu_types_of, pool, sharing_nodes
from .site.standing import Standing
from .teams.members import Belonging, belonging_of, enrolled
from .teams.spec import Teams

# A worker that needs a third of a server must fit three times, whatever the rounding.
FIT_MARGIN = 1 + 1e-9

_SHAPE = record(gpu_type=np.uint32, count=float, gpus=float, cores=float, memory=float)
_Edges = Annotated[NDArray[np.int32], 2]


def gpu_problem(
    throughputs: ArrayLike,
    workers: ArrayLike,
    priorities: ArrayLike,
    gpus: ArrayLike,
    *,
    teams: Teams | None = None,
    team_of: Sequence[str | None] | None = None,
) -> Problem:
    """Jobs that share GPUs and nothing else, as in Gavel. Each GPU type is a path.

    Args:
        throughputs: Jobs × types: steps a second with all of the job's workers; 0 where it cannot run.
        workers: The GPUs that each job needs at once. It has no path on a type with fewer.
        priorities: A job with twice the priority is owed twice the share.
        gpus: How many there are of each type.
        teams: To be fair among these first. A quota or a limit by GPU type names the type by its column's number.
        team_of: With `teams`: each job's team, or None for a job that has none.
    """
    counts = array(gpus, "gpus", (None,))
    speeds, widths, priority = _jobs(throughputs, workers, priorities, len(counts))
    types = np.arange(len(counts), dtype=np.uint32)
    fits = (
        widths[:, None] <= counts if widths.max(initial=0) > counts.min(initial=np.inf) else np.ones(speeds.shape, bool)
    )
    members = None
    if belonging := belonging_of(teams, team_of, range(len(counts)), counts, len(widths)):
        members, fits = enrolled(belonging, priority, widths, types, fits & (speeds > 0))
    arrays = _arrays(
        speeds, priority, widths[:, None], fits, types, types[:, None].astype(np.int32), counts, counts.copy()
    )
    return Problem(arrays, range(len(widths)), range(len(counts)), range(len(counts)), members)


def cluster_problem(
    throughputs: ArrayLike,
    workers: ArrayLike,
    priorities: ArrayLike,
    servers: Sequence[Servers],
    *,
    cores: ArrayLike | None = None,
    memory: ArrayLike | None = None,
    teams: Teams | None = None,
    team_of: Sequence[str | None] | None = None,
) -> Problem:
    """Jobs that share GPUs, cores and memory. Identical servers pool into one path.

    Args:
        throughputs: Jobs × GPU types, with the types in the order in which `servers` first names them.
        workers: As for `gpu_problem`.
        priorities: As for `gpu_problem`.
        servers: The cluster. Paths are in the order in which it first names each shape.
        cores: What one worker of each job needs on its server. Default: none.
        memory: Likewise, in the unit of `servers`.
        teams: To be fair among these first. A quota or a limit by GPU type names the type as `servers` does.
        team_of: As for `gpu_problem`.

    A job may span servers of one GPU type. It has no path on a type whose servers together cannot
    hold its workers, nor on a server that cannot hold one of them.
    """
    shapes = pool(checked_servers(servers))
    types = gpu_types_of(shapes)
    try:
        speeds, widths, priority = _jobs(throughputs, workers, priorities, len(types))
    except InputError as error:
        raise InputError(f"{error} (the GPU types are {listing(types)})") from None
    cores_each = np.zeros(len(widths)) if cores is None else array(cores, "cores", widths.shape)
    memory_each = np.zeros(len(widths)) if memory is None else array(memory, "memory", widths.shape)
    pools = Pools(shapes, types)
    belonging = belonging_of(teams, team_of, types, pools.gpus(pools.capacity, len(types)), len(widths))
    needs, fits = needs_of(widths, cores_each, memory_each), fitting(shapes, widths, cores_each, memory_each)
    return pools.problem(speeds, priority, needs, fits, pools.capacity, belonging)


def needs_of(workers: Floats, cores: Floats, memory: Floats) -> Matrix:
    """Jobs × (GPUs, cores, memory), for all workers together."""
    return np.stack([workers, workers * cores, workers * memory], axis=1)


class Pools:
    """Groups of identical servers, each of which is a path of GPU, CPU and memory resources.

    Pools that are on the same nodes have the last two in common.

    Attributes:
        gpu_type: By pool: its place among the `types`.
        capacity: Pools × (GPUs, cores, memory). It is infinite for what never binds.
    """

    def __init__(self, pools: Sequence[Servers], types: Sequence[str]) -> None:
        self.gpu_type = np.array([types.index(entry.gpu_type) for entry in pools], np.uint32)
        each = np.array([(p.gpus, p.cores or np.inf, p.memory or np.inf) for p in pools], np.float64).reshape(-1, 3)
        self._binds = np.isfinite(each)
        counts = np.array([entry.count for entry in pools], np.float64)[:, None]
        self.capacity = np.multiply(each, counts, out=each, where=self._binds)
        is_own, self._paths = self._binds.copy(), _path_names(pools)
        for _, *others in sharing_nodes(pools):
            is_own[others, 1:] = False
        self._edges = np.where(is_own, np.cumsum(is_own).reshape(-1, 3) - 1, -1).astype(np.int32)
        for first, *others in sharing_nodes(pools):
            self._edges[others, 1:] = self._edges[first, 1:]
        names = (f"{path}/{name}" for path in self._paths for name in ("gpu", "cpu", "memory"))
        self._resources = tuple(itertools.compress(names, is_own.ravel().tolist()))

    def gpus(self, capacity: Matrix, types: int) -> Floats:
        """By GPU type, from what each pool has."""
        return np.bincount(self.gpu_type, capacity[:, 0], types).astype(np.float64)

    def problem(
        self,
        speeds: Matrix,
        priority: Floats,
        needs: Matrix,
        fits: FlagMatrix,
        capacity: Matrix,
        belonging: Belonging | None = None,
        standing: Standing | None = None,
    ) -> Problem:
        """`needs` is jobs × (GPUs, cores, memory) for all workers together, and `fits` is jobs × pools."""
        members, gpus = None, belonging.gpus if belonging else self.gpus(capacity, speeds.shape[1])
        if standing:
            from .site import caps  # Only a site with rules has that compiled.

            fits = caps.within_caps(fits, standing, needs[:, 0].copy(), self.gpu_type)
        if belonging:
            can_run = fits & (speeds > 0)[:, self.gpu_type]
            members, fits = enrolled(belonging, priority, needs[:, 0], self.gpu_type, can_run)
        amounts = np.zeros(len(self._resources))
        np.maximum.at(amounts, self._edges[self._binds], capacity[self._binds])
        arrays = _arrays(speeds, priority, needs, fits, self.gpu_type, self._edges, gpus, amounts)
        problem = Problem(arrays, range(len(speeds)), self._paths, self._resources, members)
        return caps.under_rules(problem, standing, needs[:, 0].copy(), self.gpu_type) if standing else problem


def fitting(
    pools: Sequence[Servers], workers: Floats, cores: Floats, memory: Floats, allowed: FlagMatrix | None = None
) -> FlagMatrix:
    """Jobs × pools: whether the job can have workers there when the cluster is empty. `allowed` is alike in shape."""
    types = [entry.gpu_type for entry in pools]
    shapes = [(types.index(p.gpu_type), p.count, p.gpus, p.cores or np.inf, p.memory or np.inf) for p in pools]
    workers, cores, memory = (np.ascontiguousarray(values, np.float64) for values in (workers, cores, memory))
    fits = np.ones((len(workers), len(pools)), bool) if allowed is None else np.array(allowed, bool, order="C")
    _fit(np.array(shapes, _SHAPE), workers, cores, memory, np.empty(len(pools)), fits)
    return fits


@kernel
def _fit(
    shapes: Annotated[Any, _SHAPE], workers: Floats, cores: Floats, memory: Floats, seats: Floats, fits: FlagMatrix
) -> None:
    """`seats` is room to count in: for each GPU type, how many of a job's workers it can hold.

    `fits` begins as the pools that are allowed.
    """
    for job in range(len(workers)):
        for index in range(len(shapes)):
            seats[index] = 0
        for index in range(len(shapes)):
            shape = shapes[index]
            room = shape["gpus"] * fits[job, index]
            if room * cores[job] > shape["cores"] or room * memory[job] > shape["memory"]:
                room = np.floor(
                    min(room, shape["cores"] * FIT_MARGIN / cores[job], shape["memory"] * FIT_MARGIN / memory[job])
                )
            fits[job, index] = shape["count"] * room > 0
            seats[shape["gpu_type"]] += shape["count"] * room
        for index in range(len(shapes)):
            fits[job, index] &= seats[shapes[index]["gpu_type"]] >= workers[job]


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


def _arrays(
    speeds: Matrix,
    priority: Floats,
    needs: Matrix,
    fits: FlagMatrix,
    pool_type: Indices,
    edges: _Edges,
    counts: Floats,
    capacity: Floats,
) -> Arrays:
    """`needs` is jobs × edges of a server, GPUs first. `edges` is pools × edges: a resource, or -1."""
    jobs, routes, uses = len(fits), fits.size, len(fits) * int(np.count_nonzero(edges >= 0))  # at most
    room = Arrays(
        capacity=capacity,
        request=np.ones(jobs),
        weight=np.empty(jobs),
        first=np.empty(jobs + 1, np.uint32),
        path=np.empty(routes, np.uint32),
        utility=np.empty(routes),
        first_use=np.empty(routes + 1, np.uint32),
        resource=np.empty(uses, np.uint32),
        use=np.empty(uses),
    )
    routes, uses = _fill(speeds, priority, needs, fits, pool_type, edges, counts, float(counts.sum()), room)
    return room._replace(
        path=room.path[:routes],
        utility=room.utility[:routes],
        first_use=room.first_use[: routes + 1],
        resource=room.resource[:uses],
        use=room.use[:uses],
    )


@kernel
def _fill(
    speeds: Matrix,
    priority: Floats,
    needs: Matrix,
    fits: FlagMatrix,
    pool_type: Indices,
    edges: _Edges,
    counts: Floats,
    all_gpus: float,
    a: Arrays,
) -> tuple[int, int]:
    """Fill in the weights, routes and uses, and return how many routes and uses there are."""
    routes = uses = 0
    a.first[0] = a.first_use[0] = 0
    for job in range(len(fits)):
        total = 0.0
        for gpu_type in range(len(counts)):
            total += speeds[job, gpu_type] * counts[gpu_type]
        # Gavel's weight. A job that can run nowhere has level 0 whatever its weight.
        a.weight[job] = priority[job] * (total / all_gpus) / needs[job, 0] if total > 0 else 1.0
        for path in range(len(pool_type)):
            speed = speeds[job, pool_type[path]]
            if fits[job, path] and speed > 0:
                for edge in range(needs.shape[1]):
                    if edges[path, edge] >= 0 and needs[job, edge] > 0:
                        a.resource[unsigned(uses)], a.use[unsigned(uses)] = edges[path, edge], needs[job, edge]
                        uses += 1
                a.path[unsigned(routes)], a.utility[unsigned(routes)] = path, speed
                routes += 1
                a.first_use[unsigned(routes)] = uses
        a.first[job + 1] = routes
    return routes, uses


def by_gpu_type(result: Allocation, pool_types: Ints, types: int) -> Matrix:
    """Jobs × GPU types: the fractions of time in an allocation whose paths are pools of these types."""
    arrays, jobs = result.problem._arrays, len(result.levels)
    cells = np.repeat(np.arange(jobs) * types, np.diff(arrays.first)) + pool_types[arrays.path]
    return np.bincount(cells, result._rates, jobs * types).astype(np.float64).reshape(jobs, types)
