import json

import numpy as np
import pytest
from support import CASES, PROBLEMS, ROOT, distinct

from soroush_cs._config.speeds.catalogue import built_in

JOBS = "job,model,gpus\n" + "".join(f"j{i},{['A3C', 'CycleGAN', 'LM (batch size 5)'][i % 3]},1\n" for i in range(20))


@pytest.fixture
def allocate(cli):
    def run(*arguments):
        result = cli("allocate", *arguments, "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    return run


@pytest.mark.parametrize("name", PROBLEMS)
def test_problems_in_json(allocate, write, name):
    demands = allocate(write(json.dumps(PROBLEMS[name]["problem"], indent="\t")))["demands"]
    np.testing.assert_allclose([demand["level"] for demand in demands.values()], PROBLEMS[name]["levels"], rtol=1e-6)


def test_each_share_is_explained(allocate, cli, tmp_path):
    document = allocate(ROOT / "traces" / "problem.yaml", "--out", tmp_path)
    assert document["demands"]["d"] == {"level": 0.5, "rates": {"server": 0.5}, "limited_by": ["request"]}
    assert [document["demands"][name]["limited_by"] for name in "abc"] == [["cpu"], ["cpu"], ["gpu"]]
    assert document["resources"]["cpu"] == pytest.approx({"capacity": 12, "used": 12, "price": 1 / 12})
    assert (tmp_path / "demands.csv").read_text().endswith("d,0.5,server 0.5,request\n")
    assert allocate(ROOT / "traces" / "problem.yaml", "--policy", "aw")["resources"]["cpu"]["price"] is None
    assert "Held back by" in cli("allocate", ROOT / "traces" / "problem.yaml").out


def test_one_more_server_adds_what_solving_again_with_it_gives(allocate, write):
    def speeds(document):
        rows = zip(document["demands"].values(), JOBS.splitlines()[1:], strict=True)
        tables = (
            (demand["rates"], built_in().job_types[line.split(",")[1].lower()].throughput[1]) for demand, line in rows
        )
        return np.array([sum(rate * table[path] for path, rate in rates.items()) for rates, table in tables])

    now = allocate(write(JOBS), "--gpus", "4:4:4")
    for gain, larger in zip(now["one_more_server"], ("8:4:4", "4:8:4", "4:4:8"), strict=True):
        expected = (speeds(allocate(write(JOBS), "--gpus", larger)) / speeds(now)).mean() - 1
        assert gain["mean_speed_gain"] == pytest.approx(expected)
        assert expected > 0.01


@pytest.mark.parametrize(
    ("jobs", "sentence"),
    [
        (
            "gpus,cores\n" + "1,12\n" * 4,
            "The bottleneck is the cores of the v100 servers: all in use, and holding back 4 jobs.",
        ),
        ("gpus,cores\n" + "1,1\n" * 8, "would change the jobs' speeds by +100.00% on average."),
        ("gpus,cores\n1,1\n", "No resource is a bottleneck"),
        ("gpus,cores\n1,1\n8,1\n", "and let 1 more job run"),
    ],
)
def test_plain_words(cli, write, jobs, sentence):
    assert sentence in " ".join(cli("allocate", write(jobs), "--gpus", "4:0:0").out.split())


def test_a_table_may_give_each_jobs_own_throughputs(allocate):
    document = allocate(CASES / "distinct_1024.csv", "--gpus", "256:256:256", "--resources", "gpu")
    np.testing.assert_allclose([job["level"] for job in document["demands"].values()], distinct(1024)[1], rtol=1e-6)


def test_a_repeated_id_loses_no_job(allocate, write):
    assert list(allocate(write("id,gpus\na,1\na,1\na#2,1\n"), "--gpus", "4:0:0")["demands"]) == ["a", "a#2", "a#2#2"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("uses: {cpu: 3}", "uses: {cpu: -3}", "line 8, demands.b.uses.cpu: must be a number of at least 0"),
        ("c: {paths: {server", "c: {paths: {sever", "line 9: demand 'c': paths names the unknown path 'sever'"),
        ("[gpu, cpu]", "[gpu, ram]", "line 5: path 'server' names the unknown resource 'ram'"),
        ("demands:", "demand:", "unknown key"),
    ],
)
def test_bad_problems(refusal, write, old, new, message):
    assert message in refusal("allocate", write((ROOT / "traces" / "problem.yaml").read_text().replace(old, new)))


def test_a_table_needs_a_cluster(refusal, write):
    assert "a table of jobs needs --gpus or --cluster" in refusal("allocate", write(JOBS))
