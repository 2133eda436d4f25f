"""One attempt at a stage: from a guess, through the working LP, to a better guess."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.threads import summed
from ..._support.types import Floats
from . import basis, pivots
from .answer import Guess, OverdrawnError
from .choices import NEW_DEMANDS, NEW_PRICES, NEW_WATER, Choices, Pricing, choose, room_for_points
from .program import part_of
from .stage import Stage, Standing
from .water import Range, affordable_water
from .working_set import EVERYTHING, LOTTERY, Doubt, gather
from .workspace import Workspace

# Each route is made dearer by up to this part of its size, so that no two cost exactly the same.
_NOISE = 1e-9
# If this many times the demands are to be in doubt, the working LP gets all of them with all of their points.
_ALL_IN_DOUBT = 1.5
_STAND_INS = 12  # for each resource, or more if that makes them a tenth of the demands in doubt
_MOST_ITERATIONS = 100
# With all demands in doubt, the water could move by this part without a settled demand needing another pair.
_BAND = 0.02
# A demand in doubt brings its points up to this many times the margin that put it in doubt.
_POINT_MARGIN = 1.5
_MOST_MARGIN = 0.3
# Pivots that take about a tenth of a second together visit this many uses.
_USES_BETWEEN_TIME_CHECKS = 20_000_000
# Tolerances for the water: if it has just been set, while the prices still move, and for the answer.
_AS_IT_IS, _ROUGHLY, _EXACTLY = math.inf, 3e-3, 1e-15

# Sees the prices between pivots. If it returns a guess, the attempt breaks off with that.
EarlyStop = Callable[[Guess], Guess | None]


class Sample(NamedTuple):
    """Every `stride`-th demand of a stage, and what they may use."""

    stride: int
    capacity: Floats


class Attempts:
    """The attempts at one stage.

    Attributes:
        choices: The demands' choices at the last attempt's guess.
        lp: The last attempt's working LP.
        had_all: Whether that had all demands with all of their points.
        overload: Its optimum. That is above 0 if even the lowest water was too high.
        highest: The water at which all demands are at their ceilings.
    """

    def __init__(self, stage: Stage, standing: Standing, choices: Choices, space: Workspace) -> None:
        self._stage, self._standing, self._space = stage, standing, space
        self.choices, self.lp, self.overload, self.had_all = choices, space.program, 0.0, False
        self.noise, self.highest = _NOISE, float(stage.ceiling.max())
        self._chosen_for, self._growth = 0, 0.0  # of the last call of `choose`: its stride, and what it returned
        self.lp.resources["contested"] = standing.contested
        self._is_local = self.lp.resources["is_local"] = standing.is_local is not None and standing.is_local
        self._shared = len(standing.contested) - int(np.count_nonzero(self._is_local))

    def run(
        self, guess: Guess, sample: Sample, size: float, retries: int, early_stop: EarlyStop | None
    ) -> Guess | None:
        """Solve an LP with about `size` demands in doubt. Returns None if they were too few for it to be feasible."""
        waters, doubt = Range(self._standing.water, self.highest), EVERYTHING
        water, part = min(max(guess.water, waters.lowest), waters.highest), size * sample.stride / len(self.choices)
        tie = self.noise + float(abs(guess.prices - guess.true_prices).max())
        pricing = Pricing(prices=guess.prices, noise=self.noise, tie=tie)
        if part < _ALL_IN_DOUBT:
            # The settled demands' pairs hold only for waters near the guess, so the LP may not stray far from it.
            band = _BAND * part
            water = self._choose(pricing, sample, water, waters.near(water), band / 10)
            waters, margin = waters.near(water), self._margin_of(part, sample.stride)
            doubt = Doubt(
                demand_margin=margin,
                point_margin=_POINT_MARGIN * margin,
                lowest_water=water * (1 - band),
                highest_water=water * (1 + band),
                stopped_at=self._standing.water,
            )
        arrays, points = self._space.program, self._space.points
        arrays.resources["available"], arrays.resources["settled_growth"] = sample.capacity, 0
        lottery, self.had_all = np.zeros(len(sample.capacity), LOTTERY), doubt is EVERYTHING
        stand_ins = max(_STAND_INS, size / (10 * self._shared)) * 1.5**retries  # An attempt may fail for too few.
        lottery["odds"] = stand_ins / np.maximum(sample.capacity, 1e-9)
        if self._shared < len(lottery):  # Only its own demands can keep to a local resource, so all are in doubt.
            lottery["odds"][self._is_local] = 1e30 * (sample.stride == 1)
        sizes = gather(self._stage, pricing, water, sample.stride, doubt, lottery, self.choices, points, arrays)
        self.lp = part_of(arrays, *sizes)
        basis.start(self.lp, guess.prices)
        return self._optimise(water, waters, sample.stride, _ROUGHLY if doubt is EVERYTHING else _AS_IT_IS, early_stop)

    def growth_beyond(self, guess: Guess) -> float:
        """How fast the cost would grow with the water if there were a trace more capacity. Changes no choice."""
        probe = Attempts(self._stage, self._standing, np.empty_like(self.choices), self._space)
        pricing, more = Pricing(prices=guess.true_prices, noise=0.0, tie=0.0), Sample(1, self._standing.capacity + 1e-6)
        probe._choose(pricing, more, guess.water, Range(guess.water, self.highest), 1e-9)
        return probe._growth

    def _choose(self, pricing: Pricing, sample: Sample, water: float, waters: Range, tolerance: float) -> float:
        """Find the water that the sample's capacity would pay for, and make each demand's choice at that water."""
        stage, choices, (stride, capacity) = self._stage, self.choices, sample
        worth, unit = float(pricing.prices @ capacity), float(pricing.prices.sum()) / stride
        news, self._chosen_for = NEW_PRICES if self._chosen_for == stride else NEW_DEMANDS, stride

        def balance(water: float) -> tuple[float, float]:
            nonlocal news

            def work(start: int, stop: int) -> tuple[float, float]:
                points = room_for_points(len(self._space.points.gain)) if start else self._space.points
                return choose(stage, pricing, water, news, choices, points, start, stop, stride)

            self._space.run.seconds_left()
            cost, self._growth = summed(work, len(choices), stride)
            news = NEW_WATER
            return (worth - cost) / unit, self._growth / unit

        return affordable_water(balance, water, waters, tolerance)

    def _margin_of(self, part: float, stride: int) -> float:
        """The margin that this part of the demands is within, judged from some of them. A part near 1 gets more."""
        margins = self.choices["margin"][:: stride * (3 if len(self.choices) > 2000 * stride else 1)].copy()
        rank = int(min(part, 0.8) * len(margins))
        margins.partition(rank)
        return min(float(margins[rank]), _MOST_MARGIN) * max(part / 0.8, 1)

    def _optimise(
        self, water: float, waters: Range, stride: int, tolerance: float, early_stop: EarlyStop | None
    ) -> Guess | None:
        """Alternate: set the water that the prices allow, within `tolerance`, and pivot at that water."""
        lp, resources, (lowest, highest) = self.lp, self.lp.resources, waters
        may_be_overdrawn, residual = stride == 1 and not self._standing.is_proven, np.empty(len(resources))
        # The water is set again every so many pivots: about as many as there are prices, or fewer if they are slow.
        most_pivots = min(int(0.7 * self._shared), _USES_BETWEEN_TIME_CHECKS // (len(lp.uses) + 1)) + 5

        def guess() -> Guess:
            return Guess(prices=resources["price"].copy(), true_prices=resources["true_price"].copy(), water=water)

        for _ in range(_MOST_ITERATIONS * (1 + len(resources) // (2 * most_pivots))):
            self._space.run.seconds_left()
            before = water
            step = self._space.iterate(lp, water, lowest, highest, tolerance, most_pivots, residual)
            water, status, count, overload = step
            if status == pivots.INFEASIBLE:
                return None
            self.overload = overload
            # Pivots can only raise the overload, so there is no need to wait for the last.
            if may_be_overdrawn and water <= self._standing.water and overload > 1e-6:
                raise OverdrawnError
            if status == pivots.PAUSED:
                if early_stop and (found := early_stop(guess())):
                    return found
                # Until the basis is optimal, its prices with the noise are the better guide to the water.
                resources["true_price"], tolerance = resources["price"], _ROUGHLY
                continue
            has_settled = tolerance == _EXACTLY and (not count or water == before)
            if has_settled or (stride > 1 and abs(overload) * stride < 2e-3):  # A sample is no more precise.
                return guess()
            tolerance = _EXACTLY
            if abs(overload) > 1e-7:  # Beyond the noise, it tells on which side the right water lies.
                lowest, highest = (lowest, water) if overload > 0 else (water, highest)
        return None
