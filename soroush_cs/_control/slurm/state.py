"""The file of --state: what the controller has changed or is about to, what is owed, and what was measured."""

import copy
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from ... import InputError
from ..._config import hostlist
from ..._config.files.place import located
from ..._support.checks import show
from ..backend import Accounts, JobAccounts, TeamAccounts
from ..mirror import check_measurements
from ..state_file import write_whole
from .reading.queue import Job, Queue

VERSION = 1
# A job that Slurm no longer lists is remembered this long, in case that was Slurm's mistake.
_REMEMBERED_S = 3600
_MOST_VALUES = 4
# A job that still runs so long after the order to requeue it will not be requeued by that order.
_ORDER_LASTS_S = 120

FieldName = Literal["ExcNodeList", "Nice", "StartTime", "TimeLimit"]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e30)]


class Field(msgspec.Struct, forbid_unknown_fields=True):
    """One of a job's fields that we have set. StartTime is in Unix time, and TimeLimit in minutes."""

    own: str  # what the job had before
    # The value that it was last seen to have, and those that we have tried to set since. Any other is somebody else's
    # doing, and becomes its own.
    ours: Annotated[list[str], msgspec.Meta(min_length=1)]


class Stop(msgspec.Struct, forbid_unknown_fields=True):
    """A requeue that has been ordered, and not yet seen to have happened."""

    restarts: int  # the job's count before it
    ran_s: _Amount
    output: str | None  # the file for the next run, if that needs its own


