"""How often jobs restart, and how long one step of the `Scheduler` takes."""

import gc
import statistics
import time
from collections.abc import Iterator

import soroush_cs as sc
from simulator._commands import parse
from simulator._commands.scenario import settings_from, workload_from
from simulator._engine.simulation import simulate
from simulator._policies import load_policy
from simulator._reports.results import summarise

from .measure import JOBS, Row, job_arrays, scenario

WORKLOADS = (
    "--jobs 2048",
    "--jobs 2000 --arrival-rate 4 --gpus 36:36:36",
    "--jobs 3000 --arrival-rate 2.8 --gpus 48:48:48",
)
SCHEDULES = ("--mechanism gavel", "--leeway 0", "--leeway 0.03", "--leeway 0.1", "--leeway 0.3")


def _replay(flags: str) -> str:
    arguments = parse([*flags.split(), "--restart-cost", "60"])[1]
    summary = summarise(simulate(workload_from(arguments), load_policy("exact"), settings_from(arguments)))
    restarts = (summary["preemptions"] + summary["moves"]) / summary["completed"]
    return f"{restarts:.1f} restarts, {summary['mean_jct_s'] / 3600:.1f} h, {summary['delivered_fairness']:.3f}"


def _steps_s(preemptible: bool) -> tuple[float, list[float], list[float]]:
    """The seconds to submit all jobs, for each of 100 rounds without an allocation, and for a step in mid-round."""
    workload, speeds = scenario(), job_arrays(JOBS, 0, True)[0].tolist()
    scheduler, types = sc.Scheduler(workload.cluster.pools, reallocate_after_s=1e9), list(workload.cluster.gpus)
    began = time.perf_counter()
    for job in range(JOBS):
        needs = (workload.priority[job], workload.cores[job], workload.memory_gb[job])
        throughputs = dict(zip(types, speeds[job], strict=True))
        scheduler.submit(job, throughputs, int(workload.workers[job]), *needs, preemptible=preemptible)
    submit_s, rounds, between = time.perf_counter() - began, [], []
    scheduler.step(0)
    gc.collect()  # Or Python's sweep of all that was made above lands in one of the steps.
    for index in range(1, 101):
        began = time.perf_counter()
        plan = scheduler.step(360 * index)
        rounds.append(time.perf_counter() - began)
        scheduler.finish(next(iter(plan.running)))
        began = time.perf_counter()
        scheduler.step(360 * index + 100)
        between.append(time.perf_counter() - began)
    return submit_s, rounds, between


def rows(yardstick: float) -> Iterator[Row]:
    """Restarts for a job, mean completion time and delivered fairness, with `exact` and restarts that cost 60 s."""
    for preemptible, jobs in ((True, "8,192 jobs"), (False, "8,192 jobs that cannot be stopped")):
        submit_s, rounds, between = _steps_s(preemptible)
        yield Row(f"Submitting {jobs}", f"{submit_s / yardstick:.1f} yardsticks")
        for what, times in (("that begins a round", rounds), ("in mid-round", between)):
            median, slowest = statistics.median(times) / yardstick, max(times) / yardstick
            measured = f"median {median:.2g}, slowest {slowest:.2g} yardsticks"
            yield Row(f"A step {what}, with no new allocation", measured, "0.05 for the slowest", slowest <= 0.05)
    for workload in WORKLOADS:
        for schedule in SCHEDULES:
            yield Row(f"`{workload} {schedule}`", _replay(f"{workload} {schedule}"))
