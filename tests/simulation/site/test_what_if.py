"""`what-if`, and the ladder of a verdict."""

import itertools
import json

import numpy as np
import pytest

import simulator

NOW = """
servers:
  - {gpu_type: v100, gpus: 4, partitions: [gpu]}
  - {gpu_type: a100, gpus: 4, cores: 64, partitions: [gpu]}
  - {gpu_type: h100, gpus: 4, partitions: [gpu]}
partitions: {gpu: {}}
qos: {normal: {gpus_per_user: 8}}
"""


@pytest.fixture
def site(write):
    random = np.random.default_rng(0)
    rows = [
        f"{200 * job},{random.choice([1, 2, 4])},{random.integers(600, 5000)},{random.choice(['v100', 'a100', ''])},"
        f"u{job % 3},t{job % 3 % 2},gpu,normal"
        for job in range(90)
    ]
    log = write("\n".join(["arrival_s,gpus,duration_s,gpu_type,user,team,partition,qos", *rows]), "jobs.csv")
    return {"trace": log, "cluster": write(NOW, "now.yaml")}


@pytest.fixture
def what_if(cli, site):
    def run(*flags):
        result = cli(
            "what-if", "--trace", site["trace"], "--cluster", site["cluster"], "--processes", 1, *flags, "--json"
        )
        assert result.code == 0, result.err
        return json.loads(result.out)

    return run


def as_it_stands(site, **flags):
    return simulator.simulate(**site | {"policy": "slurm", "preemptible": 0, "keep_gpu_type": True} | flags).summary


def test_now_and_then_are_the_replays_of_those_files(what_if, site, write):
    capped = write(NOW.replace("user: 8", "user: 4").replace("a100, gpus: 4", "a100, gpus: 2, count: 2"), "cap.yaml")
    teams = write("teams: {t0: {limit: 4}, t1: {}}", "teams.yaml")
    document = what_if("--then", capped, teams, site["cluster"])
    runs = [document["now"], *(entry["simulation"] for entry in document["then"])]
    for run, flags in zip(runs, ({}, {"cluster": capped}, {"teams": teams}, {}), strict=True):
        assert run["mean_wait_s"] == pytest.approx(as_it_stands(site, **flags)["mean_wait_s"])
    assert [entry["name"] for entry in document["then"]] == [str(path) for path in (capped, teams, site["cluster"])]
    assert [entry["within_range"]["mean_wait_s"] for entry in document["then"][1:]] == [False, True]
    low, high = document["now_range"]["mean_wait_s"]
    assert low < high
    assert low <= document["now"]["mean_wait_s"] <= high


def test_jobs_of_a_retired_type_go_to_the_nearest_that_holds_them(what_if, write):
    """The L40S is nearer to the A100 in speed than the H200 is, but has too little memory."""
    for retired, nearest in (("v100", "l40s"), ("a100", "h200")):
        then = NOW.replace(f"gpu_type: {retired}", "gpu_type: l40s").replace("h100", "h200")
        document = what_if("--then", write(then, "then.yaml"), "--seeds", 1)
        (entry,) = document["then"]
        assert (entry["simulation"]["skipped"], entry["simulation"]["gpu_hours"]) == (0, document["now"]["gpu_hours"])
        assert any(f"asked for {retired}" in note and note.endswith(f"them: {nearest}.") for note in entry["notes"])


@pytest.mark.parametrize("times", [0.5, 1.3, 2.25])
def test_more_work(what_if, times):
    document = what_if("--grow", times, "--seeds", 1)
    now, then = document["now"], document["then"][0]["simulation"]
    assert then["gpu_hours"]["total"] == pytest.approx(times * now["gpu_hours"]["total"], rel=0.01)
    assert then["jobs"] == pytest.approx(times * now["jobs"], rel=0.1)
    assert (then["mean_wait_s"] > now["mean_wait_s"]) == (times > 1)


