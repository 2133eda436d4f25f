"""The price method against the sequence of LPs. SOROUSH_CS_CASES=5000 runs that many of each kind."""

import os
from dataclasses import replace

import numba
import numpy as np
import pytest
from rational import exact_levels, simplest
from support import PROBLEMS, distinct, random_cluster, random_spec, scenario, solve

import soroush_cs as sc
from benchmarks import clusters
from soroush_cs._allocators import _prices
from soroush_cs._allocators._prices import attempts, pivots, search, workspace
from soroush_cs._support import threads

CASES = int(os.environ.get("SOROUSH_CS_CASES", "100"))
KINDS = {
    "general": (1, lambda seed: sc.Problem.from_dict(random_spec(seed, 2 + seed % 29, 1 + seed % 7, 1 + seed % 11))),
    "wide weights": (1, lambda seed: sc.Problem.from_dict(random_spec(seed, 2 + seed % 13, weight_span=1e7))),
    "many resources": (10, lambda seed: sc.Problem.from_dict(random_spec(seed, 100, 40, 60))),
    "clusters": (1, lambda seed: random_cluster(seed, 1 + seed % 60)),
    "large clusters": (25, lambda seed: random_cluster(seed, 700)),
    "shapes of server": (4, lambda seed: clusters.random_cluster(3 + seed % 90, seed).problem()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_prices_agree_with_danna_from_cold_and_from_any_start(kind):
    (cost, make), last = KINDS[kind], None
    for seed in range(CASES // cost):
        problem = make(seed)
        expected = sc.allocate(problem, "danna").levels
        for start in (None, last):
            last = sc.allocate(problem, "exact", start=start)
            assert last.method == "prices" or not expected.any(), seed
            np.testing.assert_allclose(last.levels, expected, rtol=1e-6, err_msg=f"seed {seed}")


@pytest.mark.parametrize("span", [1, 1e7])
def test_prices_agree_with_rational_arithmetic(span):
    for seed in range(CASES // 5):
        problem = sc.Problem.from_dict(random_spec(seed, 2 + seed % 7, weight_span=span))
        np.testing.assert_allclose(sc.allocate(problem).levels, exact_levels(problem, simplest), rtol=1e-7)


@pytest.mark.parametrize("load", [0.8, 1.3, 2.5])
@pytest.mark.parametrize("name", clusters.FAMILIES)
def test_samples_and_narrow_stages_change_no_level(name, load, monkeypatch):
    problem = clusters.family(name, 1000 if name == "forty" else 3000, 0, load).problem()
    quick = sc.allocate(problem)
    monkeypatch.setattr(search, "_LEAST_SAMPLE", np.inf)  # Each stage is then one LP with all demands and routes.
    plain = sc.allocate(problem)
    assert quick.method == plain.method == "prices"
    np.testing.assert_allclose(quick.levels, plain.levels, rtol=1e-8)
    np.testing.assert_allclose(sc.allocate(problem, start=quick).levels, plain.levels, rtol=1e-8)


def test_a_narrow_stage_that_watches_the_wrong_resources_is_repaired(monkeypatch):
    problems = [clusters.family("ten", 2000, seed, 1.2).problem() for seed in range(16)]
    expected = [sc.allocate(problem).levels for problem in problems]
    random, solves, solve = np.random.default_rng(0), [], _prices._solve_stages
    monkeypatch.setattr(_prices, "_solve_stages", lambda *given: solves.append(given) or solve(*given))
    monkeypatch.setattr(search, "worth_watching", lambda *given: np.append(random.permutation(10) < 8, True))
    for problem, levels in zip(problems, expected, strict=True):
        result = sc.allocate(problem)
        assert result.method == "prices"
        np.testing.assert_allclose(result.levels, levels, rtol=1e-8)
    assert len(solves) >= len(problems) + 3


def test_jobs_that_earlier_stages_left_on_ties_do_not_make_the_pivots_circle(monkeypatch):
    iterations, iterate = [], workspace.iterate
    monkeypatch.setattr(workspace, "iterate", lambda *given: iterations.append(iterate(*given)) or iterations[-1])
    for seed, load in ((1, 0.8), (0, 1.5), (5, 1.5)):
        iterations.clear()
        assert sc.allocate(clusters.family("forty", 8192, seed, load).problem()).method == "prices"
        assert 0 < sum(count for _, _, count, _ in iterations) < 8000


def test_400_resources_are_solved_by_prices():
    problem = clusters.random_cluster(300, 0, shapes=134, types=8).problem()
    assert len(problem.resources) >= 400
    assert sc.allocate(problem).method == "prices"


def test_a_resource_that_stops_a_demand_just_where_it_would_need_it_has_a_price():
    # `whole` takes all of the fast GPU. With more of that, `stuck` would gain 4 - 2 for each.
    speeds = {"whole": {"fast": 1, "slow": 0.5}, "stuck": {"fast": 4, "slow": 2}}
    demands = {name: {"request": 1, "paths": paths} for name, paths in speeds.items()}
    spec = {"resources": {"fast": 1, "slow": 5}, "paths": {"fast": ["fast"], "slow": ["slow"]}, "demands": demands}
    result = solve(spec)
    assert result.levels == pytest.approx([1, 2])
    assert result.prices == pytest.approx([2, 0])


@pytest.mark.parametrize("jobs", [40, 1500])
@pytest.mark.parametrize("name", ["pinned", "ten", "campus"])
def test_a_start_from_quite_other_jobs_on_the_same_cluster_changes_no_level(name, jobs):
    cluster, random, last = clusters.family(name, jobs, 0, 1.5), np.random.default_rng(0), None
    for _ in range(CASES // 10):
        types_in_use = random.random(cluster.throughputs.shape[1]) < random.uniform(0.2, 1)
        present = random.random((jobs, 1)) < random.uniform(0.2, 1)
        problem = replace(cluster, throughputs=cluster.throughputs * types_in_use * present).problem()
        last = sc.allocate(problem, start=last)
        assert last.method == "prices" or not last.levels.any()
        np.testing.assert_allclose(last.levels, sc.allocate(problem).levels, rtol=1e-8)


def test_a_start_whose_later_stage_priced_only_what_nobody_wants_now():
    first, gpus = [[1, 0, 0, 0]] * 1000, [1, 10, 20, 20]
    others = np.random.default_rng(0).uniform(1, 2, (300, 4)) * [0, 0, 1, 1]
    old = sc.gpu_problem(first + [[0, 1, 0, 0]] * 50, [1] * 1050, [1] * 1050, gpus)
    new = sc.gpu_problem([*first, *others], [1] * 1300, [1] * 1300, gpus)
    np.testing.assert_allclose(sc.allocate(new, start=sc.allocate(old)).levels, sc.allocate(new).levels, rtol=1e-9)


def test_8192_distinct_jobs():
    problem, levels = distinct(8192)
    result = sc.allocate(problem, "exact")
    assert result.method == "prices"
    np.testing.assert_allclose(result.levels, levels, rtol=1e-6)


@pytest.mark.parametrize("gpus_only", [True, False])
def test_the_papers_scenario_never_falls_back(gpus_only):
    assert {sc.allocate(scenario(n, seed, gpus_only)).method for n in (64, 1024, 8192) for seed in range(5)} == {
        "prices"
    }


def test_many_resources_go_to_danna():
    assert solve(random_spec(0, 10, _prices.MOST_RESOURCES + 1)).method == "danna"


def test_a_stage_that_ends_too_soon_is_caught(monkeypatch):
    iterate = workspace.iterate

    def without_pivots(lp, water, lowest, highest, tolerance, _, residual):
        water, _, count, overload = iterate(lp, water, lowest, highest, tolerance, 0, residual)
        return water, pivots.OPTIMAL, count, overload

    monkeypatch.setattr(workspace, "iterate", without_pivots)
    for name in ("random_0", "random_1", "two_paths"):
        result = solve(PROBLEMS[name]["problem"])
        assert result.method == "danna"
        np.testing.assert_allclose(result.levels, PROBLEMS[name]["levels"], rtol=1e-6)


def test_a_start_replaces_the_samples(monkeypatch):
    first = sc.allocate(distinct(8192)[0])
    strides, run = [], attempts.Attempts.run
    monkeypatch.setattr(attempts.Attempts, "run", lambda *given: strides.append(given[2].stride) or run(*given))
    np.testing.assert_allclose(sc.allocate(first.problem, start=first).levels, first.levels, rtol=1e-10)
    assert strides == [1]


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(threads, "PIECE", 500)
    results = []
    for count in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        results.append(sc.allocate(distinct(8192)[0]))
    assert results[0].method == "prices"
    assert len({result.rates.toarray().tobytes() for result in results}) == 1


@pytest.mark.parametrize("seed", range(1000, 1003))
def test_many_shapes_are_solved_by_prices(seed):
    problem = clusters.random_cluster(120, seed, 50, types=4).problem()
    result = sc.allocate(problem)
    assert result.method == "prices"
    np.testing.assert_allclose(result.levels, sc.allocate(problem, "danna").levels, rtol=1e-6)
