"""Jobs for which a change of ours would do more in Slurm than we mean it to."""

from ..._config import hostlist
from .reading.config import Config
from .reading.nodes import Nodes
from .reading.queue import Job
from .state import Record

OVER_MAX_TIME = "its time limit is over the MaxTime of one of its partitions, from which our changes would exempt it"


def in_changing(job: Job, record: Record | None, nodes: Nodes, config: Config) -> str | None:
    """Why a job whose request we can read must be left alone, if it must."""
    if job.has_licences and config.loses_licences:
        return "this version of Slurm could lose its licences at a requeue"
    if job.excluded_nodes and not _are_known(job.excluded_nodes, nodes):
        # From 23.02 the requeue would work, and the change of its output file would not.
        return "it excludes a node that Slurm no longer lists, so Slurm may refuse to change it"
    most_s = (nodes.max_time_s[name] for name in job.ask.partitions.split(",") if name in nodes.max_time_s)
    return OVER_MAX_TIME if nodes.max_time_s and any(own_limit_s(job, record) > each for each in most_s) else None


def own_limit_s(job: Job, record: Record | None) -> int:
    """The time limit that the job came with, or 0. Slurm checks none that an operator has set against MaxTime."""
    has_record = record is not None and "TimeLimit" in record.fields
    return 60 * (int(record.fields["TimeLimit"].own) if record and has_record else job.limit_min or 0)


def _are_known(names: str, nodes: Nodes) -> bool:
    try:
        return nodes.names.issuperset(hostlist.expanded(names))
    except ValueError:
        return False
