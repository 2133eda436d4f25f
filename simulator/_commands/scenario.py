"""Turns the flags that commands share into a workload and settings."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from soroush_cs import InputError
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.cluster_file import read_cluster
from soroush_cs._config.speeds import gpu_types
from soroush_cs._config.speeds.catalogue import Catalogue
from soroush_cs._config.speeds.modern import shipped
from soroush_cs._config.speeds.throughputs import read_throughputs
from soroush_cs._config.teams.file import read_outline
from soroush_cs._config.teams.outline import Outline

from .._engine.state import Settings
from .._readers import Options, read_trace
from .._studies.ladder import RUNGS, Rung
from .._workload.flexibility import KNOWN, LEARNED
from .._workload.generator import generate
from .._workload.places import ANY, STRICT
from .._workload.preemption import Stoppable
from .._workload.profiles import of_own_speeds
from .._workload.recipe import Recipe
from .._workload.trace import Trace
from .._workload.window import within
from .._workload.workload import Workload
from .flags import DEFAULT_JOBS
from .sharing import fair_among, people_from


def workload_from(arguments: Namespace, default_jobs: int = DEFAULT_JOBS, present: bool = False) -> Workload:
    """The jobs and the cluster that the flags describe. With `present`, the jobs are those of one moment."""
    return recipe_from(arguments, default_jobs, present).workload()


def recipe_from(arguments: Namespace, default_jobs: int, present: bool = False) -> Recipe:
    """What `workload_from` builds. It reads all files."""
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
        catalogue = with_gpu(catalogue, name, "--cluster" if cluster else "--gpus", names)
    catalogue = gpu_types.chosen_for(catalogue, names or catalogue.gpu_types)
    if arguments.logged_on:
        own = gpu_types.of_log(arguments.logged_on, catalogue, names)
        if own is None:
            raise InputError(f"--logged-on: {gpu_types.unknown(arguments.logged_on, catalogue)}")
        catalogue = replace(catalogue, reference=own)
    elif cluster and cluster.logged_on and arguments.trace is not None:
        catalogue = replace(catalogue, reference=cluster.logged_on)

    trace = trace or trace_from(arguments, catalogue, default_jobs, outline, names)
    if cluster is None:
        counts = arguments.gpus or dict.fromkeys(catalogue.gpu_types, max(len(trace.jobs) // 4, 1))
        cluster = assumed_cluster({name: count for name, count in counts.items() if count}, catalogue.modern)
    cluster = cluster.gpus_only() if arguments.resources == "gpu" else cluster

    mechanism = vars(arguments).get("mechanism")
    if mechanism == "gavel" and arguments.preemptible < 1:
        raise InputError("--mechanism gavel stops any job, so it cannot go with --preemptible")
    if mechanism == "gavel" and (arguments.elastic or arguments.speeds == LEARNED):
        raise InputError(
            "--mechanism gavel neither resizes nor learns, so it cannot go with --elastic or --speeds learned"
        )
    if mechanism == "gavel" and (trace.jobs["preemptible"] == 0).any():
        warning = "--mechanism gavel stops any job, also those that the table says cannot be preempted."
        trace = replace(trace, warnings=(*trace.warnings, warning))
    return Recipe(
        trace=trace,
        catalogue=catalogue,
        cluster=cluster,
        logged=cluster,
        seed=arguments.seed,
        holds=STRICT if arguments.keep_gpu_type else ANY,
        interactive=tuple(arguments.interactive or ()),
        fair_among=sharing,
        outline=outline,
        stoppable=Stoppable(arguments.preemptible) if mechanism == "credit" else None,
        keeps_node_counts=mechanism == "credit" and arguments.resources == "all",
        is_invented=not names and arguments.trace is not None,
        elastic=vars(arguments).get("elastic", 0),
        # Gavel's own simulator ignores its tables for spread jobs, and one allocation has no use for them.
        spread_speed=vars(arguments).get("spread_speed") or (None if mechanism == "credit" else 1),
        told=vars(arguments).get("speeds", KNOWN),
    )


def rungs_from(arguments: Namespace, recipe: Recipe) -> list[Rung]:
    """The ladder, on which a flag that is given wins. Generated jobs have only its last rung."""
    if arguments.keep_gpu_type and arguments.any_gpu_type:
        raise InputError("--any-gpu-type cannot go with --keep-gpu-type")
    given, is_gavels = vars(arguments).get("given", ()), arguments.mechanism == "gavel"
    wins: dict[str, Any] = {"holds": recipe.holds} if arguments.keep_gpu_type or arguments.any_gpu_type else {}
    wins |= {"stoppable": recipe.stoppable} if "preemptible" in given or is_gavels else {}
    wins |= {"restart_cost_s": arguments.restart_cost} if "restart_cost" in given or is_gavels else {}
    return [rung._replace(**wins) for rung in (RUNGS if arguments.trace is not None else RUNGS[-1:])]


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
        for flag in ("since", "until", "keep_gpu_type", "sheet", "interactive"):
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


def with_gpu(catalogue: Catalogue, name: str, flag: str, beside: tuple[str, ...]) -> Catalogue:
    """With speeds for a GPU type that this flag names."""
    named = gpu_types.with_name(catalogue, name, beside)
    if named is None:
        raise InputError(f"{flag}: {gpu_types.unknown(name, catalogue)}")
    return named
