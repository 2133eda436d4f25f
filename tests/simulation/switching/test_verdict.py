"""The log's own times, and the verdict of `compare`."""

import json

import pytest
from support import ROOT, outside

LOG = "submit,start,end,gpus\n0,0,1000,4\n100,1000,1500,4\n200,1500,1600,4\n"


@pytest.fixture
def compare(cli, write):
    def run(table, *flags, policy="slurm,exact"):
        result = cli("compare", "--simulate", "--policy", policy, "--trace", write(table), *flags, "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    return run


def test_logged_is_for_the_jobs_that_were_replayed(simulate, write):
    summary = simulate("--policy", "slurm", "--trace", write(LOG + "0,9000,9999,64\n"), "--gpus", "v100=4")[0]
    expected = {"mean_wait_s": 2200 / 3, "mean_jct_s": 3800 / 3, "median_jct_s": 1400, "p99_jct_s": 1400}
    assert summary["logged"] == pytest.approx(expected)
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert not summary["against_log"]["is_far"]


@pytest.mark.parametrize("table", ["submit,duration,gpus\n0,5,1\n", "start,end,gpus\n5,9,1\n"])
def test_a_log_that_does_not_tell_waits_has_none(simulate, write, table):
    assert simulate("--policy", "slurm", "--trace", write(table), "--gpus", "v100=4")[0]["logged"] is None


@pytest.mark.parametrize("name", ["sacct.txt", "philly.json", "helios.csv", "acme.csv", "alibaba.csv"])
def test_every_log_with_starts_tells_them(simulate, name):
    logged = simulate("--policy", "fifo", "--trace", ROOT / "traces" / name, "--gpus", "v100=64")[0]["logged"]
    assert 0 < logged["mean_wait_s"] < logged["mean_jct_s"] < logged["p99_jct_s"]


def test_a_requeued_job_is_complete_at_the_end_of_its_last_run(simulate, write):
    runs = [("00:00", "00:10", "00:20", "REQUEUED"), ("00:20", "00:50", "01:00", "COMPLETED")]
    rows = "".join(f"7|{'|'.join(f'2025-01-01T{at}:00' for at in run[:3])}|gres/gpu=1|{run[3]}\n" for run in runs)
    logged = simulate("--trace", write(f"JobID|Submit|Start|End|AllocTRES|State\n{rows}"))[0]["logged"]
    assert (logged["mean_wait_s"], logged["mean_jct_s"]) == (600, 3600)


def test_a_real_log(cli):
    result = cli("--policy", "slurm", "--trace", outside("samples/sacct_sonar_2025.txt"), "--gpus", "a100=64", "--json")
    logged = json.loads(result.out)["logged"]
    assert (round(logged["mean_wait_s"] / 3600, 1), round(logged["mean_jct_s"] / 3600, 1)) == (12.0, 20.3)
    assert "far from the log" in result.err


@pytest.mark.parametrize(
    ("table", "gpus", "cause"),
    [
        (LOG, "v100=16", "A partial export"),
        ("submit,start,end,gpus\n" + "0,0,1000,2\n" * 4, "v100=2", "held up to 8 GPUs at once, and this one has 2"),
        (LOG, "k80=4", "times their logged GPU-hours"),
    ],
)
def test_a_replay_that_is_far_from_the_log_says_so_with_the_likely_causes(cli, write, tmp_path, table, gpus, cause):
    flags = ("--policy", "slurm,exact", "--trace", write(table), "--gpus", gpus, "--out", tmp_path / "out")
    for text in (cli("compare", *flags).err, (tmp_path / "out" / "report.html").read_text()):
        assert all(words in text for words in ("far from the log", cause, "that we do not model"))


def test_the_log_and_slurm_are_shown_by_default(cli, write, tmp_path):
    result = cli("compare", "--simulate", "--trace", write(LOG), "--gpus", "v100=4", "--out", tmp_path / "out")
    document = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [row["policy"] for row in document["policies"]][-2:] == ["exact", "slurm"]
    assert "\n  the log " in result.out
    page, sentences = (tmp_path / "out" / "report.html").read_text(), document["verdict"]["sentences"]
    assert len(sentences) == 4
    assert 0 < page.index(sentences[0]) < page.index("<table")
    assert (tmp_path / "out" / "gains.png").read_bytes().startswith(b"\x89PNG")


def test_who_gains_and_who_loses(compare):
    table = "arrival,gpus,duration,team\n0,4,36000,long\n" + "".join(f"{360 * n},4,300,short\n" for n in range(1, 41))
    verdict = compare(table, "--gpus", "v100=4", "--preemptible", 1, "--any-gpu-type")["verdict"]
    times, who, price, assumed = verdict["sentences"]
    assert times.startswith("exact would be better than slurm on average")
    assert who.startswith("Of 41 jobs, 40 finish sooner and 1 later")
    assert "team short (-" in who.partition("worse for")[0]
    assert all(group in who.partition("worse for")[2] for group in ("team long (+", "jobs that run 6 to 24 h (+"))
    assert f"at most {verdict['most_restarts']} for one" in price
    assert ("one GPU type" in assumed, verdict["gain"]["matching_s"], verdict["what_ifs"]["seeds"]) == (True, 0, [])
    assert [(group["name"], group["jobs"]) for group in verdict["by_length"]] == [
        ("under 10 min", 40),
        ("6 to 24 h", 1),
    ]


def test_where_we_are_worse_it_says_so(compare):
    """Equal jobs that take turns all end late."""
    verdict = compare("gpus,duration\n" + "1,36000\n" * 8, "--gpus", "v100=1", "--preemptible", 1)["verdict"]
    assert verdict["sentences"][0].startswith("exact would be worse than slurm on average")
    assert verdict["gain"]["total_s"] < 0
    assert verdict["sentences"][1].endswith("7 later; they do not differ in team, width or length.")


def test_doubts_come_before_the_result(compare):
    first = compare(LOG + "0,0,400,16\n" * 2, "--gpus", "v100=12")["verdict"]["sentences"][0]
    assert first.startswith(
        "In a replay that is far from the log, and so is weak evidence, and for the 33% of the work"
    )
    assert compare(LOG, "--gpus", "v100=4")["verdict"]["sentences"][0].startswith("exact would be")


def test_a_gain_that_comes_from_a_baseline_on_the_wrong_gpus_is_called_so(compare, simulate, write):
    """Free to choose, slurm starts the second job on the P100 for good. As it asked, it waits a little for the V100."""
    table = "arrival,gpus,duration,gpu_type,model\n0,1,700,v100,a\n1,1,360000,v100,a\n"
    speeds = write(json.dumps({gpu: {"('a', 1)": {"null": n}} for gpu, n in (("v100", 9), ("p100", 1))}), "speeds")
    flags = ("--gpus", "v100=1,p100=1", "--throughputs", speeds, "--preemptible", 1)
    verdict = compare(table, *flags, "--any-gpu-type")["verdict"]
    held = simulate("--policy", "slurm", "--trace", write(table), *flags, "--keep-gpu-type")[0]
    assert verdict["what_ifs"]["baseline_as_asked"]["mean_jct_s"] == held["mean_jct_s"] == pytest.approx(180699.5)
    assert "better than slurm on average (though not if slurm keeps jobs on the GPU types" in verdict["sentences"][0]
    assert "other GPU types than they named (if slurm alone forbids it, the change is 0%)" in verdict["sentences"][3]
    assert compare(table, *flags, "--keep-gpu-type")["verdict"]["what_ifs"]["baseline_as_asked"] is None


def test_it_says_when_the_two_sides_share_among_different_things(compare):
    table = "gpus,duration,user\n1,100,a\n1,100,b\n"
    assert "equal shares for jobs" in compare(table, "--gpus", "v100=1")["verdict"]["sentences"][3]
    assert "equal shares" not in compare(table, "--gpus", "v100=1", "--fair-among", "users")["verdict"]["sentences"][3]


def test_jobs_that_are_held_to_a_slow_type_do_not_make_it_seem_fast(cli, write):
    table = "gpus,duration,gpu_type\n" + "1,100,k80\n" * 9 + "1,100,p100\n1,100,\n"
    result = cli("--policy", "slurm", "--trace", write(table), "--gpus", "1:1:1", "--keep-gpu-type")
    assert "fastest first: v100, p100, k80" in " ".join(result.err.split())


def test_each_what_if_is_the_run_that_its_flags_give(compare, simulate, write):
    table = "arrival,gpus,duration\n" + "".join(f"{500 * n},{1 + n % 2},{900 * (1 + n * n % 17)}\n" for n in range(40))
    flags = ("--gpus", "v100=4,k80=4")
    verdict = compare(table, *flags)["verdict"]

    def mean_jct(*more, policy="exact"):
        return simulate("--policy", policy, "--trace", write(table), *flags, *more)[0]["mean_jct_s"]

    cases = verdict["what_ifs"]["preemption"]
    assert [(case["preemptible"], case["restart_cost_s"]) for case in cases] == [(0, 0), (0.5, 0), (1, 0), (1, 300)]
    for case in cases:
        expected = mean_jct("--preemptible", case["preemptible"], "--restart-cost", case["restart_cost_s"])
        assert case["run"]["mean_jct_s"] == expected
    assert [row["seed"] for row in verdict["what_ifs"]["seeds"]] == [0, 1, 2]
    for row in verdict["what_ifs"]["seeds"]:
        expected = [mean_jct("--seed", row["seed"], policy=policy) for policy in ("exact", "slurm")]
        assert [row["run"]["mean_jct_s"], row["baseline"]["mean_jct_s"]] == expected
    assert "drawn, not measured (over 3 draws the change is from" in verdict["sentences"][3]
    assert compare(table, *flags, "--no-what-ifs")["verdict"]["what_ifs"] is None


def test_matching_is_what_knowing_speeds_adds(compare, write):
    """Four jobs on four GPUs. The two that come first gain nothing from the V100s that they take."""
    speeds = {"flat": {"v100": 1, "k80": 1}, "steep": {"v100": 10, "k80": 1}}
    gavels = {gpu: {f"('{name}', 1)": {"null": own[gpu]} for name, own in speeds.items()} for gpu in ("v100", "k80")}
    table = "gpus,duration,model\n" + "1,360000,flat\n" * 2 + "1,360000,steep\n" * 2
    verdict = compare(table, "--gpus", "v100=2,k80=2", "--throughputs", write(json.dumps(gavels), "speeds"))["verdict"]
    gain = verdict["gain"]
    # Under slurm two jobs take their logged time, and two take ten times that.
    after_s = verdict["ladder"][-1]["times"]["mean_jct_s"]
    assert gain["sharing_s"] + gain["matching_s"] == pytest.approx(5.5 * 360000 - after_s)
    assert gain["matching_s"] > 0.2 * after_s
    assert "drawn" not in verdict["sentences"][3]


def test_without_a_baseline_there_is_no_verdict(compare):
    document = compare(LOG, "--gpus", "v100=4", policy="exact")
    assert (document["verdict"], document["logged"]["median_jct_s"]) == (None, 1400)


def test_waits_of_seconds_are_no_sign_of_a_partial_export(cli, write):
    table = write("submit,start,end,gpus\n0,10,9000,2\n0,0,9000,1\n")
    warned = cli("--policy", "slurm", "--trace", table, "--gpus", "h100=16", "--logged-on", "v100").err
    assert "times their logged GPU-hours" in warned
    assert "A partial export" not in warned
