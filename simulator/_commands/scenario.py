"""Turns the flags that commands share into a workload and settings."""

from argparse import Namespace

from soroush_cs import InputError
from soroush_cs._checks import listing, show

from .._engine.state import Settings
from .._readers import read_trace
from .._workload import catalogue as catalogues
from .._workload.catalogue import Catalogue
from .._workload.cluster import Cluster, assumed_cluster
from .._workload.generator import generate
from .._workload.trace import Trace
from .._workload.workload import Workload, build
from .flags import DEFAULT_JOBS


def workload_from(arguments: Namespace, default_jobs: int = DEFAULT_JOBS) -> Workload:
    """The jobs and the cluster that the flags describe."""
    catalogue = catalogues.built_in()
    trace = _trace(arguments, catalogue, default_jobs)
    return build(trace, catalogue, _cluster(arguments, catalogue, len(trace.jobs)))


def settings_from(arguments: Namespace) -> Settings:
    """The scheduler that the flags describe."""
    return Settings(arguments.mechanism, arguments.round, arguments.reallocate_after)


def _trace(arguments: Namespace, catalogue: Catalogue, default_jobs: int) -> Trace:
    if arguments.trace is None:
        return generate(arguments.jobs or default_jobs, arguments.seed, arguments.arrival_rate, catalogue)
    for flag, value in (("--jobs", arguments.jobs), ("--arrival-rate", arguments.arrival_rate)):
        if value is not None:
            raise InputError(f"{flag} describes generated jobs, so it cannot go with --trace")
    return read_trace(arguments.trace)


def _cluster(arguments: Namespace, catalogue: Catalogue, jobs: int) -> Cluster:
    gpus = arguments.gpus or dict.fromkeys(catalogue.gpu_types, max(jobs // 4, 1))
    for name, count in gpus.items():
        if count and name not in catalogue.gpu_types:
            raise InputError(
                f"--gpus: no throughputs are known for {show(name)}; known: {listing(catalogue.gpu_types)}"
            )
    cluster = assumed_cluster(gpus)
    return cluster.gpus_only() if arguments.resources == "gpu" else cluster
