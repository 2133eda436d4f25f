"""The jobs, from `squeue --json`: the one form in which no user's text can pass for another field or job."""

import contextlib
import functools
import re
import weakref
from typing import Any, Literal

import msgspec

from ...._config import hostlist
from ...backend import Phase
from ..commands import RefusalError, Slurm, SlurmError
from .gres import gpus_in

_UNSET = 0xFFFFFFFE  # Slurm's NO_VAL. Its INFINITE is one more
_ENDED = {"COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL", "PREEMPTED", "BOOT_FAIL", "DEADLINE"}
_ENDED |= {"OUT_OF_MEMORY", "REVOKED"}
# From 25.11, only this form of the JSON shows all that we must know. The one after it lacks --exclusive, and those
# before it lack --requeue=expedite.
_FULL_FORM, _FULL_FORM_SINCE = "v0.0.44", (25, 11)
_NOT_SHOWN = f"squeue lacks the data_parser {_FULL_FORM}, so we cannot see if it has --exclusive or --requeue=expedite"
_MUST_BE_ASKED_FOR_IT = weakref.WeakSet[Slurm]()


class _Wrapped(msgspec.Struct, gc=False):
    """How Slurm writes a number since 23.02."""

    set: bool
    number: int
    infinite: bool = False


_Number = int | _Wrapped | Literal["Infinity"] | None  # That word comes with DataParserParameters=+complex.


class _Record(msgspec.Struct, gc=False):
    """The keys that are read. An answer that lacks one without a default is not acted on."""

    job_id: int
    job_state: str | list[str]
    state_reason: str
    user_id: int
    user_name: str
    account: str
    comment: str
    batch_flag: bool
    requeue: bool
    restart_cnt: int
    array_job_id: _Number
    array_task_id: _Number
    array_task_string: str
    array_max_tasks: _Number
    het_job_id: _Number
    partition: str
    features: str
    excluded_nodes: str
    required_nodes: str
    dependency: str
    resv_name: str
    nodes: str
    gres_detail: list[str]
    tres_req_str: str
    tres_alloc_str: str
    tres_per_job: str
    tres_per_node: str
    tres_per_socket: str
    tres_per_task: str
    cpus_per_tres: str
    tasks: _Number
    priority: _Number
    nice: _Number
    submit_time: _Number
    eligible_time: _Number
    start_time: _Number
    deadline: _Number
    time_limit: _Number
    time_minimum: _Number
    standard_output: str
    standard_error: str
    current_working_directory: str
    command: str | None = None
    name: str = ""
    qos: str = ""
    end_time: _Number = None
    pre_sus_time: _Number = None
    suspend_time: _Number = None
    shared: str | list[str] | None = None
    state_description: str = ""
    burst_buffer: str = ""
    federation_origin: str = ""
    cron: str = ""
    licenses: str = ""
    flags: str | list[str] | None = None


class _Plugin(msgspec.Struct):
    data_parser: str | None = None  # such as data_parser/v0.0.45+complex


class _Release(msgspec.Struct):
    release: str | None = None


class _Meta(msgspec.Struct):
    plugin: _Plugin = msgspec.field(default_factory=_Plugin)
    slurm: _Release = msgspec.field(default_factory=_Release)


class _Answer(msgspec.Struct):
    jobs: list[msgspec.Raw]
    meta: _Meta = msgspec.field(default_factory=_Meta)
    errors: list[object] = msgspec.field(default_factory=list)


_RECORD = msgspec.json.Decoder(_Record)
# With +complex, what is empty is null.
_EMPTY: dict[str, object] = {field.name: "" for field in msgspec.structs.fields(_Record) if field.type is str}
_EMPTY["gres_detail"] = []


class Ask(msgspec.Struct, frozen=True, gc=False, cache_hash=True):
    """What a job asks for, in Slurm's words. Many jobs ask for the same."""

    tres: str
    per_job: str
    per_node: str
    per_socket: str
    per_task: str
    cpus_per_gpu: str
    tasks: int
    partitions: str
    features: str
    required_nodes: str
    is_exclusive: bool  # it takes whole nodes