class Record(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A job that we have touched."""

    uid: int
    fields: dict[FieldName, Field] = msgspec.field(default_factory=dict)
    stop: Stop | None = None
    restarts: int = 0  # the job's count after our last requeue
    used_s: _Amount = 0.0  # of its time limit, in the runs that we stopped
    appends: bool | None = None  # to its output. None until we have checked
    first_output: str | None = None
    output: str | None = None  # the file that it has in place of that
    old_output: str | None = None  # the file that its next run would empty, until it is seen to have another
    stays: str | None = None  # why it is never stopped
    gone_at: float | None = None

    def own(self, name: FieldName, job: Job) -> str:
        """The value that the job would have without us."""
        return self.fields[name].own if name in self.fields else value_of(job, name)

    def note(self, name: FieldName, job: Job, value: str) -> None:
        """We are about to set this."""
        field = self.fields.setdefault(name, Field(value_of(job, name), [value_of(job, name)]))
        seen, *tried = field.ours
        field.ours = [seen, *[*(old for old in tried if old != value), value][-_MOST_VALUES:]]


class _Versioned(msgspec.Struct):
    version: object


class State(msgspec.Struct, forbid_unknown_fields=True):
    """The whole file."""

    version: int = VERSION
    cluster: str | None = None
    jobs: dict[str, Record] = msgspec.field(default_factory=dict)
    job_accounts: JobAccounts = msgspec.field(default_factory=dict)
    team_accounts: TeamAccounts = msgspec.field(default_factory=dict)
    measurements: dict[str, Any] | msgspec.UnsetType = msgspec.UNSET  # left out until a job has reported

    @property
    def accounts(self) -> Accounts:
        """In the scheduler's form."""
        return {"jobs": self.job_accounts, "teams": self.team_accounts}

    def record(self, job: Job) -> Record:
        """A new one if it has none."""
        return self.jobs.setdefault(job.id, Record(job.uid))

    def claim(self, cluster: str, file: object) -> None:
        """Job ids mean other jobs on another cluster."""
        if self.cluster not in (None, cluster):
            raise located(str(file), f"is the state of the cluster {show(self.cluster)}, but this is {show(cluster)}")
        self.cluster = cluster

    def catch_up(self, jobs: Queue, now: float) -> None:
        """Learn which requeues have happened, which fields others have changed, and which jobs are gone."""
        self._follow_arrays(jobs)
        for job_id, record in list(self.jobs.items()):
            job = jobs.get(job_id)
            record.gone_at = None if job or jobs.unreadable else record.gone_at or now
            is_another = job is not None and (job.uid != record.uid or job.restarts < record.restarts)
            if is_another or now - (record.gone_at or now) > _REMEMBERED_S:
                del self.jobs[job_id]
            elif job:
                _catch_up(record, job, now)

    def _follow_arrays(self, jobs: Queue) -> None:
        """The tasks that have not begun get a new id whenever one begins. That one inherits their fields too."""
        old = {j.partition("_")[0]: j for j in self.jobs if j.endswith("]") and j not in jobs}
        heirs = [j for j in jobs if j not in self.jobs and "_" in j and j.partition("_")[0] in old] if old else []
        for job_id in heirs:
            self.jobs[job_id] = copy.deepcopy(self.jobs[old[job_id.partition("_")[0]]])
        for array in {job_id.partition("_")[0] for job_id in heirs}:
            del self.jobs[old[array]]


def own_nice(job: Job, record: Record | None) -> int:
    """The nice value that the job would have without us."""
    return int(record.own("Nice", job)) if record else job.nice


def own_limit_min(job: Job, record: Record | None) -> int | None:
    """The time limit that the job came with."""
    return int(record.fields["TimeLimit"].own) if record and "TimeLimit" in record.fields else job.limit_min


def _catch_up(record: Record, job: Job, now: float) -> None:
    if record.stop and job.restarts > record.stop.restarts:
        record.used_s += record.stop.ran_s
        record.restarts, record.output, record.stop = job.restarts, record.stop.output, None
    elif record.stop and job.ran_s(now) > record.stop.ran_s + _ORDER_LASTS_S:
        record.stop = record.old_output = None
    if job.output != record.old_output:
        record.old_output = None
    for name, field in list(record.fields.items()):
        if seen := [at for at, value in enumerate(field.ours) if is_set_to(job, name, value)]:
            del field.ours[: seen[-1]]
        elif name == "TimeLimit":
            _take_new_limit(record, job)
        else:
            del record.fields[name]


def _take_new_limit(record: Record, job: Job) -> None:
    """A higher one takes an operator, and counts from now. Any user may set a lower one, which must not gain time."""
    field = record.fields["TimeLimit"]
    if job.limit_min is not None and job.limit_min < int(field.ours[0]):
        left_s = 60 * int(field.own) - record.used_s
        record.fields["TimeLimit"] = Field(str(job.limit_min), [str(job.limit_min)])
        record.used_s = max(60 * job.limit_min - left_s, 0)
    elif job.limit_min is not None or job.started:  # Otherwise it waits, and has its partition's limit again.
        del record.fields["TimeLimit"]
        record.used_s = 0


def value_of(job: Job, name: FieldName) -> str:
    """As `Field` has it."""
    values = {
        "ExcNodeList": job.excluded_nodes,
        "Nice": job.nice,
        "StartTime": job.eligible,
        "TimeLimit": job.limit_min,
    }
    return str(values[name])


def is_set_to(job: Job, name: FieldName, value: str) -> bool:
    """Slurm may write a list of nodes in another way than it was given."""
    now = value_of(job, name)
    if now == value or name != "ExcNodeList":
        return now == value
    try:
        return set(hostlist.expanded(now)) == set(hostlist.expanded(value))
    except ValueError:
        return False


def read_state(path: Path, must_exist: bool = False) -> State:
    """Raises `InputError` if it is damaged, since to start afresh would forget what is to be put back."""
    try:
        data = path.read_bytes()
    except OSError as error:
        if isinstance(error, FileNotFoundError) and not must_exist:
            return State()
        raise located(str(path), f"cannot be read: {error.strerror}") from None
    if not data:  # We never leave an empty file, so this was made for us, as by mktemp.
        return State()
    try:
        version = msgspec.json.decode(data, type=_Versioned).version
        state = msgspec.json.decode(data, type=State) if version == VERSION else None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise located(str(path), f"is no state of ours, or is damaged: {error}") from None
    if state is None:
        raise located(str(path), f"its version is {show(version)}, and this release reads version {VERSION}")
    try:
        check_measurements(state.measurements or None)
    except InputError as error:
        raise located(str(path), f"is damaged: {error}") from None
    for job_id, record in state.jobs.items():
        for name, field in record.fields.items():
            if not all(_is_valid(name, value) for value in (field.own, *field.ours)):
                raise located(str(path), f"is damaged: job {show(job_id)} has a value that is no {name}")
    return state


def _is_valid(name: FieldName, value: str) -> bool:
    try:
        _ = hostlist.expanded(value) if name == "ExcNodeList" else int(value)
    except ValueError:
        return False
    return True


def write_state(path: Path, state: State) -> None:
    """As `write_whole`."""
    write_whole(path, msgspec.json.encode(state))
