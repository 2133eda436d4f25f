"""One job's reports from one cell, which are noisy, slow at first, and drift."""

from dataclasses import dataclass, field

WINDOW = 15  # So many of the last count.
# If this many in a row are off to one side by so much, the speed has changed and the earlier ones are forgotten.
_RUN, _JUMP = 3, 0.2
SETTLED = 3  # With fewer, the job may still be warming up.
_WARMING_UP = 0.7  # It was, if it is then about twice as fast.
_NOISE = 0.25  # It is taken to be high, since reports that follow each other are often off alike.


@dataclass(slots=True)
class Readings:
    """Of one cell."""

    values: list[float] = field(default_factory=list)
    value: float = 0.0  # what they come to
    drift: float = 0.0  # the job's when it last reported from here
    reports: int = 1  # how many the job had made by then

    @property
    def variance(self) -> float:
        """Of the `value`."""
        return _NOISE**2 / len(self.values)

    def add(self, value: float, is_first_of_run: bool, least: float) -> float:
        """Return by how much a settled value has changed. One that is not settled is at `least` so much."""
        values, before = self.values, self.value
        if is_first_of_run and values:
            return 0.0
        was_settled = len(values) >= SETTLED
        if not was_settled and value > max(values, default=value) + _WARMING_UP:
            values.clear()
        values.append(value)
        if was_settled and abs(value - before) > _JUMP:
            last, earlier = values[-_RUN:], middle(values[:-_RUN])
            if min(last) > earlier + _JUMP or max(last) < earlier - _JUMP:
                del values[:-_RUN]
        del values[:-WINDOW]
        self.value = middle(values) if len(values) >= SETTLED else max(value, least)
        return self.value - before if was_settled else 0.0


def middle(values: list[float]) -> float:
    """The mean without the highest and the lowest quarter or so."""
    cut = (len(values) + 1) // 4
    kept = sorted(values)[cut : len(values) - cut]
    return sum(kept) / len(kept)