class Job(msgspec.Struct, gc=False):
    """The same for every version of Slurm. Times are Unix times, and 0 for none."""

    id: str  # as scontrol takes it: 12, or 11_3 for a task of an array, or 11_[4-9] for those that have not begun
    raw_id: int
    uid: int
    user: str
    team: str  # Slurm's Account
    qos: str
    name: str
    comment: str
    phase: Phase
    state: str
    reason: str
    is_held: bool
    dependency: str
    obstacle: str | None  # why it cannot safely be requeued, whoever asks
    may_be_ordered: bool  # Otherwise Slurm has rules of its own for when it starts.
    may_be_steered: bool  # No user sits waiting for it, and waiting does not shorten its time limit.
    ask: Ask
    excluded_nodes: str
    nodes: str
    gpus_by_node: list[str]
    allocated: str  # as TRES
    priority: int
    nice: int
    restarts: int
    submitted: int
    eligible: int
    started: int
    ended: int  # for a job that has not, when its time limit would end it
    resumed: int  # when it was last suspended or resumed
    ran_before_s: int  # until it was last suspended
    limit_min: int | None  # None if it has none, or has that of its partition
    script: str  # its path, or "" after --wrap
    output: str  # may be a pattern, as in slurm-%j.out
    has_own_errors: bool  # in a file that cannot be changed along with that
    has_licences: bool
    names_errors: bool  # its --error may name the same file, and then has to be changed too

    def ran_s(self, now: float) -> float:
        """In this run, without the time for which it was suspended."""
        if self.phase is not Phase.RUNNING:
            return self.ran_before_s if self.phase is Phase.OTHER else 0
        return max(self.ran_before_s + now - self.resumed if self.resumed > self.started else now - self.started, 0)


class Queue(dict[str, Job]):
    """By id, in Slurm's order.

    Attributes:
        unreadable: For each job that is left out, a line that says why.
        in_doubt: The nodes on which those run.
    """

    def __init__(self) -> None:
        super().__init__()
        self.unreadable, self.in_doubt = list[str](), set[str]()


def read_queue(slurm: Slurm) -> Queue:
    """With the jobs that have ended, for as long as Slurm lists them. One call, once we know which form to ask for."""
    if slurm in _MUST_BE_ASKED_FOR_IT:
        try:
            return _queue(_ask(slurm, f"--json={_FULL_FORM}"))
        except RefusalError:  # An upgrade may have dropped that form.
            _MUST_BE_ASKED_FOR_IT.discard(slurm)
    document = _ask(slurm, "--json")
    if not _shows_all(document):
        with contextlib.suppress(RefusalError):
            document = _ask(slurm, f"--json={_FULL_FORM}")
            _MUST_BE_ASKED_FOR_IT.add(slurm)
    return _queue(document)


def parsed_queue(answer: str) -> Queue:
    """Of one answer."""
    return _queue(_document(answer))


def _ask(slurm: Slurm, form: str) -> _Answer:
    return _document(slurm.ask("squeue", "--all", "--states=all", form))


def _document(answer: str) -> _Answer:
    """When slurmctld is down, some versions print an empty queue with an error in it."""
    try:
        document = msgspec.json.decode(answer, type=_Answer)
    except (msgspec.DecodeError, RecursionError) as error:
        raise SlurmError(f"the answer of squeue cannot be read: {error}") from None
    if document.errors:
        raise SlurmError(f"squeue failed: {str(document.errors[0])[:300]}")
    return document


def _shows_all(document: _Answer) -> bool:
    version = tuple(map(int, re.findall(r"\d{1,9}", document.meta.slurm.release or "", re.ASCII)))
    return version < _FULL_FORM_SINCE or _FULL_FORM in (document.meta.plugin.data_parser or "")


def _queue(document: _Answer) -> Queue:
    queue, unseen = Queue(), None if _shows_all(document) else _NOT_SHOWN
    for raw in document.jobs:
        try:
            job = _job(_record(raw))
            job.obstacle = job.obstacle or unseen
            queue[job.id] = job
        except ValueError as error:
            _leave_out(queue, raw, str(error)[:200])
    if queue.unreadable and not queue:
        raise SlurmError(f"the answer of squeue cannot be read: {queue.unreadable[0]}")
    return queue


def _record(raw: msgspec.Raw) -> _Record:
    """Raises `ValueError` if it, or where it runs, cannot be read."""
    try:
        record = _RECORD.decode(raw)
    except msgspec.ValidationError:
        given = msgspec.json.decode(raw, type=dict[str, Any])
        record = msgspec.convert({k: _EMPTY.get(k) if v is None else v for k, v in given.items()}, _Record)
    if record.nodes:
        _check_seat(record.nodes, *record.gres_detail)
    return record


@functools.lru_cache(65_536)
def _check_seat(nodes: str, *gpus_by_node: str) -> None:
    hostlist.expanded(nodes)
    for text in gpus_by_node:
        gpus_in(text)


class _Least(msgspec.Struct):
    job_id: int
    nodes: str | None


def _leave_out(queue: Queue, raw: msgspec.Raw, cause: str) -> None:
    """If we cannot even tell where it runs, no node is safe."""
    try:
        job = msgspec.json.decode(raw, type=_Least)
        queue.in_doubt.update(hostlist.expanded(job.nodes or ""))
    except ValueError as error:
        raise SlurmError(f"the answer of squeue cannot be read: {error}") from None
    queue.unreadable.append(f"job {job.job_id} cannot be read, so it and any nodes that it has are left alone: {cause}")


def _number(value: _Number) -> int | None:
    if isinstance(value, _Wrapped):
        value = value.number if value.set and not value.infinite else None
    return None if not isinstance(value, int) or _UNSET <= value <= _UNSET + 1 else value


