"""Sorts the queue into jobs that take turns, which are *ours*, and others that we work around."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._support.types import Flags
from ..backend import Entry, Needs, Phase, Snapshot, Terms, Where
from . import opt_in
from .hazards import Hazards
from .limits import Usage
from .needs import Interpreter, Reading
from .past import kind_of
from .reading.config import Config
from .reading.queue import Job
from .site import Site
from .state import Record, is_set_to, own_limit_min

# With these reasons a job waits only for GPUs. With any other it would not start if we freed some.
_FOR_GPUS = re.compile(r"None|Resources|Priority|BeginTime|Cleaning|Nodes required|ReqNodeNotAvail(?!.*maintenance)|$")
# Or for room under a limit that the scheduler may follow. Such a reason can be minutes old.
_AT_A_CAP = {"AssocGrpGRES", "QOSGrpGRES", "QOSMaxGRESPerUser", "MaxGRESPerAccount", "QOSMaxJobsPerUserLimit"}
_MOST_TASKS_OF_ARRAYS = 20_000  # that have not begun, in all


class SlurmEntry(Entry, kw_only=True, gc=False):
    """With Slurm's own record."""

    job: Job
    opts_in: bool
    blocked_by: str | None = None  # if it waits for something other than GPUs

    def ran_s(self, now: float) -> float:
        return self.job.ran_s(now)

    def waited_s(self, now: float) -> float:
        job = self.job
        return max((job.started if self.held else now) - max(job.eligible, job.submitted), 0)


@dataclasses.dataclass
class SlurmSnapshot(Snapshot):
    """With those entries."""

    entries: dict[str, SlurmEntry]


@dataclasses.dataclass
class Circumstances:
    """All that decides, beside the job itself, how a job is counted."""

    site: Site
    hazards: Hazards
    usage: Usage  # It is filled in along with the snapshot.
    rules: Mapping[str, Any]  # as the scheduler has them
    partitions: frozenset[str]  # if there are any, only their jobs are ours
    down: Flags
    config: Config
    interpreter: Interpreter
    team_of: Callable[[str, str], str | None]
    fits_limits: Callable[[Needs, str | None], bool]  # whether the job could ever run within its team's limits
    records: Mapping[str, Record]
    backed_off: Mapping[tuple[str, Phase], str]  # jobs that we leave alone for a while in this phase, and why
    now: float
    least_left_s: float  # a job with less of its time limit left is not stopped


