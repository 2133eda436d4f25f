"""What the controller needs of a cluster manager, and the plain records in which that describes its cluster."""

import enum
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Protocol

import msgspec

from .. import Servers, Teams
from .._config.teams.outline import Outline
from .._support.types import Flags, Matrix
from .reports import Report

if TYPE_CHECKING:
    from .handover import Handover
    from .mirror import Mirror

Where = tuple[int, ...]  # a server's number for each worker
Accounts = dict[str, dict[Any, tuple[float, float, float]]]  # as from `Scheduler.accounts`
# Their two parts, as they are checked when they are read.
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
_Balance = Annotated[float, msgspec.Meta(ge=-1e30, le=1e30)]
JobAccounts = dict[str, tuple[_Amount, _Amount, _Balance]]
TeamAccounts = dict[str, tuple[_Balance, _Amount, _Amount]]
Measurements = dict[str, Any] | None  # as from `Scheduler.measurements`, if there are any


class BackendError(Exception):
    """The cluster manager is slow or down, or its answer cannot be read."""


class Phase(enum.Enum):
    """What a job's state means for its GPUs."""

    WAITING = enum.auto()
    RUNNING = enum.auto()
    STOPPING = enum.auto()  # it is giving them up, whether it has ended or was requeued
    ENDED = enum.auto()
    OTHER = enum.auto()  # such as suspended, in which it keeps them


class Needs(NamedTuple):
    """Arguments of `Scheduler.submit`, in a form that is quick to compare. Many jobs have the same."""

    throughputs: tuple[float, ...]  # by GPU type, in the order in which the servers first name them
    workers: int
    workers_per_server: int  # or 0
    cores: float
    memory: float
    allowed: bytes  # a flag for each server
    preemptible: bool
    workers_per_pod: int = 1
    learns: bool = False  # Its throughputs only say where it runs, and its speeds are learned.


class Terms(NamedTuple):
    """The other arguments of `Scheduler.submit`."""

    team: str | None = None
    user: str | None = None
    partition: str | None = None
    qos: str | None = None
    time_limit_s: float | None = None
    kind: str | None = None


class PastRun(NamedTuple):
    """The arguments of `Scheduler.add_past_run`."""

    ran_s: float
    kind: str
    time_limit_s: float | None
    workers: int


@dataclass(frozen=True)
class Cluster:
    """The servers at one moment. If new ones come last, the others keep their numbers and no handover is given up."""

    now: float
    servers: Sequence[Servers]  # each with a count of 1
    names: Sequence[str]
    down: Flags  # those that are out of service. No job in the snapshot has a seat on them
    stop_s: float  # how long a job may take to give up its GPUs
    patience_s: float  # after how long a start that has not happened is given up


class Entry(msgspec.Struct, gc=False):
    """A job that has or wants GPUs, or opted in. It is *ours* if the controller may stop and start it."""

    user: str
    team: str | None
    phase: Phase
    restarts: int
    gpus: int
    held: dict[str, Where]  # by GPU type
    needs: Needs | None = None  # None if it is not in the scheduler, or only in parts
    is_ours: bool = False
    why_not: str | None = None  # if it opted in and is not ours

    def ran_s(self, now: float) -> float:
        """Since it last started, if that is known."""
        return 0.0

    def waited_s(self, now: float) -> float:
        """Until it last started, or else until now, if that is known. Time for which it could not have is left out."""
        return 0.0

    @property
    def seat(self) -> Where | None:
        """For a job of ours, which has GPUs of one type at most."""
        return next(iter(self.held.values()), None)


@dataclass
class Snapshot:
    """The jobs at one moment. If the scheduler needs several ids for job 7, they are 7, 7#1, 7#2 and so on."""

    entries: Mapping[str, Entry]
    jobs: dict[str, tuple[Needs, Terms]]  # what the scheduler is to have
    seats: dict[str, Where]  # of those that run, all on servers that are not down
    other_load: Matrix  # servers × (cores, memory) that are held beyond those jobs' needs
    teams: Teams | None  # the same object for as long as they do not change
    rules: Mapping[str, Any] | None = None  # as the scheduler takes them. Likewise
    outline: Outline | None = None  # of those teams
    past_runs: Sequence[PastRun] = ()  # of which the scheduler has not been told
    reports: dict[str, Report] = field(default_factory=dict)  # the last of each job that learns, from its present seat


# Has the controller leave a job alone for a while, for as long as it is in this phase, and for this reason.
GiveUp = Callable[[str, Phase, str], None]


class Backend(Protocol):
    """One cluster manager. Any method may raise `BackendError`, which ends the round. Jobs' ids are text."""

    @property
    def changes_left(self) -> int:
        """How many more changes it may make in this round."""

    def now(self) -> float:
        """The time, in seconds."""

    def sleep(self, seconds: float) -> None:
        """Let so much of that time pass."""

    def wait_for_news(self, seconds: float) -> bool:
        """Like `sleep`, but one that is told of changes returns True as soon as there are any."""

    def begin_round(self) -> None:
        """Read what seldom changes. Raises `InputError` if it would not be safe to change anything."""

    def read_cluster(self) -> Cluster:
        """The first of the two reads of a poll."""

    def read_jobs(self, mirror: "Mirror", backed_off: Mapping[tuple[str, Phase], str]) -> Snapshot:
        """The second. The `mirror` tells which jobs fit. One that is `backed_off` is not ours, for that reason."""

    def keep_accounts(self, accounts: Accounts, measurements: Measurements) -> None:
        """Store them, for a later controller to go on from."""

    def prepare_starts(self, handover: "Handover", give_up: GiveUp) -> set[str]:
        """Make the jobs ready that are coming. Return those for which no GPUs should be freed yet."""

    def prepare_swap(self, handover: "Handover", give_up: GiveUp) -> bool:
        """The jobs that are still to stop wait for each other's GPUs. Return whether all of them may stop now."""

    def stop(self, reasons: Mapping[str, str]) -> Iterator[tuple[str, str | None]]:
        """Stop these jobs, so that they can start again. Yield each that was tried, with the cause if that failed."""

    def recover(self, until: float) -> bool:
        """After a poll has failed: finish by then any change that would do harm if it were left half made.

        Return whether to go on with the round.
        """
