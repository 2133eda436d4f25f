"""Solves one stage: guesses from ever larger samples, then attempts on all demands until the proof holds."""

import math

import numpy as np

from ..._support.threads import summed
from ..._support.types import Flags, Floats
from . import proof
from .answer import Answer, Guess, OverdrawnError, UnprovenError
from .attempts import Attempts, Sample
from .choices import Choices
from .narrowing import Narrow, worth_watching
from .scatter import scatter
from .stage import Stage, Standing, sample_capacity
from .workspace import Workspace

# How far the load on a resource may be from its capacity through rounding, relatively.
ROUNDING = 1e-10
# Each sample has this many times the demands of the one before. The first is as small as makes it this large.
_GROWTH, _LEAST_SAMPLE = 12, 43
_LEAST_FOR_EACH_RESOURCE = 0.6
# A narrow stage leaves out the demands that are free up to this many times the guessed water; if need be, the next.
_REACHES = (1.5, 6)
# Factors on the number of demands in doubt, after an attempt that was nearly right, far off, or infeasible.
# These and the constants of `attempts` were chosen by timing many kinds of cluster. None affects an answer.
_FEWER, _MORE, _MANY_MORE = 0.6, 1.6, 3
_TRIES_WITH_ALL, _LESS_NOISE = 3, 1 / 30


def solve_stage(stage: Stage, standing: Standing, space: Workspace, guess: Guess | None, may_narrow: bool) -> Answer:
    """Solve the stage narrow if the guess or the search finds that worth while, and otherwise whole."""
    choices = space.choices[: len(stage.ceiling)]
    if guess is None or guess.watched is None:
        result = _Search(stage, standing, choices, space, may_narrow).solve(guess)
        if isinstance(result, Answer):
            return result
        guess = result
    answer = _solve_narrow(stage, standing, space, guess) or _Search(stage, standing, choices, space, False).solve(None)
    assert isinstance(answer, Answer)
    return answer


def _solve_narrow(stage: Stage, standing: Standing, space: Workspace, guess: Guess) -> Answer | None:
    """Returns None if the watched resources do not run out anywhere near the guessed water."""
    assert guess.watched is not None
    watched = guess.watched | ~standing.contested
    prices = guess.true_prices * watched
    start = Guess(prices, prices, guess.water)
    for reach in _REACHES:
        narrow = Narrow(stage, standing, watched, reach * max(guess.water, standing.water), space)
        if (narrow.stage.ceiling > standing.water).any():
            answer = _Search(narrow.stage, narrow.standing, narrow.choices, space, False).solve(start)
            if isinstance(answer, Answer) and not answer.all_fit:
                return narrow.widen(answer)
    return None


