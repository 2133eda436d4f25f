"""The log, the servers, the rules and the teams of a live cluster, as files that a replay reads."""

import collections
import datetime
from typing import NamedTuple

from .... import InputError
from ...._config.teams import membership
from ...._config.teams.file import as_yaml
from ...._support.checks import listing
from ..commands import Slurm
from ..reading.config import config_of, database_hides_jobs, read_settings
from ..reading.nodes import read_nodes
from ..teams import ask_for_associations, outline_of
from .log import read_log
from .rules import read_rules
from .servers import cluster_file, usual_type

FILES = JOBS, CLUSTER, TEAMS = "jobs.txt", "cluster.yaml", "teams.yaml"


class Export(NamedTuple):
    """The files by name, and what to tell of them."""

    files: dict[str, str]
    rows_with_gpus: int
    gpus: dict[str, int]
    logged_on: str  # the GPU type of a job whose row and nodes do not tell
    warnings: list[str]


def export(slurm: Slurm, since: datetime.datetime, until: datetime.datetime | None) -> Export:
    """The dates are in local time."""
    config, warnings = config_of(settings := read_settings(slurm)), []
    if not config.has_accounting:
        raise InputError("this Slurm keeps no accounting (AccountingStorageType), so it has no log to export")
    if not config.records_gpus:
        raise InputError("Slurm's log has no GPUs in it, since gres/gpu is not in AccountingStorageTRES")
    if hides_jobs := config.hides_jobs or database_hides_jobs(slurm):
        where = "slurm.conf" if config.hides_jobs else "slurmdbd.conf"
        warnings.append(
            f"Slurm hides other users' jobs (PrivateData in {where}), so unless you are an operator, the log has only "
            "yours."
        )
    nodes = read_nodes(slurm, only_up=False).with_gpus
    if not nodes:
        raise InputError("sinfo lists no node with GPUs")
    log, outline = read_log(slurm, since, until), outline_of(ask_for_associations(slurm, config.cluster))
    if hides_jobs is None and len({row["User"] for row in log.rows}) < 2:
        warnings.append(
            "The log has at most one user's jobs. Unless you are an operator, Slurm may be hiding the others "
            "(PrivateData in slurmdbd.conf), which this version does not show."
        )
    known = set(outline.entries)
    for user, team in sorted({(row["User"], row["Account"]) for row in log.rows if row["Account"]}):
        membership.joined(outline, team, user)
    if gone := sorted(outline.entries.keys() - known):
        warnings.append(
            f"The log has accounts or users that Slurm no longer has. Each got a weight of 1: {listing(gone, 5)}."
        )
    rules, gpus = read_rules(slurm, settings, nodes, log), collections.Counter[str]()
    warnings += [f"Not modelled: {sentence}" for sentence in rules.not_modelled]
    for node in nodes:
        gpus.update(dict(node.gpus))
    cluster = cluster_file(nodes, config.counts_memory, rules, log, warnings)
    files = {JOBS: log.text, CLUSTER: cluster, TEAMS: as_yaml(outline)}
    warnings += [*outline.warnings, *outline.notes]
    return Export(files, len(log.with_gpus), dict(gpus), usual_type(nodes), warnings)
