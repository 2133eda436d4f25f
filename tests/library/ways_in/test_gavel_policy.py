"""What Gavel's scheduler and POP ask of a policy."""

import copy
import math
from collections import defaultdict

import pytest

import soroush_cs as sc
from soroush_cs import _allocators
from soroush_cs._allocators import _prices
from soroush_cs.gavel import GavelPolicy


class Opaque:
    """A job id that can be hashed, but neither sorted nor indexed."""


A, B = Opaque(), Opaque()
CLUSTER = {"v100": 1, "k80": 1}


def arguments(**changes):
    throughputs = {A: {"v100": 4.0, "k80": 1.0}, B: {"k80": 2.0, "v100": 2.0}}
    ones = {A: 1, B: 1}
    return {
        "throughputs": throughputs,
        "scale_factors": ones,
        "priority_weights": ones,
        "cluster_spec": CLUSTER,
    } | changes


@pytest.mark.parametrize("name", _allocators.names())
def test_every_allocator_keeps_the_contract(name):
    policy = GavelPolicy(name)
    assert policy.name.startswith("MaxMinFairness")
    assert "Perf" in policy.name
    assert "Packing" not in policy.name
    assert policy._name == policy.name
    assert policy.get_allocation({}, {}, {}, CLUSTER) is None
    for _ in range(2):  # POP copies a policy, whether it has been used or not.
        policy = copy.deepcopy(policy)
        allocation = policy.get_allocation(*arguments().values())
        assert list(allocation) == [A, B]
        assert all(row.keys() == CLUSTER.keys() and 0 < sum(row.values()) <= 1 + 1e-12 for row in allocation.values())
        assert all(type(fraction) is float for row in allocation.values() for fraction in row.values())
        assert all(allocation[A][gpu] + allocation[B][gpu] <= 1 + 1e-12 for gpu in CLUSTER)


def test_each_job_gets_the_type_that_suits_it():
    assert GavelPolicy("exact").get_allocation(**arguments()) == {
        A: pytest.approx({"v100": 1, "k80": 0}),
        B: pytest.approx({"v100": 0, "k80": 1}),
    }


def test_pop_passes_empty_types_and_other_partitions_jobs():
    extra = {A: 1, B: 1, "elsewhere": 8}
    given = arguments(scale_factors=extra, priority_weights=extra, cluster_spec={"v100": 0, "k80": 1})
    assert GavelPolicy("exact").get_allocation(**given) == dict.fromkeys((A, B), pytest.approx({"v100": 0, "k80": 0.5}))
    assert GavelPolicy("eb").get_allocation(**given | {"cluster_spec": {"v100": 0, "k80": 0}})[A] == {
        "v100": 0,
        "k80": 0,
    }


@pytest.mark.parametrize("name", _allocators.names())
def test_a_live_cluster_comes_up_worker_by_worker(name):
    policy, widths = GavelPolicy(name), {A: 2, B: 2}

    def speeds(a, b, cluster):
        throughputs = {A: a, B: b}
        answer = policy.get_allocation(throughputs, widths, {A: 1, B: 1}, cluster)
        # Gavel looks up every type for each job of the answer.
        assert all(row.keys() == cluster.keys() for row in answer.values())
        return [sum(answer[job][gpu] * speed for gpu, speed in throughputs[job].items()) for job in (A, B)]

    assert policy.get_allocation({A: {}, B: {}}, widths, {A: 1, B: 1}, {}) is None
    assert speeds({"k80": 1}, {"k80": 2}, {"k80": 1}) == [0, 0]  # Neither fits yet.
    assert speeds({"k80": 0}, {"k80": 0}, {"k80": 4}) == [0, 0]
    for a, b, cluster, expected in [
        ({"k80": 1}, {"k80": 2}, {"k80": 4}, [1, 2]),
        ({"k80": 1}, {"k80": 0}, {"k80": 4}, [1, 0]),
        ({}, {"k80": 2}, {"k80": 4}, [0, 2]),
        ({"k80": 1, "v100": 9}, {"k80": 2, "v100": 9}, {"k80": 4, "v100": 0}, [1, 2]),
        ({"k80": 1}, {"v100": 3}, {"k80": 2, "v100": 2}, [1, 3]),
    ]:
        assert speeds(a, b, cluster) == pytest.approx(expected, rel=1e-6)


