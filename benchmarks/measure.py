"""The yardstick, and how calls and processes are timed."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simulator._workload.generator import generate
from simulator._workload.workload import Workload, build
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.speeds.catalogue import built_in
from soroush_cs._support import ecos
from soroush_cs._support.types import Floats

JOBS = 8192
# The targets and the published figures are in yardsticks on ECOS.
SOLVER = "ECOS" if ecos.installed() else ecos.STAND_IN


@dataclass(frozen=True)
class Row:
    """One line of the report."""

    what: str
    measured: str
    target: str = ""
    met: bool = True


def scenario(jobs: int = JOBS, seed: int = 0) -> Workload:
    """The paper's scenario: jobs from the catalogue, and a quarter as many GPUs of each type."""
    catalogue = built_in()
    cluster = assumed_cluster(dict.fromkeys(catalogue.gpu_types, jobs // 4))
    return build(generate(jobs, seed, None, catalogue), catalogue, cluster)


def job_arrays(jobs: int, seed: int, distinct: bool) -> tuple[Floats, Floats, Floats, list[int]]:
    """The arguments of `gpu_problem` for that scenario. With `distinct`, each throughput is jittered by 10%."""
    workload = scenario(jobs, seed)
    jitter = np.random.default_rng(seed).uniform(0.9, 1.1, workload.speeds.shape) if distinct else 1
    return workload.speeds * jitter, workload.workers, workload.priority, list(workload.cluster.gpus.values())


def median_s(call: Callable[[], object], repeats: int) -> float:
    """The median time of a call, after one that is not timed."""
    call()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def yardstick_s(repeats: int = 7) -> float:
    """Gavel's single max-min LP at 8,192 jobs, built in cvxpy from arrays and solved by `SOLVER`."""
    import cvxpy as cp

    workload = scenario()
    gpus = np.array(list(workload.cluster.gpus.values()))
    weight = workload.priority * (workload.speeds @ gpus / gpus.sum()) / workload.workers

    def solve() -> None:
        x = cp.Variable(workload.speeds.shape)
        levels = cp.sum(cp.multiply(workload.speeds / weight[:, None], x), axis=1)
        used = cp.sum(cp.multiply(np.repeat(workload.workers[:, None], len(gpus), axis=1), x), axis=0)
        program = cp.Problem(cp.Maximize(cp.min(levels)), [x >= 0, used <= gpus, cp.sum(x, axis=1) <= 1])
        program.solve(solver=SOLVER)
        if program.status != cp.OPTIMAL:
            raise RuntimeError(f"the yardstick ended as {program.status}")

    return median_s(solve, repeats)


def beside_yardstick(timed: Callable[[], float]) -> tuple[float, float]:
    """The seconds that `timed` returns, and the same in yardsticks as measured just before and after it.

    A shared machine changes its speed from minute to minute.
    """
    before, seconds = yardstick_s(1), timed()
    return seconds, 2 * seconds / (before + yardstick_s(1))


# A child starts out with its parent's peak memory on record, so a small process in between does the measuring.
_MEASURER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*arguments: str, repeats: int = 3, cache: str | None = None) -> tuple[float, float]:
    """The median seconds and the peak GB of `python arguments`, as a whole process. `cache` is for compiled code."""
    runs, environment = [], os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    for _ in range(repeats):
        done = subprocess.run(
            [sys.executable, "-c", _MEASURER, *arguments], capture_output=True, text=True, env=environment
        )
        if done.returncode:
            raise RuntimeError(f"python {' '.join(arguments)} failed:{os.linesep}{done.stderr}")
        runs.append([float(word) for word in done.stdout.split()])
    seconds, peaks = zip(*runs, strict=True)
    return statistics.median(seconds), max(peaks) * (1 if sys.platform == "darwin" else 1024) / 1e9
