"""What a run says of `fifo`, `slurm` and `steered` before it begins."""

from collections.abc import Sequence
from dataclasses import replace

from soroush_cs._support.words import counted

from .._engine.state import Settings
from .._policies import AnyPolicy, keeps_a_queue
from .._policies.baseline import BASELINES, SLURM_HALF_LIFE_S
from .._policies.steered import STEERED
from .._reports.words import duration
from .._workload.workload import Workload


def with_baselines(workload: Workload, policies: Sequence[AnyPolicy], settings: Settings) -> Workload:
    """The workload with notes on how any baselines among the policies treat it."""
    baselines = list(filter(keeps_a_queue, policies))
    if not baselines:
        return workload
    jobs, names, notes = workload.trace.jobs, " and ".join(policy.name for policy in baselines), []
    limits = int(jobs["time_limit_s"].notna().sum())
    if not limits:
        plans = "each job's true run time, since no time limits are known. That favours the baseline"
    elif limits < len(jobs):
        plans = f"the time limits of {counted(limits, 'job')}, and with the true run times of the others"
    else:
        plans = "each job's time limit"
    notes.append(f"Backfill under {names} plans with {plans}.")
    if len(workload.cluster.gpus) > 1:
        order = ", ".join(list(workload.cluster.gpus)[place] for place in workload.fastest_first)
        notes.append(f"Under {names}, a job takes the first of these GPU types that has room, fastest first: {order}.")
        if limits:
            notes.append(f"Under {names}, no job goes to a GPU type on which it would outrun its time limit.")
    if BASELINES["slurm"] in baselines:
        half_life = duration(settings.half_life_s or SLURM_HALF_LIFE_S)
        weights = (
            "by the given weights"
            if workload.sharing and not (workload.sharing.tree.weight == 1).all()
            else "with equal shares"
        )
        if jobs["team"].nunique() > 1 or jobs["user"].nunique() > 1:
            notes.append(
                f"slurm ranks teams and then users {weights}, and their past GPU time counts half after {half_life}."
            )
        else:
            notes.append("The jobs have no different users or teams to rank, so slurm goes by arrival.")
        if workload.sharing and (workload.sharing.tree.quota.any() or workload.sharing.tree.quota_by_type.any()):
            notes.append("Slurm has no quotas, so slurm keeps only to the teams' weights and limits.")
    if STEERED in baselines:
        notes.append(
            "Under steered, Slurm starts the jobs, and `slurm run --order` runs beside it on all partitions. That "
            "knows the speeds only of jobs that can be stopped, and takes all others to gain alike from a better GPU."
        )
    return replace(workload, notes=(*workload.notes, *notes))