def test_a_type_that_only_some_jobs_have_goes_to_those():
    given = arguments(throughputs={A: {"k80": 1.0}, B: {"k80": 1.0, "v100": 2.0}})
    assert GavelPolicy().get_allocation(**given) == {
        A: pytest.approx({"k80": 1, "v100": 0}),
        B: pytest.approx({"k80": 0, "v100": 1}),
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"throughputs": {A: {"v100": 1.0}, (A, B): {"v100": [0.5, 0.5]}}}, "pairs of jobs"),
        ({"throughputs": {(A, B): {"v100": [0.5, 0.5], "k80": [0.5, 0.5]}}}, "pairs of jobs"),
        ({"entity_weights": {"team": 1}}, "entity_to_job_mapping is needed"),
        ({"throughputs": {A: {"v100": math.nan}}}, "throughput on 'v100' must be a finite number"),
        ({"throughputs": {A: {"v100": "4"}}}, "throughput on 'v100' must be a finite number"),
        ({"throughputs": {A: {"v100": 10**400}}}, "throughput on 'v100' must be a finite number"),
        ({"throughputs": {A: {"v100": None}}}, "throughput on 'v100' must be a finite number"),
        ({"throughputs": {A: {"v100": 1}, B: {"V100": 1}}}, "cluster_spec has no entry for 'V100'"),
        ({"throughputs": {A: {}, B: []}}, "throughputs must be"),
        ({"throughputs": {A: {"v100": 1}, B: [1, 2]}}, "throughputs must be"),
        ({"throughputs": {A: [4, 1], B: [1, 2]}}, "throughputs must be a mapping"),
        ({"scale_factors": {A: True, B: True}}, "scale_factors.* must be a finite number"),
        ({"throughputs": {"a": {"v100": 1}}}, "scale_factors has no entry for 'a'"),
        ({"priority_weights": {A: 1, B: 0}}, "priority_weights.* must be a finite number above 0"),
        ({"cluster_spec": {"v100": 1}}, "cluster_spec has no entry for 'k80'"),
    ],
)
def test_what_is_not_supported_is_named(changes, message):
    with pytest.raises(sc.InputError, match=message):
        GavelPolicy("aw").get_allocation(**arguments(**changes))


def test_rows_that_make_up_missing_entries_are_read_as_they_stand():
    rows, ones = {"a": defaultdict(float, v100=4), "b": defaultdict(float, k80=2)}, {"a": 1, "b": 1}
    fractions = GavelPolicy().get_allocation(rows, ones, ones, {"v100": 1, "k80": 1})
    assert fractions == {"a": {"v100": 1, "k80": 0}, "b": {"v100": 0, "k80": 1}}
    assert rows == {"a": {"v100": 4}, "b": {"k80": 2}}


def test_each_solve_starts_from_the_last(monkeypatch):
    policy = GavelPolicy("exact")
    first = policy.get_allocation(**arguments())
    hints, solve = [], _prices.solve
    monkeypatch.setattr(_prices, "solve", lambda graph, run: hints.append(run.hint) or solve(graph, run))
    assert policy.get_allocation(**arguments()) == {job: pytest.approx(row) for job, row in first.items()}
    assert hints[0][0].water > 0


def test_options_are_checked_at_once_and_used():
    with pytest.raises(sc.InputError, match="no option 'bins'"):
        GavelPolicy("aw", bins=3)
    one_pass = GavelPolicy("aw", iterations=1).get_allocation(**arguments())
    assert (
        one_pass
        == GavelPolicy("approx").get_allocation(**arguments())
        != GavelPolicy("aw").get_allocation(**arguments())
    )
