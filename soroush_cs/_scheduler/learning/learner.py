"""What is believed of each job's speeds, and which ones the scheduler plans with."""

import bisect
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._support.types import Floats, Matrix
from .kinds import IMPLAUSIBLE, Kind, Sample
from .model import Belief, Cell, rescaled
from .readings import SETTLED, Readings

Group = tuple[str | None, str]  # a team and a kind. No team learns from another

MOST_KINDS = 4096  # The one that has been quiet longest is forgotten.
_WORTH_A_CHANGE = 0.04  # of a speed that the scheduler plans with
_STATED = 0.25  # how far a stated speed may be from the true one
_FIRST_HOPE, _MOST_HOPE = 1.0, 1.6  # in standard deviations. A first seat costs no restart, so it is free to try
_NO_DOUBT = 0.05  # A standard deviation up to this is no reason to hope.
# Speeds change over a job's life, and most at its start. This is how far off its very first report may be, and how far
# an elastic job's reading, or an unsettled one, may have moved once the job has made e times as many reports.
_YOUTH, _AGEING = 0.3, 0.2
_YOUTH_IF_ELASTIC = 1.0  # Early in a training, larger batches and so more GPUs gain much less than later.
_WIDEST_RATIO = math.log(1e6)  # between a job's speeds. Wider ones could make an allocation fail
_MOST_FALL = 2.0  # Until its readings are settled, each report makes a seat seem at most so many times slower.
_SHARED_AT = (1, 2, SETTLED, 8)  # So many readings go to the kind, as does any large change.


@dataclass(slots=True)
class Subject:
    """A job whose speeds are learned."""

    group: Group | None
    sizes: tuple[int, ...]
    stated: Mapping[str, Sequence[float | None]] | None  # by GPU type and size. None is unknown, and 0 is barred
    trial_s: float  # what it costs to try another seat. It is infinite for a job that cannot be stopped
    serial: int = 0
    since: float | None = None  # when it began its first run with a report
    run: float | None = None  # when it began the run of its last report
    reports: int = 0
    size: int = 0  # in the last
    drift: float = 0.0  # the sum of all changes to its settled readings
    readings: dict[Cell, Readings] = field(default_factory=dict)
    hope: float = 0.0
    is_stale: bool = False  # `planned` may be out of date
    planned: Matrix = field(default_factory=lambda: np.zeros((0, 0)))  # sizes × GPU types
    heard: float = 0.0  # the value of the last report's cell, when that last made it stale

    def said(self, cell: Cell) -> float | None:
        """The speed that its user has stated for that cell."""
        row = (self.stated or {}).get(cell[0])
        return (row[self.sizes.index(cell[1])] or None) if row and cell[1] in self.sizes else None

    def variance_of(self, readings: Readings) -> float:
        """As a guess of the job's speed in that cell now."""
        ages = len(self.sizes) > 1 or len(readings.values) < SETTLED
        aged = ages * _AGEING**2 * math.log(max(self.reports / readings.reports, 1))
        return readings.variance + (self.drift - readings.drift) ** 2 + aged


