"""`exact` builds the caps of QOS in like limits. `danna` takes them as resources like any other."""

import os

import numpy as np
import pytest

import soroush_cs as sc
from benchmarks.caps import at_a_site
from benchmarks.measure import job_arrays
from soroush_cs._allocators._teams.by_prices import ByPrices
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


@pytest.mark.parametrize("caps", [3, {"0": 1}, {"0": 1, "all": 3}, {"0": 1, "1": 2}])
@pytest.mark.parametrize("teams", [None, {"t0": {}, "t1": {"weight": 2}}])
def test_many_caps_that_bind_take_few_trials(caps, teams, monkeypatch):
    random, trials, try_levels = np.random.default_rng(0), [], ByPrices.try_levels
    monkeypatch.setattr(ByPrices, "try_levels", lambda *given: trials.append(1) or try_levels(*given))
    arrays = random.uniform(1, 2, (320, 2)) * [2, 1], np.ones(320), np.ones(320), [50, 110]
    owners = [("a", f"u{user}", f"t{user % 2}") for user in random.integers(0, 40, 320)]
    problem = at_a_site(arrays, {"a": {"gpus_per_user": caps}}, owners, teams)()
    result = sc.allocate(problem)
    assert np.count_nonzero(result.used[2:] > problem._arrays.capacity[2:] - 1e-9) > 30
    assert len(trials) < 20
    np.testing.assert_allclose(result.levels, sc.allocate(problem, "danna").levels, atol=1e-6)


def test_after_a_job_has_gone_each_stage_takes_one_trial(monkeypatch):
    arrays, stretches, try_levels = job_arrays(800, 0, distinct=False), [], ByPrices.try_levels
    teams, team_of = {f"t{team}": {} for team in range(20)}, [f"t{job % 20}" for job in range(800)]
    before = sc.allocate(sc.gpu_problem(*arrays, teams=teams, team_of=team_of))
    problem = sc.gpu_problem(*(values[1:] for values in arrays[:3]), arrays[3], teams=teams, team_of=team_of[1:])
    cold = sc.allocate(problem)
    monkeypatch.setattr(ByPrices, "try_levels", lambda *given: stretches.append(try_levels(*given)) or stretches[-1])
    np.testing.assert_allclose(sc.allocate(problem, start=before).levels, cold.levels, rtol=1e-9)
    assert {round(trial.stretch, 9) for trial in stretches if trial.costs is not None} == {1}
