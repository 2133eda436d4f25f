import numba
import numpy as np
import pytest

from soroush_cs._support.sorting import ranked_by_keys

COLUMNS = {
    "even": lambda random, count: random.normal(size=count),
    "grades": lambda random, count: random.choice([0, 1, 6, 17, np.inf, -np.inf], count),
    "same": lambda random, count: np.full(count, 3.0),
    "far apart": lambda random, count: random.choice([-1, 1], count) * 2.0 ** random.integers(-1070, 1023, count),
    "outliers": lambda random, count: np.where(random.random(count) < 0.1, -1e9, random.random(count).round(2)),
    "last digits": lambda random, count: 1 + random.integers(0, 40, count) * 2.0**-52,
}


@numba.njit
def ranked(keys):
    return ranked_by_keys(keys)


@pytest.mark.parametrize("count", [0, 1, 12, 13, 26, 300, 5000])
def test_the_largest_key_is_first_and_equal_keys_keep_their_order(count):
    random = np.random.default_rng(count)
    for _ in range(60):
        keys = np.column_stack([COLUMNS[name](random, count) for name in random.choice(list(COLUMNS), 3)])
        assert ranked(keys).tolist() == np.lexsort(-keys.T[::-1]).tolist()
