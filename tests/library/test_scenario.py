"""Fairness on the paper's cluster scenario."""

import numpy as np
import pytest
from support import distinct, random_cluster, random_spec, scenario

import soroush_cs as sc
from soroush_cs._allocators import _elastic, _prices
from soroush_cs._graph import levels_of

TARGETS = [("eb", {}, 0.99), ("aw", {}, 0.98), ("aw", {"algorithm": 2}, 0.97)]


@pytest.mark.parametrize(("allocator", "options", "least"), TARGETS)
class TestFairness:
    @pytest.mark.parametrize("gpus_only", [True, False])
    @pytest.mark.parametrize("seed", range(3))
    def test_jobs_from_the_catalogue(self, allocator, options, least, seed, gpus_only):
        problem = scenario(8192, seed, gpus_only)
        assert sc.score(sc.allocate(problem, allocator, **options), sc.allocate(problem)).fairness >= least

    @pytest.mark.parametrize("jobs", [1024, 8192])
    def test_distinct_jobs(self, allocator, options, least, jobs):
        problem, exact = distinct(jobs)
        levels = sc.allocate(problem, allocator, **options).levels
        assert np.exp(-np.abs(np.log(levels / exact)).mean()) >= least


def test_the_first_bin_does_not_starve_a_costly_job():
    problem = sc.gpu_problem([[1.0]] * 101, [1] * 101, [1] * 100 + [50], [2])
    assert sc.allocate(problem, "eb", keep=0).levels.min() == 0
    assert sc.score(sc.allocate(problem, "eb"), sc.allocate(problem)).worst_job > 0.999


@pytest.mark.parametrize("keep", [0, 0.9])
@pytest.mark.parametrize("seed", range(6))
def test_eb_reaches_the_optimum_of_the_whole_lp(seed, keep, monkeypatch):
    problem = random_cluster(seed, 400) if seed % 2 else sc.Problem.from_dict(random_spec(seed, 300))
    values, solve = [], _elastic.solve

    def recording(graph, bins, run):
        shares, hint = solve(graph, bins, run)
        values.append(bins.worth @ levels_of(graph, shares))
        return shares, hint

    monkeypatch.setattr(_elastic, "solve", recording)
    sc.allocate(problem, "eb", keep=keep)
    monkeypatch.setattr(_prices, "MOST_RESOURCES", 0)  # With no guess, the solver gets every demand.
    sc.allocate(problem, "eb", keep=keep)
    assert values[0] == pytest.approx(values[1], rel=1e-9)


@pytest.mark.parametrize("jobs", [64, 2048, 4096, 6000])
def test_eb_leaves_no_job_far_behind_on_an_emptier_cluster(jobs):
    problem = scenario(jobs, gpus_only=False, gpus=2048 if jobs > 64 else 16)
    assert (sc.allocate(problem, "eb").levels >= 0.899 * sc.allocate(problem, "aw").levels).all()
