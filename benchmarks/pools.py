"""How an allocation in the `Scheduler` grows with the pools into which jobs' allowed servers split the cluster."""

import time
from collections.abc import Iterator

import numpy as np

import soroush_cs as sc

from .measure import JOBS, Row, job_arrays

_TYPES, _SERVERS_OF_A_TYPE = ("v100", "p100", "k80"), 512


def scheduler_with(pools: int, jobs: int = JOBS) -> sc.Scheduler:
    """Half of the jobs may use any server. Each of the others has one of as many partitions as there are pools."""
    random, (speeds, workers, priorities, _) = np.random.default_rng(0), job_arrays(jobs, 0, distinct=False)
    servers = [sc.Servers(name, _SERVERS_OF_A_TYPE, 4, cores=32, memory=256) for name in _TYPES]
    pool_of = np.arange(len(_TYPES) * _SERVERS_OF_A_TYPE) * pools // (len(_TYPES) * _SERVERS_OF_A_TYPE)
    partitions = [np.flatnonzero(np.isin(pool_of, [own, *random.integers(0, pools, 2)])) for own in range(pools)]
    scheduler = sc.Scheduler(servers)
    for job in range(jobs):
        own = {name: speed or 1.0 for name, speed in zip(_TYPES, speeds[job], strict=True)}
        allowed = partitions[random.integers(pools)] if job % 2 else None
        scheduler.submit(job, own, int(workers[job]), priorities[job], cores=4, memory=32, allowed_servers=allowed)
    return scheduler


def rows(yardstick: float) -> Iterator[Row]:
    """The first step, and that of a round for which a job has come and another has gone."""
    sc.precompile()
    for pools in (3, 12, 24, 48, 96, 192, 288, 384):
        scheduler, seconds = scheduler_with(pools), []
        for turn in range(2):
            began = time.perf_counter()
            scheduler.step(3600 * turn)
            seconds.append(time.perf_counter() - began)
            scheduler.finish(turn)
            scheduler.submit(JOBS + turn, {"v100": 1})
        yield Row(f"{pools} pools", f"{seconds[0] / yardstick:.2g} yardsticks, and then {seconds[1] / yardstick:.2g}")