class Learner:
    """Jobs may have any ids.

    Args:
        typical: Speeds by GPU type, where learning starts.
    """

    def __init__(self, typical: Mapping[str, float], gpu_types: Sequence[str]) -> None:
        self.typical, self.gpu_types = dict(typical), list(gpu_types)
        self.subjects: dict[Hashable, Subject] = {}
        self.kinds: dict[Group, Kind] = {}
        self.serials = 0
        self._nothing = Kind()

    def set_gpu_types(self, gpu_types: Sequence[str]) -> None:
        """They begin with those that it has. A job's planned speeds keep their unit."""
        known, self.gpu_types = len(self.gpu_types), list(gpu_types)
        for subject in self.subjects.values() if len(gpu_types) > known else ():
            before, subject.planned = subject.planned, self._speeds(subject, subject.hope)
            if before.any():
                subject.planned *= before.sum() / subject.planned[:, :known].sum()
                subject.planned[:, :known] = before

    def add(self, job: Hashable, subject: Subject) -> None:
        """If the job is known, it keeps its readings, but for those of cells whose speed is now stated anew."""
        if before := self.subjects.get(job):
            subject.serial, subject.since, subject.run = before.serial, before.since, before.run
            subject.drift = before.drift
            subject.readings = {
                cell: own for cell, own in before.readings.items() if subject.said(cell) in (None, before.said(cell))
            }
            subject.reports, subject.size = before.reports, before.size
        else:
            subject.serial = self.serials = self.serials + 1
        subject.hope = _FIRST_HOPE if subject.trial_s < math.inf and not subject.readings else 0.0
        subject.planned, self.subjects[job] = self._speeds(subject, subject.hope), subject
        if before and before.planned.any() and subject.planned.any():
            size = next((size for size in subject.sizes if size in before.sizes), None)  # Its account keeps its unit.
            old, new = (one.planned[one.sizes.index(size) if size else 0] for one in (before, subject))
            both = (old > 0) & (new > 0)
            subject.planned, subject.is_stale = (
                subject.planned * (old[both].sum() / new[both].sum() if both.any() else 1),
                True,
            )

    def forget(self, job: Hashable) -> None:
        """If it knows the job. Its kind keeps what it measured."""
        self.subjects.pop(job, None)

    def report(self, job: Hashable, cell: Cell, speed: float, run: float | None) -> None:
        """The job has this speed in the run that began at this time, or before the first step. It must be above 0."""
        subject = self.subjects[job]
        readings, value = subject.readings.get(cell) or Readings(), math.log(speed)
        count, is_new_run, least = len(readings.values), run != subject.run, -math.inf
        if count < SETTLED and (expected := self._expected(subject, cell, speed)):
            # A job soon leaves a seat that seems slow, and then nothing would correct a report that was wrong.
            least = math.log(expected / _MOST_FALL)
            if value > math.log(expected) + IMPLAUSIBLE:
                subject.readings = {at: own for at, own in subject.readings.items() if len(own.values) > 1}
        subject.readings[cell] = readings
        subject.drift += readings.add(value, is_new_run, least)
        subject.reports, subject.size = subject.reports + 1, cell[1]
        readings.drift, readings.reports, subject.run = subject.drift, subject.reports, run
        subject.since = run if subject.since is None else subject.since
        is_counted = count != len(readings.values) and len(readings.values) in _SHARED_AT
        is_counted |= subject.reports.bit_count() == 1
        if is_counted or is_new_run or abs(readings.value - subject.heard) > _WORTH_A_CHANGE:
            subject.is_stale, subject.heard = True, readings.value
            if subject.group:
                youth = _YOUTH_IF_ELASTIC if len(subject.sizes) > 1 else _YOUTH
                sample = Sample(subject.serial, cell, readings.value, readings.variance + youth**2 / subject.reports)
                self._latest(subject.group).add(sample, len(readings.values) >= SETTLED)

    def _expected(self, subject: Subject, cell: Cell, speed: float) -> float | None:
        """What the job's own readings lead us to expect in that cell, unless this speed is near what was planned."""
        if not subject.readings or cell[1] not in subject.sizes:
            return None
        at = subject.sizes.index(cell[1]), self.gpu_types.index(cell[0])
        is_near = not subject.is_stale and 1 / _MOST_FALL <= speed / (subject.planned[at] or speed) <= _MOST_FALL
        return None if is_near else float(self._speeds(subject, 0.0)[at])

    def _latest(self, group: Group) -> Kind:
        kind = self.kinds[group] = self.kinds.pop(group) if group in self.kinds else Kind()
        if len(self.kinds) > MOST_KINDS:
            del self.kinds[next(iter(self.kinds))]
        return kind

    def review(self, now: float) -> list[Hashable]:
        """When a round begins: plan anew where enough has been learned. Return the jobs whose speeds have changed."""
        changed, news = [], {group for group, kind in self.kinds.items() if kind.has_news}
        for job, subject in self.subjects.items():
            if subject.since is not None and subject.hope < _MOST_HOPE and now - subject.since >= 2 * subject.trial_s:
                # The longer it has run, the longer it is likely to go on, and to gain by what a trial shows.
                doublings = math.floor(math.log2((now - subject.since) / subject.trial_s))
                hope = min(max(math.sqrt(2 * math.log(2) * doublings), subject.hope), _MOST_HOPE)
                subject.is_stale, subject.hope = subject.is_stale or hope != subject.hope, hope
            if subject.is_stale or subject.group in news:
                speeds, before, subject.is_stale = self._speeds(subject, subject.hope), subject.planned, False
                if (abs(speeds - before) > _WORTH_A_CHANGE * before).any():
                    subject.planned = speeds
                    changed.append(job)
        for group in news:
            self.kinds[group].news = 0
        return changed

    def believed(self, job: Hashable) -> Matrix:
        """Sizes × GPU types. Where the job has measured its speed, it is that."""
        subject = self.subjects[job]
        speeds = self._speeds(subject, 0.0)
        for at, cell in enumerate(self._cells(subject.sizes)):
            if cell in subject.readings and speeds.flat[at]:
                speeds.flat[at] = math.exp(subject.readings[cell].value)
        return speeds

    def of_kind(self, group: Group) -> dict[int, dict[str, float]]:
        """By size and GPU type, for the sizes that it has measured."""
        kind = self.kinds[group]
        types = dict.fromkeys([*self.gpu_types, *(name for name, _ in kind.cells)])
        sizes = sorted({size for _, size in kind.cells})
        means = kind.belief(tuple((name, size) for size in sizes for name in types), self.typical).mean
        rows = np.exp(means).reshape(len(sizes), -1).tolist()
        return {size: dict(zip(types, row, strict=True)) for size, row in zip(sizes, rows, strict=True)}

    def _cells(self, sizes: Sequence[int]) -> tuple[Cell, ...]:
        return tuple([(name, size) for size in sizes for name in self.gpu_types])

    def _speeds(self, subject: Subject, hope: float) -> Matrix:
        """With `hope`, a speed counts as so many standard deviations higher. The job then goes where that may pay."""
        cells, shape = self._cells(subject.sizes), (len(subject.sizes), len(self.gpu_types))
        if not cells:
            return np.zeros(shape)
        kind = self.kinds.get(subject.group, self._nothing) if subject.group else self._nothing
        belief, stated = kind.belief(cells, self.typical), np.full(len(cells), np.nan)
        if subject.stated is not None:
            barred = (0.0,) * shape[0]
            stated = np.array([subject.stated.get(name, barred) for name in self.gpu_types], float).T.ravel()
        if len(places := np.flatnonzero(stated > 0)):
            belief = rescaled(belief, places, np.log(stated[places]), np.full(len(places), 1e-6))
            belief = Belief(belief.mean, belief.covariance + np.diag(_STATED**2 * (stated > 0)))
        own = [(at, subject.readings[cell]) for at, cell in enumerate(cells) if cell in subject.readings]
        if not own:
            logs, surest = belief.mean, np.array([np.argmin(belief.covariance.diagonal())])
            if hope and kind.cells:
                relative = rescaled(belief, surest, logs[surest], np.full(1, 1e-6))
                logs = logs + hope * _doubts(relative, shape, int(surest[0]) // shape[1])
            return np.where(np.isnan(stated), np.exp(logs), stated).reshape(shape)
        values, variances = np.array([(readings.value, subject.variance_of(readings)) for _, readings in own]).T
        belief = rescaled(belief, np.array([at for at, _ in own]), values, variances)
        logs = belief.mean + hope * _doubts(belief, shape, bisect.bisect_left(subject.sizes[:-1], subject.size))
        logs = np.clip(logs, values.max() - _WIDEST_RATIO, values.max() + _WIDEST_RATIO)
        return (np.exp(logs) * (stated != 0)).reshape(shape)


def _doubts(belief: Belief, shape: tuple[int, int], present: int) -> Floats:
    """By cell. A job has nothing to gain by trying a size below the `present` row."""
    doubts = np.maximum(np.sqrt(abs(belief.covariance.diagonal())) - _NO_DOUBT, 0).reshape(shape)
    doubts[:present] = doubts[present]
    return doubts.ravel()