def take_snapshot(queue: Mapping[str, Job], known: Circumstances) -> SlurmSnapshot:
    """Without teams and rules. It changes nothing."""
    snapshot = SlurmSnapshot({}, {}, {}, np.zeros((len(known.site.servers), 2)), None)
    arrays, seats = [], {}
    for job in (job for job in queue.values() if job.nodes and job.phase in (Phase.RUNNING, Phase.OTHER)):
        seats[job.id] = held = known.site.seats(job)
        known.site.add_load(job, snapshot.other_load)
        servers = [server for seat in held.values() for server in seat]
        known.usage.add(job, len(servers), len(held) == 1 and not any(known.down[server] for server in servers))
    for job in queue.values():
        record = known.records.get(job.id)
        was_stopped = record is not None and record.restarts == job.restarts > 0
        if job.phase is Phase.ENDED or (job.phase is Phase.STOPPING and not was_stopped):
            continue
        if entry := _counted(snapshot, job, record, seats.get(job.id) or {}, known):
            snapshot.entries[job.id] = entry
            if entry.needs and job.id.endswith("]"):
                arrays.append(entry)
    for entry in arrays:
        tasks = min(tasks_of(entry.job), max(_MOST_TASKS_OF_ARRAYS // len(arrays), 1))
        snapshot.jobs |= {f"{entry.job.id}#{task}": snapshot.jobs[entry.job.id] for task in range(1, tasks)}
    for job_id, seat in snapshot.seats.items():
        needs = snapshot.jobs[job_id][0]
        for server in map(known.site.first_of_node.__getitem__, seat):
            snapshot.other_load[server, 0] -= needs.cores
            snapshot.other_load[server, 1] -= needs.memory
    np.maximum(snapshot.other_load, 0, out=snapshot.other_load)
    return snapshot


def tasks_of(job: Job) -> int:
    """How many jobs that could run at once a record stands for: more than one for 11_[2-5,9]."""
    ranges, _, at_once = job.id.partition("[")[2].rstrip("]").partition("%")
    found = re.findall(r"(\d{1,9})(?:-(\d{1,9})(?::(\d{1,9}))?)?", ranges, re.ASCII)
    count = sum((int(high or low) - int(low)) // max(int(step or 1), 1) + 1 for low, high, step in found)
    return max(min(count, int(at_once)) if at_once.isdecimal() else count, 1)


def is_delayed_by_us(job: Job, record: Record | None, config: Config) -> bool:
    """Whether its begin time is one that we set, or the one that Slurm sets after our requeue."""
    if record is None:
        return False
    if "StartTime" in record.fields and any(is_set_to(job, "StartTime", at) for at in record.fields["StartTime"].ours):
        return True
    return record.restarts == job.restarts > 0 and 0 <= job.eligible - job.submitted - config.requeue_delay_s <= 2


def time_left_s(job: Job, record: Record | None, now: float) -> float:
    """Of the time limit that the job came with, which counts over all runs that we stop."""
    limit_min, used_s = own_limit_min(job, record), record.used_s if record and "TimeLimit" in record.fields else 0
    return np.inf if limit_min is None else 60 * limit_min - job.ran_s(now) - used_s


def waits_for_resources(job: Job, now: float) -> bool:
    """Whether Slurm would start the job, with GPUs or not, if there were room for it."""
    is_eligible = job.phase is Phase.WAITING and not (job.is_held or job.dependency) and job.eligible <= now + 1
    return is_eligible and _FOR_GPUS.match(job.reason) is not None


def _counted(
    snapshot: SlurmSnapshot, job: Job, record: Record | None, held: dict[str, Where], known: Circumstances
) -> SlurmEntry | None:
    opts_in = opt_in.opts_in(job.comment)
    excluded = record.own("ExcNodeList", job) if record else job.excluded_nodes
    reading = known.interpreter.read(job.ask, excluded, opt_in.as_read(job.comment) if opts_in else "")
    if not (reading.gpus or held or opts_in):
        return None
    gpus = sum(map(len, held.values())) if held else reading.gpus
    team = known.team_of(job.team, job.user)
    entry = SlurmEntry(job.user, team, job.phase, job.restarts, gpus, held, job=job, opts_in=opts_in)
    if not held:
        entry.blocked_by = _blocker(job, record, known) or (None if reading.as_other else reading.why_not)
        if not entry.blocked_by and (limit := known.usage.admit(job, gpus)):
            entry.blocked_by = f"{limit.in_words()} has no room for it, beside the jobs that run or came earlier"
    if opts_in:
        entry.why_not = job.obstacle or reading.why_not or (record and record.stays) or None
        entry.why_not = entry.why_not or known.hazards.in_changing(job) or known.hazards.in_taking_turns(job, record)
        if known.partitions and known.partitions.isdisjoint(job.ask.partitions.split(",")):
            entry.why_not = "it is in none of the partitions of --partition"
        entry.why_not = entry.why_not or (_why_it_stays(entry, reading, record, known) if held else entry.blocked_by)
        if not entry.why_not and reading.as_ours and not known.fits_limits(reading.as_ours, entry.team):
            entry.why_not = "it needs more GPUs than its team's limit"
        entry.is_ours = entry.why_not is None
    elif job.comment and opt_in.nearly_opts_in(job.comment):
        entry.why_not = "to opt in, its comment must begin with 'soroush:'"
    terms = _terms(job, record, team, known.rules)
    if entry.is_ours and reading.as_ours:
        entry.needs = reading.as_ours
        snapshot.jobs[job.id] = reading.as_ours, terms
        # On a type for which it gave no speed, it counts as waiting. It will be stopped.
        if entry.seat and _has_speed(reading.as_ours, entry.seat[0], known):
            snapshot.seats[job.id] = entry.seat
            if reading.as_ours.learns and (report := opt_in.report_of(job.comment, job.restarts)):
                snapshot.reports[job.id] = report
    elif held:
        _count_as_load(snapshot, entry, reading.as_other, terms, known)
    elif reading.as_other and not entry.blocked_by:
        entry.needs = reading.as_other
        snapshot.jobs[job.id] = reading.as_other, terms
    return entry


def _terms(job: Job, record: Record | None, team: str | None, rules: Mapping[str, Any]) -> Terms:
    partition, limit_min = job.ask.partitions, own_limit_min(job, record) if record else job.limit_min
    if partition not in rules["partitions"]:
        partition = ",".join(name for name in partition.split(",") if name in rules["partitions"])
    qos, limit_s = job.qos if job.qos in rules["qos"] else None, 60.0 * limit_min if limit_min else None
    return Terms(team, job.user, partition or None, qos, limit_s, kind_of(job.user, job.name))


def _has_speed(needs: Needs, server: int, known: Circumstances) -> bool:
    return bool(needs.throughputs[known.site.gpu_type[server]])


def _count_as_load(
    snapshot: SlurmSnapshot, entry: SlurmEntry, needs: Needs | None, terms: Terms, known: Circumstances
) -> None:
    """What it holds on nodes that take no new jobs is not there to be shared."""
    seats = [tuple(server for server in seat if not known.down[server]) for seat in entry.held.values()]
    for place, seat in enumerate(filter(None, seats)):
        job_id = f"{entry.job.id}#{place}" if place else entry.job.id
        snapshot.jobs[job_id], snapshot.seats[job_id] = (known.interpreter.of_seat(needs, seat), terms), seat


def _blocker(job: Job, record: Record | None, known: Circumstances) -> str | None:
    if job.phase is Phase.STOPPING:
        return None
    if job.phase is Phase.RUNNING:
        return "it runs, but Slurm shows no GPUs for it"
    if job.phase is not Phase.WAITING:
        return f"its state is {job.state}"
    if job.is_held:
        return "it is held" if job.reason.startswith(("JobHeld", "None")) else f"Slurm holds it for {job.reason}"
    if job.dependency:
        return f"it depends on {job.dependency}"
    if job.eligible > known.now + 1 and not is_delayed_by_us(job, record, known.config):
        return "its begin time has not come"
    # Slurm says so if our exclusions empty one of its partitions, and starts it in another all the same.
    is_for_one_partition = job.reason == "BadConstraints" and "," in job.ask.partitions
    is_at_limit = job.reason in _AT_A_CAP and known.usage.is_capped(job)
    if not (_FOR_GPUS.match(job.reason) or is_for_one_partition or is_at_limit):
        return f"Slurm keeps it waiting for {job.reason}"
    return known.backed_off.get((job.id, Phase.WAITING))


def _why_it_stays(entry: SlurmEntry, reading: Reading, record: Record | None, known: Circumstances) -> str | None:
    job, servers = entry.job, [server for seat in entry.held.values() for server in seat]
    if job.phase is not Phase.RUNNING:
        return f"its state is {job.state}"
    if known.site.is_mixed[servers].any():
        return "it runs on a node with two GPU types"
    if len(entry.held) > 1:
        return "Slurm gave it GPUs of two types"
    needs = reading.as_ours if reading.as_ours and _has_speed(reading.as_ours, servers[0], known) else reading.as_other
    is_allowed = needs is not None and all(needs.allowed[server] for server in servers)
    if not is_allowed or known.interpreter.of_seat(needs, tuple(servers)) is not needs:
        return "Slurm gave it other GPUs than we read from its request"
    if known.down[servers].any():
        return "it runs on a node that takes no new jobs"
    if (left_s := time_left_s(job, record, known.now)) < known.least_left_s:
        return "its time limit is nearly used up"
    return known.hazards.in_stopping_now(job, left_s, known.now) or known.backed_off.get((job.id, Phase.RUNNING))
