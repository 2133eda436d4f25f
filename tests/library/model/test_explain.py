import numpy as np
import pytest
from support import PROBLEMS, random_spec, solve

import soroush_cs as sc
from soroush_cs._model.explain import limits


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("two_paths", [["private", "shared"], ["shared"]]),
        ("heavy_job_is_full", [["request"], ["gpu"], ["gpu"], ["gpu"]]),
        ("cpu_binds_first", [["cpu"], ["cpu"], ["gpu"]]),
        ("cannot_run_on_one_type", [["v100"], ["v100"]]),
        ("empty_type", [["k80"], ["k80"], ["v100"]]),
    ],
)
def test_what_holds_each_demand_back(name, expected):
    assert solve(PROBLEMS[name]["problem"]).limited_by == expected


@pytest.mark.parametrize(("fast_gpus", "expected"), [(1, [0, 1]), (2, [])])
def test_a_full_resource_is_not_blamed_while_another_path_has_room(fast_gpus, expected):
    problem, rates = sc.gpu_problem([[1, 4]] * 4, [1] * 4, [1] * 4, [1, fast_gpus]), np.full((4, 2), 0.25)
    assert limits(problem, rates.ravel(), rates @ [1, 4] / problem.weights, rates.sum(axis=0)) == [expected] * 4


@pytest.mark.parametrize("seed", range(20))
def test_a_demand_has_all_that_it_can_use_or_is_stopped_by_full_resources_on_its_paths(seed):
    spec = random_spec(seed, 8)
    result = solve(spec)
    table = result.resource_frame()
    for demand, level, names in zip(spec["demands"].values(), result.levels, result.limited_by, strict=True):
        most = demand.get("request", np.inf) * max(demand["paths"].values()) / demand["weight"]
        assert (names == ["request"]) == (level == pytest.approx(most))
        if names != ["request"]:
            assert names
            assert set(names) <= {resource for path in demand["paths"] for resource in spec["paths"][path]}
            np.testing.assert_allclose(table.used[names], table.capacity[names])


def test_a_result_as_a_table():
    table = solve(PROBLEMS["two_paths"]["problem"]).to_frame()
    assert table.level.to_dict() == pytest.approx({"blue": 0.75, "red": 0.75})
    assert table.rates["blue"] == pytest.approx({"upper": 0.5, "lower": 0.25})
    assert table.limited_by["red"] == ["shared"]
