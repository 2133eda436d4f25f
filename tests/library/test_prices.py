"""The price method against the sequence of LPs. SOROUSH_CS_CASES=5000 runs that many of each kind."""

import os

import numba
import numpy as np
import pytest
from support import PROBLEMS, distinct, random_cluster, random_spec, scenario, solve

import soroush_cs as sc
from benchmarks.allocators import ten_types
from soroush_cs import _threads
from soroush_cs._allocators import _prices, danna
from soroush_cs._allocators._prices import pivots

CASES = int(os.environ.get("SOROUSH_CS_CASES", "100"))
KINDS = {
    "general": (1, lambda seed: sc.Problem.from_dict(random_spec(seed, 2 + seed % 29, 1 + seed % 7, 1 + seed % 11))),
    "wide weights": (1, lambda seed: sc.Problem.from_dict(random_spec(seed, 2 + seed % 13, weight_span=1e7))),
    "many resources": (10, lambda seed: sc.Problem.from_dict(random_spec(seed, 100, 40, 60))),
    "clusters": (1, lambda seed: random_cluster(seed, 1 + seed % 60)),
    "large clusters": (25, lambda seed: random_cluster(seed, 900)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_prices_agree_with_danna_from_cold_and_from_any_start(kind):
    (cost, make), last, odd = KINDS[kind], None, set()
    for seed in range(CASES // cost):
        problem = make(seed)
        try:
            expected = sc.allocate(problem, "danna").levels
        except sc.SolverError:
            odd.add((seed, "danna failed"))
            continue
        for start in (None, last):
            last = sc.allocate(problem, "exact", start=start)
            if last.method != "prices" and expected.any():
                odd.add((seed, "fell back"))
            if not np.allclose(last.levels, expected, rtol=1e-6, atol=0):
                # Rounding in its LPs can mislead danna. Then ours must be the lexicographically larger.
                ours, theirs = np.sort(last.levels), np.sort(expected)
                first = np.flatnonzero(~np.isclose(ours, theirs, rtol=1e-13, atol=0))[0]
                assert ours[first] > theirs[first], seed
                odd.add((seed, "danna is lower"))
    print(kind, CASES // cost, sorted(odd))
    assert len(odd) <= CASES // 500, odd  # None at all in the quick run.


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


@pytest.mark.parametrize("seed", range(5))
def test_a_type_that_is_best_for_all_runs_out_in_a_stage_of_its_own(seed, monkeypatch):
    problem, stages, run_stages = ten_types(seed)(), [], _prices._stages
    monkeypatch.setattr(_prices, "_stages", lambda *given: stages.append(run_stages(*given)) or stages[-1])
    monkeypatch.setattr(danna, "solve", None)
    assert sc.allocate(problem).method == "prices"
    assert max(len(found) for _, found in stages) <= len(problem.resources)


def test_many_resources_go_to_danna():
    assert solve(random_spec(0, 10, _prices.MOST_RESOURCES + 1)).method == "danna"


def test_a_stage_that_ends_too_soon_is_caught(monkeypatch):
    climb = pivots.climb

    def hasty(graph, state, steps):
        return pivots.BLOCKED if state.scalars["pivots"][0] else climb(graph, state, 1)

    monkeypatch.setattr(pivots, "climb", hasty)
    for name in ("random_0", "random_1", "two_paths"):
        result = solve(PROBLEMS[name]["problem"])
        assert result.method == "danna"
        np.testing.assert_allclose(result.levels, PROBLEMS[name]["levels"], rtol=1e-6)


def test_a_start_replaces_the_samples(monkeypatch):
    first = sc.allocate(distinct(8192)[0])
    monkeypatch.setattr(_prices, "sample", None)
    np.testing.assert_allclose(sc.allocate(first.problem, start=first).levels, first.levels, rtol=1e-10)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(_threads, "PIECE", 500)
    results = []
    for threads in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(sc.allocate(distinct(8192)[0]))
    assert results[0].method == "prices"
    assert len({result.rates.toarray().tobytes() for result in results}) == 1
