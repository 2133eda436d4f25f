"""`eb` and `aw` on clusters with many resources, and how soon a long solve can be stopped."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from support import random_cluster, random_spec

import soroush_cs as sc
from benchmarks.clusters import FAMILIES, family
from soroush_cs._allocators import _elastic
from soroush_cs._allocators._contract import Run
from soroush_cs._allocators._elastic import interior, simplex
from soroush_cs._allocators._graph import Graph, levels_of
from soroush_cs._allocators._rebalance import ties
from soroush_cs._allocators._steady import steady_shares

SMALL = {name: lambda name=name: family(name, 150, 1).problem() for name in FAMILIES} | {
    f"{kind} {seed}": lambda make=make, seed=seed: make(seed)
    for kind, make in {
        "general": lambda seed: sc.Problem.from_dict(random_spec(seed, 200)),
        "ties": lambda seed: random_cluster(seed, 300),
    }.items()
    for seed in range(4)
}


def objective(bins, levels):
    own = levels / bins.unit
    return bins.worth @ (own - bins.discount * (own - bins.bend).clip(min=0))


@pytest.mark.parametrize("options", [{}, {"keep": 1}, {"keep": 0}, {"keep": 0, "bins": 5}, {"bins": 1}], ids=str)
@pytest.mark.parametrize("name", SMALL)
def test_eb_reaches_the_optimum_that_highs_finds(name, options, monkeypatch):
    programs = []
    monkeypatch.setattr(_elastic, "solve", lambda *given: programs.append(given[:3]) or given[2])
    monkeypatch.setattr("soroush_cs._allocators.eb._all_at_their_tops", lambda *given: None)
    sc.allocate(SMALL[name](), "eb", **options)
    ((graph, bins, start),) = programs
    shares = interior.solve(graph, bins, start, Run())
    if shares is None:  # It may give up on the paper's form if a demand could have a million times its share.
        assert options.get("keep") == 0
        assert bins.ceiling.max() > 1e6
        return
    ours, theirs = levels_of(graph, shares), levels_of(graph, simplex.solve(graph, bins, Run()))
    assert objective(bins, ours) == pytest.approx(objective(bins, theirs), rel=1e-6)
    assert (ours / bins.unit > bins.floor - 1e-5).all()
    assert (ours / bins.unit < bins.ceiling + 1e-5).all()
    for lower in range(len(bins.typical) - 1):
        highest = ours[bins.of == lower].max() - bins.slack * bins.typical[lower]
        assert highest <= ours[bins.of == lower + 1].min() + 1e-5 * bins.typical[lower + 1]


@pytest.mark.parametrize("name", FAMILIES)
def test_eb_is_fairer_than_aw_and_gives_every_job_about_its_share(name):
    problem = family(name, 2000, 2).problem()
    exact = sc.allocate(problem)
    eb, aw = (sc.score(sc.allocate(problem, allocator), exact) for allocator in ("eb", "aw"))
    assert eb.worst_job >= 0.5
    assert eb.fairness >= aw.fairness >= (0.9 if name == "forty" else 0.95)


@pytest.mark.parametrize("seed", range(1, 4))
def test_eb_does_not_strand_gpus_on_a_nearly_full_cluster_of_many_shapes(seed):
    problem = family("forty", 1000, seed, load=1).problem()
    score = sc.score(sc.allocate(problem, "eb"), sc.allocate(problem))
    assert score.worst_job >= 0.65
    assert score.fairness >= 0.97


@pytest.mark.parametrize("load", [0.9, 1.1, 1.2, 1.3, 1.5])
def test_jobs_that_are_tied_to_a_slow_type_do_not_keep_it_from_those_that_are_worse_off(load):
    for seed in range(12):
        problem = family("pinned", 4000, seed, load).problem()
        estimate = sc.allocate(problem, "aw", iterations=30)
        assert sc.score(estimate, sc.allocate(problem)).worst_job >= 0.75, seed


@pytest.mark.parametrize("seed", [6, 12, 13])
def test_a_job_tries_a_type_that_is_faster_than_the_slowest_in_its_mix(seed):
    problem = family("pinned", 2000, seed, 1.35).problem()
    assert sc.score(sc.allocate(problem, "aw", iterations=30), sc.allocate(problem)).worst_job >= 0.8


def test_trying_faster_types_does_not_unsettle_a_cluster_on_which_nobody_is_far_ahead():
    problem = family("alibaba", 8192, 5).problem()
    assert sc.score(sc.allocate(problem, "aw", iterations=30), sc.allocate(problem)).worst_job >= 0.8


def test_jobs_that_do_well_on_slow_gpus_leave_the_fast_ones_to_others():
    for seed in range(8):
        problem = family("multiples", 2000, seed, 0.5).problem()
        assert sc.score(sc.allocate(problem, "eb"), sc.allocate(problem)).worst_job >= 0.95, seed


def answer_to(fills):
    """Of demands that each have one route, of gain 1."""
    demands = len(fills[0])
    graph = Graph(
        resources=0,
        first=np.arange(demands + 1, dtype=np.uint32),
        gain=np.ones(demands),
        first_use=np.zeros(demands + 1, np.uint32),
        resource=np.zeros(0, np.uint32),
        use=np.zeros(0),
        top=np.ones(demands),
        copies=np.ones(demands),
        limited=np.ones(demands, bool),
    )
    return steady_shares(graph, iter(np.array(fills)))


def test_a_job_that_swings_between_fills_ends_near_the_level_that_it_swings_about():
    swinging, steady = answer_to([[0.01, 0.3], [1, 0.3]] * 15)
    assert swinging == pytest.approx(0.1, rel=0.25)
    assert steady == pytest.approx(0.3)


def test_one_fill_that_gives_a_job_nothing_does_not_drag_it_down():
    (level,) = answer_to([[0.5]] * 27 + [[0.0]] + [[0.5]] * 2)
    assert 0.4 < level <= 0.5


@pytest.mark.parametrize(("loss", "part"), [(1.3, 0), (1.95, 0.375), (2.5, 0.75), (100, 0.75)])
def test_the_worse_the_last_fill_starves_a_job_the_more_the_earlier_ones_count(loss, part):
    earlier, last = np.array([0.5, 0.2]), np.array([0.5 / loss, 0.4])
    assert answer_to([earlier] * 6 + [last]) == pytest.approx(part * earlier + (1 - part) * last)


def test_aw_does_not_end_on_a_fill_that_starves_a_job():
    problems = [family("pinned", 4000, seed, load).problem() for seed in range(12) for load in (1, 1.15, 1.3)]
    assert min((sc.allocate(one, "aw").levels / sc.allocate(one).levels).min() for one in problems) > 0.3


def test_eb_gives_every_job_its_fastest_gpus_where_all_of_those_fit():
    problem = family("ten", 500, 0, load=0.05).problem()
    assert set(sc.allocate(problem, "eb").rates.data) == {1}


def test_eb_seldom_takes_from_a_job_to_lift_another_of_its_bin_above_its_estimate():
    problem = family("campus", 300, 0).problem()
    estimate = sc.allocate(problem, "aw", iterations=30).levels
    assert np.mean(sc.allocate(problem, "eb", bins=1, iterations=30).levels < 0.99 * estimate) < 0.05


def test_eb_goes_to_highs_if_its_own_method_stops_short(monkeypatch):
    problem = family("campus", 100, 0).problem()
    expected = sc.allocate(problem, "eb").levels
    monkeypatch.setattr(interior, "_MOST_ITERATIONS", 3)
    assert np.median(sc.allocate(problem, "eb").levels / expected) == pytest.approx(1, abs=1e-4)


def test_aw_sends_jobs_that_need_cores_to_the_servers_that_have_them():
    servers = [sc.Servers("v100", 10, 4, cores=8), sc.Servers("v100", 10, 4, cores=32)]
    cores = np.tile([2, 8], 100) * np.linspace(0.99, 1, 200)
    problem = sc.cluster_problem(np.ones((200, 1)), np.ones(200), np.ones(200), servers, cores=cores)
    exact = sc.allocate(problem)
    assert sc.score(sc.allocate(problem, "aw"), exact).fairness > 0.95
    assert sc.score(sc.allocate(problem, "aw", rebalance=False), exact).fairness < 0.8


@pytest.mark.parametrize("name", ["light", "ten", "pinned"])
def test_many_more_fills_do_not_make_aw_less_fair(name):
    problem = family(name, 1000, 0, 0.9).problem()
    exact = sc.allocate(problem)
    few, many = (sc.score(sc.allocate(problem, "aw", iterations=fills), exact).fairness for fills in (10, 1000))
    assert many >= few


@pytest.mark.parametrize("allocator", ["eb", "exact"])
def test_the_time_limit_is_checked_all_through_a_solve(allocator, monkeypatch):
    problem, checks = family("campus", 3000, 0).problem(), []
    monkeypatch.setattr(Run, "seconds_left", lambda run: checks.append(run) or 1.0)
    sc.allocate(problem, allocator)
    assert len(checks) > (100 if allocator == "eb" else 10)
    monkeypatch.undo()
    with pytest.raises(sc.TimeLimitError):
        sc.allocate(problem, allocator, time_limit=1e-4)


@pytest.mark.parametrize("options", [{}, {"iterations": 30}], ids=str)
@pytest.mark.parametrize("types", [2, 3, 12])
def test_aw_puts_a_lone_job_on_its_fastest_gpu(types, options):
    problem = sc.gpu_problem([np.arange(1, types + 1)], [1], [1], [8] * types)
    assert sc.score(sc.allocate(problem, "aw", **options), sc.allocate(problem)).fairness > 0.98


@pytest.mark.parametrize(("allocator", "least"), [("aw", 0.8), ("eb", 0.99)])
@pytest.mark.parametrize(("gpus", "speeds"), [(5, [100]), (1, [10, 11])])
def test_a_slow_path_that_uses_nothing_does_not_keep_a_demand_from_a_fast_one(gpus, speeds, allocator, least):
    demands = {speed: {"request": 1, "paths": {"free": 1, "fast": speed}} for speed in speeds}
    paths = {"free": [], "fast": ["gpu"]}
    problem = sc.Problem.from_dict({"resources": {"gpu": gpus}, "paths": paths, "demands": demands})
    assert sc.score(sc.allocate(problem, allocator), sc.allocate(problem)).worst_job >= least


def test_a_job_that_is_as_fast_on_idle_servers_leaves_the_scarce_one_to_others():
    servers = [sc.Servers("a", 2, 2, cores=4), sc.Servers("b", 1, 1, cores=8)]
    problem = sc.cluster_problem([[3, 3], [4, 4], [4, 1], [1, 5]], [1] * 4, [1] * 4, servers, cores=[1, 4, 1, 1])
    assert sc.score(sc.allocate(problem, "eb"), sc.allocate(problem)).worst_job >= 0.99


def test_cheapness_moves_weight_among_equally_fast_routes_and_not_between_speeds():
    graph = Graph(*[None] * len(Graph._fields))._replace(first=[0, 4], gain=[2.0, 1.0, 2.0, 1.0])
    first_tied, places, weights = [0] * 4, ties.places_for(graph).view(np.recarray), np.array([1.0, 2, 3, 2])
    places.cheapness = [1.5, 0.25, 0.5, 0.75]
    assert ties.find_ties.py_func(graph, 0, first_tied)
    ties.favour_cheap_ties.py_func(graph, 0, first_tied, places, weights)
    assert weights == pytest.approx([2, 1, 2, 3])


def test_eb_names_what_holds_a_job_back_though_it_leaves_a_trace_unused():
    result = sc.allocate(family("campus", 200, 0).problem(), "eb")
    assert all(result.limited_by)


def test_aw_packs_sated_jobs_so_that_the_rest_get_their_shares():
    cluster = family("campus", 1000, 0, 1.1)
    problem = replace(cluster, priorities=10 ** np.random.default_rng(0).uniform(0, 3, 1000)).problem()
    assert sc.score(sc.allocate(problem, "aw"), sc.allocate(problem)).fairness > 0.9


@pytest.mark.skipif(os.name != "posix", reason="needs an interval timer")
@pytest.mark.parametrize("allocator", ["swan", "danna"])
def test_ctrl_c_inside_a_long_lp_is_not_lost(allocator):
    problem = family("forty", 4000, 0).problem()
    sc.allocate(family("forty", 5, 0).problem(), allocator)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 1.5)
        with pytest.raises(KeyboardInterrupt):
            sc.allocate(problem, allocator, time_limit=20)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
