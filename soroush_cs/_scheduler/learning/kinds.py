"""What the jobs of one kind have measured, and what follows for the next."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .model import ANY_SCALE, OWN_PART, Belief, Cell, given, prior

MOST_JOBS = 8  # for each cell: the last to have reported something new
_NEWS = 0.1  # In a full cell, a value is new only if it is so far from the usual one.
# A value that is so many times what the others lead us to expect is in another unit, or absurd.
_IMPLAUSIBLE = math.log(15)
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
        self.has_news = False  # that its jobs have not been told of
        self._beliefs: dict[tuple[Cell, ...], Belief] = {}

    def add(self, sample: Sample, is_settled: bool) -> None:
        """In place of any earlier one of that job and cell."""
        samples = self.cells.setdefault(sample.cell, {})
        if sample.job not in samples and len(samples) >= (MOST_JOBS if is_settled else 3):
            usual = statistics.median(other.value for other in samples.values())
            if not is_settled or abs(sample.value - usual) < _NEWS:
                return
        samples[sample.job], self.has_news, self._beliefs = sample, True, {}
        if len(samples) > MOST_JOBS:
            del samples[next(iter(samples))]

    def belief(self, cells: tuple[Cell, ...], typical: Mapping[str, float]) -> Belief:
        """For one more job of the kind, in the unit that most of them have."""
        if cells not in self._beliefs:
            self._beliefs[cells] = self._fit(cells, typical)
        return self._beliefs[cells]

    def _fit(self, cells: tuple[Cell, ...], typical: Mapping[str, float]) -> Belief:
        places = {cell: at for at, cell in enumerate(dict.fromkeys([*cells, *self.cells]))}
        belief = first = prior(list(places), typical)
        if self.cells:
            samples = sorted(sample for own in self.cells.values() for sample in own.values())
            surprises = [sample.value - first.mean[places[sample.cell]] for sample in samples]
            samples, level, scales = _credible(samples, surprises)
            jobs, where = np.array([one.job for one in samples]), np.array([places[one.cell] for one in samples])
            of_job = OWN_PART**2 * first.covariance[where][:, where] + np.array([scales[job] for job in jobs.tolist()])
            noise = (jobs[:, None] == jobs) * of_job + np.diag([sample.variance for sample in samples])
            # With a wide prior on the level, the jobs in the kind's unit set it, and the others cannot.
            belief = Belief(first.mean + level, first.covariance + ANY_SCALE / 100)
            belief = given(belief, where, np.array([sample.value for sample in samples]), noise)
        own = slice(len(cells))
        return Belief(belief.mean[own], (belief.covariance + OWN_PART**2 * first.covariance)[own, own])


def _credible(samples: Sequence[Sample], surprises: Sequence[float]) -> tuple[list[Sample], float, dict[int, float]]:
    """Those to go by, the usual surprise, and for each job the variance of a factor of its own.

    A job that is far from the rest counts only with the ratios between its own cells. Where two disagree, the earlier
    one is believed.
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
    kept, scales = [], {}
    for job, own in by_job.items():
        # Three jobs that agree are believed, however surprising that is.
        is_backed = {at: sum(is_near[other] for other in by_cell[samples[at].cell]) >= 3 for at in own}
        native = [at for at in own if is_near[at] and (abs(surprises[at] - level) < _IMPLAUSIBLE or is_backed[at])]
        scales[job] = spread**2 if native else 100 * ANY_SCALE
        kept += native or [at for at in own if abs(surprises[at] - surprises[own[0]]) < _IMPLAUSIBLE]
    return [samples[at] for at in kept], level, scales


def _most_central(values: Sequence[float]) -> float:
    """A median that is one of them. Of two, it is the earlier."""
    return min(statistics.median_low(values), statistics.median_high(values), key=values.index)