def _job(record: _Record) -> Job:
    states = [record.job_state] if isinstance(record.job_state, str) else record.job_state
    phase, array, task = _phase(states), _number(record.array_job_id), _number(record.array_task_id)
    # The last task of an array has the array's own number, which to scontrol would mean all of its tasks.
    name = record.job_id if not array else f"{array}_{f'[{record.array_task_string}]' if task is None else task}"
    # 22.05 writes a negative nice value without its sign.
    nice = (
        record.nice.number if isinstance(record.nice, _Wrapped) else record.nice if isinstance(record.nice, int) else 0
    )
    priority, default = _number(record.priority) or 0, "slurm-%A_%a.out" if array else "slurm-%j.out"
    # 22.05, which wraps no number, shows a file of errors only if the job names one, and cannot change it.
    is_newer = isinstance(record.priority, _Wrapped) or isinstance(record.job_state, list)
    names_errors = is_newer and record.standard_error == record.standard_output != ""
    output = record.standard_output or default  # 26.05 shows the default, but without its folder.
    return Job(
        id=str(name),
        raw_id=record.job_id,
        uid=record.user_id,
        user=record.user_name or str(record.user_id),
        team=record.account,
        qos=record.qos,
        name=record.name,
        comment=record.comment,
        phase=phase,
        state="+".join(states),
        reason=_reason(record),
        is_held=phase is Phase.WAITING and (not priority or record.state_reason.startswith("JobHeld")),
        dependency=record.dependency,
        obstacle=_obstacle(record, bool(array) and task is None),
        may_be_ordered=not (
            record.resv_name or record.federation_origin or _number(record.het_job_id) or _number(record.deadline)
        ),
        may_be_steered=record.batch_flag and not (_number(record.time_minimum) or (array and task is None)),
        ask=Ask(
            record.tres_req_str,
            record.tres_per_job,
            record.tres_per_node,
            record.tres_per_socket,
            record.tres_per_task,
            record.cpus_per_tres,
            _number(record.tasks) or 1,
            record.partition,
            record.features,
            record.required_nodes,
            "none" in _sharing(record),
        ),
        excluded_nodes=record.excluded_nodes,
        nodes=record.nodes,
        gpus_by_node=record.gres_detail,
        allocated=record.tres_alloc_str,
        priority=priority,
        nice=nice - 2**32 if nice >= 2**31 else nice,
        restarts=record.restart_cnt,
        submitted=_number(record.submit_time) or 0,
        eligible=_number(record.eligible_time) or 0,
        started=_number(record.start_time) or 0,
        ended=_number(record.end_time) or 0,
        resumed=_number(record.suspend_time) or 0,
        ran_before_s=_number(record.pre_sus_time) or 0,
        script=record.command or "",
        limit_min=_number(record.time_limit),
        output=output if output.startswith("/") else f"{record.current_working_directory}/{output}",
        has_own_errors=record.standard_error not in ("", "/dev/null") and not names_errors,
        has_licences=bool(record.licenses),
        names_errors=names_errors,
    )


def _phase(states: list[str]) -> Phase:
    if "COMPLETING" in states:
        return Phase.STOPPING
    if not _ENDED.isdisjoint(states):
        return Phase.ENDED
    if states == ["RUNNING"]:
        return Phase.RUNNING
    return Phase.WAITING if states in (["PENDING"], ["PENDING", "REQUEUED"], ["REQUEUED"]) else Phase.OTHER


def _reason(record: _Record) -> str:
    """A description says more than the reason, except that of Resources.

    From 26.05 that tells why the nodes that are free do not suit the topology, and the job still waits only for nodes.
    """
    return "Resources" if record.state_reason == "Resources" else record.state_description or record.state_reason


def _sharing(record: _Record) -> list[str]:
    return [record.shared] if isinstance(record.shared, str) else record.shared or []


def _obstacle(record: _Record, is_rest_of_array: bool) -> str | None:
    if not record.batch_flag:
        return "it is interactive, so it cannot be requeued"
    if not record.requeue:
        return "it has --no-requeue, or lacks --requeue"
    if is_rest_of_array:
        return "a task of an array takes turns only once Slurm has started it"
    if _number(record.array_max_tasks):
        return "its array limits how many tasks run at once"
    if _number(record.het_job_id):
        return "it is part of a heterogeneous job"
    if record.resv_name:
        return "it is in a reservation"
    if _number(record.deadline):
        return "it has a deadline, which a requeue could make it miss"
    if _number(record.time_minimum):
        return "it has --time-min, so Slurm sets its time limit"
    if {"none", "user", "mcs", "topo"}.intersection(_sharing(record)):
        return "it has --exclusive, so it holds more than its GPUs"
    if "EXPEDITED_REQUEUE" in (record.flags or ()):
        return "it has --requeue=expedite, so it would start again before another job could"
    if record.burst_buffer or record.federation_origin or record.cron:
        return "it uses a burst buffer, a federation or scrontab"
    return None
