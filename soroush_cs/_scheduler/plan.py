"""The plain values that the scheduler and its caller exchange."""

from dataclasses import dataclass, field
from typing import Any

from .._support.checks import number, show
from .._support.errors import InputError

JobId = str | int
Where = tuple[int, ...]  # a server's number for each worker


@dataclass(frozen=True, slots=True)
class Load:
    """The part of one server that is in use outside the scheduler. Memory is in the unit of `Servers`."""

    gpus: int = 0
    cores: float = 0
    memory: float = 0

    def __post_init__(self) -> None:
        if number(self.gpus, "a load's gpus") % 1:
            raise InputError(f"a load's gpus must be a whole number, not {show(self.gpus)}")
        number(self.cores, "a load's cores")
        number(self.memory, "a load's memory")


@dataclass(frozen=True, slots=True)
class Seat:
    """Where a job runs.

    Attributes:
        gpu_type: Of all of its GPUs.
        servers: A server's number for each worker.
    """

    gpu_type: str
    servers: tuple[int, ...]


@dataclass(frozen=True)
class Plan:
    """What should run from now on. Carry out `stop` before `start`; a job that moves is in both.

    Attributes:
        running: The seat of every job that runs.
        start: The jobs to start, in order of arrival.
        stop: The jobs to stop, with those that lost their seats since the last step. A finished job is not among them.
        next_round_s: When to call `step` again if nothing happens before.
        cancel: Those of `stop` that a higher tier has ended for good, by the rules of their partitions. The scheduler
            has forgotten them, so they need no `finish`.
    """

    running: dict[JobId, Seat]
    start: list[JobId]
    stop: list[JobId]
    next_round_s: float
    cancel: list[JobId] = field(default_factory=list)


@dataclass(frozen=True)
class JobStatus:
    """How one job stood at the last step. Progress is counted as the job's throughputs count it, times seconds.

    Attributes:
        fractions: The part of the time that it is allocated on each GPU type.
        promised: The progress that its allocations would have made so far.
        received: The progress that its seats have given it, with restarts counted as running.
        owed: What the scheduler still means to make up to it; below 0 if it is ahead. It leaves out what whole
            jobs could not deliver, and what the job made on GPUs that nobody else wanted.
        reason: One sentence on why it runs or waits.
        expected_start_s: When it should start if no other jobs come, on the clock of `step`. It is None if it runs, and
            infinite if it cannot start until servers or limits change.
        share: What its fractions are worth, in average GPUs. For an elastic job that is along its own scaling curve.
        fair_speed: The speed that they come to.
        speeds: What is believed of it, by GPU type, and for an elastic job then by workers. Once it has reported, they
            are in the unit of its reports.
    """

    fractions: dict[str, float]
    promised: float
    received: float
    owed: float
    reason: str
    expected_start_s: float | None = None
    share: float = 0.0
    fair_speed: float = 0.0
    speeds: dict[str, Any] = field(default_factory=dict)