class _Search:
    """The attempts that solve one stage, whole or narrow."""

    def __init__(self, stage: Stage, standing: Standing, choices: Choices, space: Workspace, may_narrow: bool) -> None:
        self.stage, self.standing, self.space = stage, standing, space
        self.attempts, self.demands = Attempts(stage, standing, choices, space), len(choices)
        self.contested, self.first_stride = int(np.count_nonzero(standing.contested)), 1
        while self.demands > self.first_stride * _GROWTH * max(
            _LEAST_SAMPLE, _LEAST_FOR_EACH_RESOURCE * self.contested
        ):
            self.first_stride *= _GROWTH
        self.may_narrow = may_narrow and self.first_stride > 1

    def solve(self, guess: Guess | None) -> Answer | Guess:
        """The answer, or else a guess which says that the stage is better solved narrow."""
        guess = guess and self._fitted(guess)
        if guess:
            size = self._size(guess, 1)
            outcome, faults = self._try(guess, size, 0)
            if faults <= self.demands / 4 or self.first_stride == 1:  # Otherwise samples make a better guess.
                return self._finish(outcome, faults, size)
        guess = self._guess_from_samples()
        if guess.watched is not None:
            return guess
        size = self._size(guess, 1) if self.first_stride > 1 else math.inf
        return self._finish(*self._try(guess, size, 0), size)

    def _fitted(self, guess: Guess) -> Guess | None:
        """A guess from another stage, scaled so that the contested prices add up to 1 as the LP's do, if it can be."""
        total = float(guess.prices @ self.standing.contested)
        return Guess(guess.prices / total, guess.true_prices / total, guess.water) if total > 0.01 else None

    def _guess_from_samples(self) -> Guess:
        """Start from even prices, with all of the smallest sample in doubt. Stops early if narrowing would pay."""
        even = self.standing.contested / self.contested
        guess, stride = Guess(even, even, self.attempts.highest), self.first_stride
        while stride > 1 and guess.watched is None:
            sample = Sample(stride, sample_capacity(self.stage, self.standing, self.space.shares, stride))
            size = math.inf if stride == self.first_stride else self._size(guess, stride)
            found = self._attempt(guess, sample, size, 0)
            if not found and size < self.demands / stride:
                found = self._attempt(guess, sample, _MANY_MORE * size, 2)
            guess, stride = self._narrowed(guess, found) if found else guess, stride // _GROWTH
        return guess

    def _size(self, guess: Guess, stride: int) -> float:
        """How many demands to put in doubt.

        A sample's prices are off by about 1/√(its demands for each price). And a few per cent of the demands cost
        little beside a pass over all of them, which a second attempt would take.
        """
        demands, is_local = self.demands / stride, self.standing.is_local
        prices = int(np.count_nonzero(guess.prices if is_local is None else guess.prices[~is_local]))
        return max(8 * math.sqrt(demands * max(prices, 2)), demands / 40)

    def _finish(self, outcome: Answer | Guess, faults: float, size: float) -> Answer | Guess:
        """Go on from the first attempt on all demands, with more of them in doubt, and at last with less noise."""
        retries = tries_with_all = 0
        while isinstance(outcome, Guess) and outcome.watched is None:
            if self.attempts.had_all:
                tries_with_all += 1
                if tries_with_all == _TRIES_WITH_ALL:
                    raise UnprovenError
                self.attempts.noise *= _LESS_NOISE
                outcome = outcome._replace(
                    prices=outcome.true_prices + _LESS_NOISE * (outcome.prices - outcome.true_prices)
                )
            is_nearly_right = not retries and faults < size / 10
            size *= _FEWER if is_nearly_right else _MORE if faults < math.inf else _MANY_MORE
            retries += 1
            outcome, faults = self._try(outcome, size, retries)
        return outcome

    def _try(self, guess: Guess, size: float, retries: int) -> tuple[Answer | Guess, float]:
        """One attempt on all demands, and its proof.

        Returns the answer or the next guess, and how many demands are at fault: infinity if nothing was feasible.
        """
        standing = self.standing
        found = self._attempt(guess, Sample(1, standing.capacity), size, retries)
        if found is None:
            if retries and not standing.is_proven:
                raise OverdrawnError
            return guess, math.inf
        if found.watched is not None:
            return found, 0
        answer, faults = self._prove(found)
        if answer:
            return answer, 0
        if not standing.is_proven and found.water <= standing.water and self.attempts.overload > ROUNDING:
            raise OverdrawnError
        found = self._narrowed(guess, found)
        return found, faults if found.watched is None else 0

    def _attempt(self, guess: Guess, sample: Sample, size: float, retries: int) -> Guess | None:
        """Breaks off if the resources with a true price have stopped changing, and are few enough to narrow."""
        last: Flags | None = None

        def early_stop(so_far: Guess) -> Guess | None:
            nonlocal last
            before, last = last, so_far.true_prices > 0
            narrowed = self._narrowed(guess, so_far) if before is not None and (before == last).all() else so_far
            return None if narrowed.watched is None else narrowed

        may_break_off = self.may_narrow and size < math.inf
        return self.attempts.run(guess, sample, size, retries, early_stop if may_break_off else None)

    def _narrowed(self, earlier: Guess, found: Guess) -> Guess:
        """What was found, with the resources to watch if narrowing would pay."""
        if not self.may_narrow or found.watched is not None:
            return found
        return found._replace(watched=worth_watching(self.stage, self.standing, earlier, found))

    def _prove(self, guess: Guess) -> tuple[Answer | None, int]:
        """Check the last attempt against all demands. Returns the answer, or how many demands are at fault."""
        stage, choices, shares, prices = self.stage, self.attempts.choices, self.space.shares, guess.true_prices
        scatter(self.attempts.lp, stage, choices, shares)

        def examine(start: int, stop: int) -> tuple[int, int, int, float, Floats]:
            load = np.zeros(len(prices))
            return *proof.examine(stage, prices, guess.water, choices, shares, load, start, stop), load

        missed, overpaying, rising, growth, load = summed(examine, self.demands)
        spare, all_fit = self.standing.capacity - load, guess.water >= self.attempts.highest
        is_feasible = not missed and spare.min() > -ROUNDING
        if is_feasible and (all_fit or (not overpaying and spare[prices > 0].max() < ROUNDING)):
            if not (growth > 0 or all_fit):
                growth = self.attempts.growth_beyond(guess)
            return Answer(guess, choices, some_rise=rising > 0, growth=growth, all_fit=all_fit), 0
        return None, missed + overpaying
