"""What the jobs of one kind have measured, and what follows for the next."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .model import ANY_SCALE, OWN_PART, Belief, Cell, given, prior

MOST_JOBS = 8  # for each cell: the last to have reported something new
_ENOUGH = 3  # With so many, those that may still be warming up are left out.
_WORTH_TELLING = 0.25  # of all samples
_NEWS = 0.07  # A value is new only if it is at least so far from the known ones.
# A value that is so many times what the others lead us to expect is in another unit, or absurd.
IMPLAUSIBLE = math.log(15)
_OTHER_UNIT = math.log(6)  # The same for a job that has no value nearer than this.
_USUAL_SPREAD, _OUTLIER = 0.1, 5  # between jobs in one cell; and how many spreads off is too far


class Sample(NamedTuple):
    """One job's measurement."""

    job: int  # its serial number
    cell: Cell
    value: float
    variance: float


class Kind:
    """It keeps a few samples of each cell, so old news fade and memory stays bounded."""

    def __init__(self) -> None:
        self.cells: dict[Cell, dict[int, Sample]] = {}
        self.news = 0  # samples that its jobs have not been told of. One of a cell with few counts as many
        self._beliefs: dict[tuple[Cell, ...], Belief] = {}
        self._sifted: tuple[list[Sample], float, float] | None = None

    def add(self, sample: Sample, is_settled: bool) -> None:
        """In place of any earlier one of that job and cell, if it tells something new."""
        samples = self.cells.setdefault(sample.cell, {})
        if sample.job in samples:
            known: Sequence[Sample] = [samples[sample.job]]
        elif len(samples) >= _ENOUGH and not is_settled:
            return
        else:
            known = list(samples.values()) if len(samples) >= MOST_JOBS else []
        if known:
            is_surer = sample.variance < statistics.median(other.variance for other in known) / 3
            off = abs(sample.value - statistics.median(other.value for other in known))
            if not is_surer and off < max(_NEWS, sample.variance**0.5 / 2):
                return
        self.news += 1 if len(samples) >= _ENOUGH else MOST_JOBS * len(self.cells)
        samples[sample.job], self._beliefs, self._sifted = sample, {}, None
        if len(samples) > MOST_JOBS:
            del samples[next(iter(samples))]

    @property
    def has_news(self) -> bool:
        """Whether enough has changed to plan all of its jobs anew."""
        return self.news > _WORTH_TELLING * sum(map(len, self.cells.values()))

    def belief(self, cells: tuple[Cell, ...], typical: Mapping[str, float]) -> Belief:
        """For one more job of the kind, in the unit that most of them have."""
        if cells not in self._beliefs:
            self._beliefs[cells] = self._fit(cells, typical)
        return self._beliefs[cells]

    def _fit(self, cells: tuple[Cell, ...], typical: Mapping[str, float]) -> Belief:
        places = {cell: at for at, cell in enumerate(dict.fromkeys([*cells, *self.cells]))}
        belief = first = prior(list(places), typical)
        if self.cells:
            if not self._sifted:
                samples, means = sorted(one for own in self.cells.values() for one in own.values()), first.mean.tolist()
                self._sifted = _credible(samples, [one.value - means[places[one.cell]] for one in samples])
            samples, level, spread = self._sifted
            jobs, where = np.array([one.job for one in samples]), np.array([places[one.cell] for one in samples])
            of_job = OWN_PART**2 * first.covariance[where][:, where] + spread**2
            noise = (jobs[:, None] == jobs) * of_job + np.diag([sample.variance for sample in samples])
            # With a wide prior on the level, the jobs in the kind's unit set it, and the others cannot.
            belief = Belief(first.mean + level, first.covariance + ANY_SCALE / 100)
            belief = given(belief, where, np.array([sample.value for sample in samples]), noise)
        own = slice(len(cells))
        return Belief(belief.mean[own], (belief.covariance + OWN_PART**2 * first.covariance)[own, own])


def _credible(samples: Sequence[Sample], surprises: Sequence[float]) -> tuple[list[Sample], float, float]:
    """Those to go by, the usual surprise, and how far a job's own factor may be from 1.

    A sample that is far from the rest is left out. Where two disagree, the earlier one is believed.
    """
    by_job: defaultdict[int, list[int]] = defaultdict(list)
    by_cell: defaultdict[Cell, list[int]] = defaultdict(list)
    for at, sample in enumerate(samples):
        by_job[sample.job].append(at)
        by_cell[sample.cell].append(at)
    level = _most_central([_most_central([surprises[at] for at in own]) for own in by_job.values()])
    centres = {cell: _most_central([surprises[at] for at in own]) for cell, own in by_cell.items()}
    offsets = [surprise - centres[sample.cell] for sample, surprise in zip(samples, surprises, strict=True)]
    spread = 1.5 * statistics.median_low([_USUAL_SPREAD] * 3 + [abs(offset) for offset in offsets if offset])
    spread = max(spread, _USUAL_SPREAD / 2)
    is_near = [abs(off) < _OUTLIER * max(spread, one.variance**0.5) for one, off in zip(samples, offsets, strict=True)]
    # Enough jobs that agree are believed, however surprising that is.
    backers = {cell: sum(is_near[at] for at in own) for cell, own in by_cell.items()}
    nearest = {job: min(abs(surprises[at] - level) for at in own) for job, own in by_job.items()}
    kept = [
        sample
        for sample, surprise, near in zip(samples, surprises, is_near, strict=True)
        if near
        and (
            backers[sample.cell] >= _ENOUGH
            or (abs(surprise - level) < IMPLAUSIBLE and nearest[sample.job] < _OTHER_UNIT)
        )
    ]
    return kept or [samples[surprises.index(level)]], level, spread


def _most_central(values: Sequence[float]) -> float:
    """A median that is one of them. Of two, it is the earlier."""
    ordered = sorted(values)
    low, high = ordered[(len(values) - 1) // 2], ordered[len(values) // 2]
    return low if low == high else min(low, high, key=values.index)
