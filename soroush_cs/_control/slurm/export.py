"""The log, the servers and the teams of a live cluster, as files that a replay reads."""

import collections
import datetime
import json
from typing import NamedTuple

from ... import InputError
from ..._config.speeds import gpu_types
from ..._config.speeds.modern import shipped
from ..._config.teams import membership
from ..._config.teams.file import as_yaml
from ..._support.checks import listing
from .commands import Slurm, SlurmError
from .reading.config import read_config
from .reading.nodes import read_nodes
from .site import Site
from .teams import ask_for_associations, outline_of

FILES = JOBS, CLUSTER, TEAMS = "jobs.txt", "cluster.yaml", "teams.yaml"
# None of these is text that a user can choose.
_FIELDS = "JobID,User,Account,Submit,Eligible,Start,End,ElapsedRaw,TimelimitRaw,ReqTRES,AllocTRES,State"


class Export(NamedTuple):
    """The files by name, and what to tell of them."""

    files: dict[str, str]
    rows_with_gpus: int
    gpus: dict[str, int]
    warnings: list[str]


def export(slurm: Slurm, since: datetime.datetime, until: datetime.datetime | None) -> Export:
    """The dates are in local time."""
    config, warnings = read_config(slurm), []
    if not config.has_accounting:
        raise InputError("this Slurm keeps no accounting (AccountingStorageType), so it has no log to export")
    if not config.records_gpus:
        raise InputError("Slurm's log has no GPUs in it, since gres/gpu is not in AccountingStorageTRES")
    if config.hides_jobs:
        warnings.append(
            "Slurm hides other users' jobs (PrivateData), so unless you are an operator, the log has only yours."
        )
    site = Site(read_nodes(slurm)[0], config.counts_memory)
    if not site.servers:
        raise InputError("sinfo lists no node with GPUs")
    window = ("-S", since.isoformat(timespec="seconds"), "-E", until.isoformat(timespec="seconds") if until else "now")
    log = slurm.ask("sacct", "-a", "-X", "-D", "-P", *window, "-o", _FIELDS)
    header, *rows = [line.split("|") for line in log.splitlines()] or [[]]
    if header != _FIELDS.split(",") or any(len(row) != len(header) for row in rows):
        raise SlurmError("the answer of sacct does not have the fields that were asked for")
    outline = outline_of(ask_for_associations(slurm, config.cluster))
    with_gpus = [row for row in rows if "gres/gpu" in row[header.index("AllocTRES")]]
    known = set(outline.entries)
    for user, team in sorted({(row[1], row[2]) for row in rows if row[2]}):
        membership.joined(outline, team, user)
    if gone := sorted(outline.entries.keys() - known):
        warnings.append(
            f"The log has accounts or users that Slurm no longer has. Each got a weight of 1: {listing(gone, 5)}."
        )
    files = {JOBS: log, CLUSTER: _cluster(site, warnings), TEAMS: as_yaml(outline)}
    gpus = collections.Counter[str]()
    for server in site.servers:
        gpus[server.gpu_type] += server.gpus
    return Export(files, len(with_gpus), dict(gpus), [*warnings, *outline.warnings, *outline.notes])


def _cluster(site: Site, warnings: list[str]) -> str:
    lines = [
        "# From sinfo, with nodes that are down. cores are hardware threads, as in Slurm's log.",
        "version: 1",
        "servers:",
    ]
    shapes = collections.Counter((s.gpu_type, s.gpus, s.cores, s.memory) for s in site.servers)
    for (name, gpus, cores, memory), count in shapes.items():
        rest = "".join(f", {key}: {value:.10g}" for key, value in (("cores", cores), ("memory_gb", memory)) if value)
        lines.append(f"  - {{gpu_type: {json.dumps(name)}, count: {count}, gpus: {gpus}{rest}}}")
    if site.is_mixed.any():
        mixed = listing(dict.fromkeys(site.names(site.is_mixed)), 5)
        warnings.append(
            f"A node with two GPU types became a server for each, with its part of the cores and memory: {mixed}."
        )
    catalogue = shipped()
    unknown = [name for name in site.gpu_types if gpu_types.with_name(catalogue, name) is None]
    lines += ["gpu_types:  # Guesses. Give each type's speed, as a multiple of that of a known one."] * bool(unknown)
    for name in unknown:
        like, times = gpu_types.guess(name, catalogue)
        lines.append(f"  {json.dumps(name)}: {{like: {like}, times: {times}}}")
        warnings.append(
            f"No speeds are known for {name}, so {CLUSTER} takes it as {times:g} times a {like}. Check that."
        )
    return "\n".join([*lines, ""])