@pytest.mark.parametrize(
    ("prices", "budget"), [({"v100": 30, "a100": 50}, 130), ({"v100": 20, "a100": 30, "l4": 10}, 100)]
)
def test_the_best_buy_is_within_the_budget_and_as_good_as_any(what_if, site, write, prices, budget):
    listed = ",".join(f"{name}={price}" for name, price in prices.items())
    document = what_if("--buy", listed, "--budget", budget, "--seeds", 1)
    best, tried = document["then"][0], document["buy"]["tried"]
    assert all(
        0 < mix["cost"] == sum(prices[n] * count for n, count in mix["bought"].items()) <= budget for mix in tried
    )
    assert sum(best["simulation"]["gpus"].values()) == 12 + 4 * sum(best["bought"].values())
    means = []
    for v100, a100 in itertools.product(range(6), range(4)):
        if budget - prices["v100"] < v100 * prices["v100"] + a100 * prices["a100"] <= budget:
            text = NOW.replace("v100,", f"v100, count: {1 + v100},").replace("a100,", f"a100, count: {1 + a100},")
            means.append(as_it_stands(site, cluster=write(text, "mix.yaml"))["mean_jct_s"])
    assert best["simulation"]["mean_jct_s"] <= 1.01 * min(means)


@pytest.mark.parametrize(
    ("old", "new", "loss"),
    [
        ("requeue", "cancel", "that preemption cancels go from 0 to 1"),
        ("condo, spot]", "condo]", "that cannot run at all go from 0 to 1"),
    ],
)
def test_losing_jobs_is_no_gain(what_if, site, write, old, new, loss):
    now = "servers: [{gpu_type: v100, gpus: 1, partitions: [condo, spot]}]\n"
    now += "partitions: {condo: {tier: 2}, spot: {preempt: requeue}}"
    site["trace"] = write("arrival_s,gpus,duration_s,partition\n0,1,9000,spot\n600,1,60,condo", "two.csv")
    site["cluster"] = write(now, "condo.yaml")
    document = what_if("--then", write(now.replace(old, new), "then.yaml"), "--seeds", 1)
    assert [document["then"][0][side]["mean_jct_s"] for side in ("without", "with")] == pytest.approx([60, 60])
    assert f"{loss}. For the 1 that complete on both sides, the mean wait stays" in document["sentences"][0]


def test_a_server_that_no_job_uses_changes_nothing_and_is_not_advised(what_if, site, write):
    rows = (f"{600 * job},1,3600,{job % 2 * 'v100' or 'p100'},gpu" for job in range(40))
    site["trace"] = write("\n".join(["arrival_s,gpus,duration_s,gpu_type,partition", *rows]), "old.csv")
    now = "partitions: {gpu: {}, other: {}}\nservers:\n- {gpu_type: v100, gpus: 2}\n- {gpu_type: p100, gpus: 2}\n"
    site["cluster"] = write(now, "old.yaml")
    then = write(now + "- {gpu_type: h100, gpus: 8, partitions: [other]}", "then.yaml")
    assert all(
        entry["with"] == pytest.approx(entry["without"])
        for seed in range(4)
        for entry in what_if("--then", then, "--any-gpu-type", "--seed", seed, "--seeds", 1)["then"]
    )
    sentence = what_if("--buy", "h100=5", "--budget", 5, "--seeds", 1)["sentences"][0]
    assert sentence.startswith("No purchase helps: no job used it, since jobs keep to the GPU types")


@pytest.mark.parametrize("text", [NOW.replace("servers:", "server:"), "qos: {normal: {gpus_per_user: 4}}"])
def test_a_faulty_cluster_file_is_not_taken_for_teams(refusal, site, write, text):
    then = write(text, "then.yaml")
    assert "servers" in refusal("what-if", "--trace", site["trace"], "--cluster", site["cluster"], "--then", then)


