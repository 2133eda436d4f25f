"""Turns the flags that commands share into a workload and settings."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from soroush_cs import InputError
from soroush_cs._config.cluster import assumed_cluster, read_cluster
from soroush_cs._config.speeds import gpu_types
from soroush_cs._config.speeds.catalogue import Catalogue
from soroush_cs._config.speeds.modern import shipped
from soroush_cs._config.speeds.throughputs import read_throughputs
from soroush_cs._config.teams.file import read_outline
from soroush_cs._config.teams.outline import Outline

from .._engine.state import Settings
from .._readers import Options, read_trace
from .._workload.generator import generate
from .._workload.peak import suggested_gpus
from .._workload.preemption import with_preemptible
from .._workload.profiles import of_own_speeds
from .._workload.spread import with_node_counts
from .._workload.teams import among
from .._workload.trace import Trace
from .._workload.window import within
from .._workload.workload import Workload, build
from .flags import DEFAULT_JOBS
from .sharing import fair_among, people_from


def workload_from(arguments: Namespace, default_jobs: int = DEFAULT_JOBS, present: bool = False) -> Workload:
    """The jobs and the cluster that the flags describe. With `present`, the jobs are those of one moment."""
    return workloads_from(arguments, default_jobs, present)(arguments.seed)


def workloads_from(arguments: Namespace, default_jobs: int, present: bool = False) -> Callable[[int], Workload]:
    """Like `workload_from`, for any seed from which to draw the speeds that a log lacks. Files are read only once."""
    sharing, outline = fair_among(arguments), outline_from(arguments)
    catalogue, cluster = catalogue_from(arguments), None
    if arguments.cluster is not None:
        cluster, catalogue = read_cluster(arguments.cluster, catalogue)
    names = tuple(cluster.gpus if cluster else (name for name, count in (arguments.gpus or {}).items() if count))
    # A table of the current jobs may bring its own speeds, for GPU types that the catalogue lacks.
    trace = _read(arguments, names, present) if present else None
    if trace and trace.speeds:
        trace, catalogue = of_own_speeds(trace, catalogue)
    for name in names:
        catalogue = _with_gpu(catalogue, name, "--cluster" if cluster else "--gpus")
    catalogue = gpu_types.chosen_for(catalogue, names or catalogue.gpu_types)
    if arguments.logged_on:
        own = gpu_types.of_log(arguments.logged_on, catalogue, names)
        if own is None:
            raise InputError(f"--logged-on: {gpu_types.unknown(arguments.logged_on, catalogue)}")
        catalogue = replace(catalogue, reference=own)

    trace = trace or trace_from(arguments, catalogue, default_jobs, outline, names)
    if cluster is None:
        counts = arguments.gpus or dict.fromkeys(catalogue.gpu_types, max(len(trace.jobs) // 4, 1))
        cluster = assumed_cluster({name: count for name, count in counts.items() if count}, catalogue.modern)
    cluster = cluster.gpus_only() if arguments.resources == "gpu" else cluster

    def with_seed(seed: int) -> Workload:
        workload = _with_preemptible(build(trace, catalogue, cluster, seed, arguments.keep_gpu_type), arguments)
        workload = workload if sharing == "jobs" else among(workload, sharing, outline)
        if vars(arguments).get("mechanism") == "credit" and arguments.resources == "all":
            workload = with_node_counts(workload)
        return workload if names or arguments.trace is None else _with_suggestion(workload, catalogue)

    return with_seed


def _with_preemptible(workload: Workload, arguments: Namespace) -> Workload:
    """Apply --preemptible, which only the commands that replay have."""
    if "preemptible" not in arguments:
        return workload
    if arguments.mechanism == "credit":
        return with_preemptible(workload, arguments.preemptible, arguments.seed)
    if arguments.preemptible < 1:
        raise InputError("--mechanism gavel stops any job, so it cannot go with --preemptible")
    if (workload.trace.jobs["preemptible"] == 0).any():
        warning = "--mechanism gavel stops any job, also those that the table says cannot be preempted."
        return replace(workload, warnings=(*workload.warnings, warning))
    return workload


def _with_suggestion(workload: Workload, catalogue: Catalogue) -> Workload:
    peaks, has_starts = suggested_gpus(workload, catalogue)
    basis = "the most GPUs that the log's jobs held at once" if has_starts else "what it takes for no job to wait"
    counts = ",".join(f"{name}={count}" for name, count in peaks.items())
    warning = (
        "No cluster was given, so one was invented, with a quarter as many GPUs of each type as jobs. The results say "
        f"little about yours. Give --cluster, or try `--gpus {counts}`: {basis}."
    )
    return replace(workload, warnings=(*workload.warnings, warning))


def catalogue_from(arguments: Namespace) -> Catalogue:
    """The user's throughputs, or ours."""
    return shipped() if arguments.throughputs is None else read_throughputs(arguments.throughputs)


def outline_from(arguments: Namespace) -> Outline | None:
    """The tree of --teams."""
    return None if arguments.teams is None else read_outline(arguments.teams)


def settings_from(arguments: Namespace) -> Settings:
    """The scheduler that the flags describe."""
    if arguments.mechanism == "gavel" and arguments.leeway is not None:
        raise InputError("--leeway belongs to the credit mechanism, so it cannot go with --mechanism gavel")
    usual, wait_s = Settings(), arguments.reallocate_after
    settings = Settings(
        mechanism=arguments.mechanism,
        round_s=arguments.round,
        reallocate_after_s=usual.reallocate_after_s if wait_s is None else wait_s,
        policy_delay_s=arguments.policy_delay,
        restart_cost_s=arguments.restart_cost,
        mtbf_s=arguments.mtbf,
        repair_s=arguments.repair_time,
        seed=arguments.seed,
        leeway=usual.leeway if arguments.leeway is None else arguments.leeway,
        reallocate_early=wait_s is None and arguments.mechanism == "credit",
        half_life_s=arguments.half_life,
    )
    if not settings.allows_restarts_of(settings.restart_cost_s):
        raise InputError(
            "under --mechanism gavel, --restart-cost must be less than --round, "
            "or jobs that take turns would never progress"
        )
    return settings


def trace_from(
    arguments: Namespace, catalogue: Catalogue, default_jobs: int, outline: Outline | None, gpus: tuple[str, ...] = ()
) -> Trace:
    """The generated jobs, or those of the file. `gpus` are the cluster's types, if it is given."""
    if arguments.trace is None:
        for flag in ("since", "until", "keep_gpu_type", "sheet"):
            if getattr(arguments, flag, None) not in (None, False):
                raise InputError(f"--{flag.replace('_', '-')} describes a log, so it needs --trace")
        people = people_from(arguments, outline)
        return generate(arguments.jobs or default_jobs, arguments.seed, arguments.arrival_rate, catalogue, people)
    for flag in ("jobs", "arrival_rate", "user_count", "team_count"):
        if getattr(arguments, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} describes generated jobs, so it cannot go with --trace")
    return within(_read(arguments, gpus, present=False), arguments.since, arguments.until)


def _read(arguments: Namespace, gpus: tuple[str, ...], present: bool) -> Trace:
    options = Options(arguments.columns or {}, arguments.encoding, arguments.date_order, present, gpus, arguments.sheet)
    return read_trace(arguments.trace, options)


def _with_gpu(catalogue: Catalogue, name: str, flag: str) -> Catalogue:
    named = gpu_types.with_name(catalogue, name)
    if named is None:
        raise InputError(f"{flag}: {gpu_types.unknown(name, catalogue)}")
    return named
