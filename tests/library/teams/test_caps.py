"""`exact` builds the caps of QOS in like limits. `danna` takes them as resources like any other."""

import os

import numpy as np
import pytest

import soroush_cs as sc
from benchmarks.caps import at_a_site
from soroush_cs._model.site.whole_jobs import round_down

SEEDS = int(os.environ.get("SOROUSH_CS_CASES", 60))


def random_site(seed, jobs=40):
    """Caps of all kinds, which nest and cross: some users are in two teams."""
    random = np.random.default_rng(seed)
    types, users = int(random.integers(1, 4)), max(jobs // 5, 4)

    def cap(most):
        by_type = {
            key: int(random.integers(1, most)) for key in ["all", *map(str, range(types))] if random.random() < 0.5
        }
        return by_type if by_type and random.random() < 0.5 else int(random.integers(1, most))

    def caps():
        own = {"gpus_per_user": cap(6), "jobs_per_user": int(random.integers(1, 4))}
        own |= {"gpus_per_team": cap(jobs // 4), "gpus": cap(jobs // 2)}
        return {key: most for key, most in own.items() if random.random() < 0.5}

    teams = {f"t{at}": {"weight": 1 + at, "order": "fifo"} if random.random() < 0.2 else {} for at in range(4)}
    teams["t0"]["limit"], teams["t1"]["quota"] = cap(jobs // 3), 1
    tree = [None, teams, {"top": {"teams": {"t0": teams["t0"], "t1": teams["t1"]}}, "t2": teams["t2"], "t3": {}}][
        seed % 3
    ]
    user = random.integers(0, users, jobs)
    team = np.where(random.random(jobs) < 0.1 * (seed % 2), 2, user % 4)
    owners = [(str(random.choice(["a", "a", "b"])), f"u{u}", f"t{t}") for u, t in zip(user, team, strict=True)]
    speeds = random.integers(1, 4, (jobs, types)) if seed % 4 < 2 else random.uniform(1, 5, (jobs, types))
    speeds = speeds * (random.random((jobs, types)) < random.choice([0.5, 1]))
    arrays = speeds, random.choice([1, 1, 2], jobs), random.choice([1, 3], jobs), random.integers(2, jobs // 2, types)
    return at_a_site(arrays, {"a": caps(), "b": caps()}, owners, tree)()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_caps_against_plain_resources(seed):
    problem = random_site(seed)
    result = sc.allocate(problem)
    assert result.method == "prices"
    np.testing.assert_allclose(result.levels, sc.allocate(problem, "danna").levels, atol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_limit_is_lowered_to_the_most_that_whole_jobs_fill(seed):
    random = np.random.default_rng(seed)
    widths, owner = random.choice([1, 2, 3, 4, 8, 8], 9), random.integers(0, 3, 9)
    room, end = random.integers(0, 30, (3, 2)) * 1.0, np.array([3, 2, 3])
    expected = room.copy()
    for row, column in np.ndindex(room.shape):
        sums = {0}
        for width in widths[(owner >= row) & (owner < end[row])]:
            sums |= {own + width for own in sums}
        if room[row, column] < max(sums):
            expected[row, column] = max(own for own in sums if own <= room[row, column])
    round_down(room, owner, end, widths)
    assert room.tolist() == expected.tolist()