def test_the_terminal_and_the_page(cli, site, write, tmp_path):
    then = write(NOW.replace("h100", "t4"), "<b>then.yaml")
    flags = (
        "--then",
        then,
        "--buy",
        "a100=5",
        "--budget",
        10,
        "--grow",
        1.2,
        "--processes",
        2,
        "--out",
        tmp_path / "out",
    )
    result = cli("what-if", "--trace", site["trace"], "--cluster", site["cluster"], *flags)
    page, printed = (tmp_path / "out" / "report.html").read_text(), " ".join(result.out.split())
    assert printed.startswith(
        "The best buy is 2 a100 servers, for 10. With that, at 1.2 times the work, the mean wait falls"
    )
    assert all(words in printed for words in ("Range of", ": by team", ": by GPU type", "With 1.2 times the work"))
    assert ("<b>" not in page, 'alt="The mean wait against the money spent"' in page) == (True, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "give something to try"),
        (("--buy", "h100=5"), "--buy and --budget go together"),
        (("--buy", "x900=5", "--budget", 9), "--buy: no throughputs are known for 'x900'"),
        (("--buy", "h100=250,000", "--budget", 9), "no comma in a price"),
        (("--buy", "h100=50", "--budget", 9), "buys no server"),
        (("--then", "missing.yaml"), "missing.yaml"),
        (("--grow", 2, "--keep-gpu-type", "--any-gpu-type"), "cannot go with"),
    ],
)
def test_bad_flags(refusal, site, flags, message):
    assert message in refusal("what-if", "--trace", site["trace"], "--cluster", site["cluster"], *flags)


def test_the_verdict_is_on_the_first_rung_and_both_sides_climb_alike(site):
    document = simulator.compare(**site, policy=["slurm", "exact"], seeds=1).summary
    verdict = document["verdict"]
    assert verdict["assumes"] == {"preemptible": 0, "restart_cost_s": 0, "keeps_gpu_types": True}
    names = ["As it stands", "Any GPU that fits", "Some checkpoint", "All checkpoint"]
    assert [step["name"] for step in verdict["ladder"]] == names
    assert [verdict["ladder"][0][key] for key in ("times", "baseline_times")] == [
        verdict["times"],
        verdict["baseline_times"],
    ]
    assert document["policies"][1]["simulation"]["mean_jct_s"] == verdict["times"]["mean_jct_s"]
    for step in (step for step in verdict["ladder"] if step["name"] != "Some checkpoint"):
        flags = {"preemptible": step["assumes"]["preemptible"], "keep_gpu_type": step["assumes"]["keeps_gpu_types"]}
        for policy, key in (("exact", "times"), ("slurm", "baseline_times")):
            assert step[key]["mean_jct_s"] == as_it_stands(site, policy=policy, **flags)["mean_jct_s"]
    some, last = verdict["ladder"][2:]
    assert some["assumes"] == {"preemptible": pytest.approx(1 / 3), "restart_cost_s": 300, "keeps_gpu_types": False}
    assert 0 == verdict["restarts_per_job"] < some["restarts_per_job"] < last["restarts_per_job"]
    assert verdict["gain"]["total_s"] == last["baseline_times"]["mean_jct_s"] - last["times"]["mean_jct_s"]
    assert (
        verdict["what_ifs"]["preemption"][0]["baseline"]["mean_jct_s"]
        == verdict["ladder"][1]["baseline_times"]["mean_jct_s"]
    )
    assert verdict["what_ifs"]["preemption"][2]["run"]["mean_jct_s"] == last["times"]["mean_jct_s"]


def test_a_flag_that_is_given_wins(site):
    flags = {"preemptible": 1, "restart_cost": 60, "any_gpu_type": True, "no_what_ifs": True}
    verdict = simulator.compare(**site, policy=["slurm", "exact"], **flags).summary["verdict"]
    assert verdict["assumes"] == {"preemptible": 1, "restart_cost_s": 60, "keeps_gpu_types": False}
    assert verdict["times"]["mean_jct_s"] == simulator.simulate(**site, restart_cost=60).summary["mean_jct_s"]
