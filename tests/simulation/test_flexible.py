"""--elastic, --speeds and --spread-speed."""

import json

import pytest
from support import gavel_line, outside

from soroush_cs._config.speeds.catalogue import built_in

BUSY = ("--jobs", 200, "--arrival-rate", 2, "--gpus", "24:24:24", "--restart-cost", 60)


def mean_s(cli, *flags):
    result = cli(*flags, "--json")
    assert result.code == 0, result.err
    return json.loads(result.out)["mean_jct_s"]


@pytest.mark.parametrize("trace", [None, pytest.param("gavel/ed69ec.trace", marks=pytest.mark.long)])
def test_learned_speeds_are_nearly_as_good_as_known_ones(cli, trace):
    flags = ("--trace", outside(trace), "--gpus", "12:12:12") if trace else ("--jobs", 256)
    known, learned, blind = (mean_s(cli, *flags, "--speeds", told) for told in ("known", "learned", "blind"))
    assert abs(learned - known) < min(0.08 * known, abs(blind - known))


def test_learned_speeds_are_written_as_a_file_for_throughputs(simulate, cli, tmp_path):
    first, _ = simulate(*BUSY, "--speeds", "learned")
    learned = json.loads((tmp_path / "out" / "learned_speeds.json").read_text())["job_types"]
    true = built_in().job_types["a3c"].throughput[1]
    assert learned["A3C"]["throughput"]["1"]["p100"] == pytest.approx(true["p100"], rel=0.2)
    assert cli("--jobs", 8, "--throughputs", tmp_path / "out" / "learned_speeds.json").code == 0
    assert mean_s(cli, *BUSY, "--speeds", "learned") == first["mean_jct_s"]


def test_no_file_is_written_if_no_kind_was_learned(cli, write, tmp_path):
    trace = write("gpus,hours\n1,2\n", "jobs.csv")
    result = cli("--trace", trace, "--gpus", "2:2:0", "--speeds", "learned", "--out", tmp_path / "out")
    assert "there is no learned_speeds.json" in result.err
    assert not (tmp_path / "out" / "learned_speeds.json").exists()


def test_a_blind_run_is_not_compared_with_a_blind_one(cli):
    flags = "compare", "--policy", "slurm,exact", "--jobs", 8, "--gpus", "8:8:8", "--json", "--speeds"
    known, blind = (json.loads(cli(*flags, told).out)["verdict"]["what_ifs"] for told in ("known", "blind"))
    assert (known["blind_to_speeds"]["status"], blind["blind_to_speeds"]) == ("ok", None)


def test_an_elastic_job_alone_takes_its_fastest_size(simulate, write):
    trace = write(gavel_line(100_000), "jobs.trace")
    speeds = built_in().job_types["lm (batch size 20)"].throughput
    summary, jobs = simulate("--trace", trace, "--gpus", "v100=8", "--resources", "gpu", "--elastic", 1)
    size = max(speeds, key=lambda size: speeds[size]["v100"])
    assert size > 1
    assert jobs["jct_s"][0] == pytest.approx(100_000 / speeds[size]["v100"])
    assert summary["by_gpu_type"]["v100"]["gpu_hours"] == pytest.approx(size * jobs["jct_s"][0] / 3600)


def test_elastic_jobs_end_sooner_and_other_policies_keep_their_sizes(cli):
    assert mean_s(cli, *BUSY, "--elastic", 1) < 0.85 * mean_s(cli, *BUSY)
    for policy in ("slurm", "aw"):
        assert mean_s(cli, *BUSY, "--policy", policy, "--elastic", 1) == mean_s(cli, *BUSY, "--policy", policy)


def test_all_jobs_end_whatever_else_goes_on(simulate):
    flags = (
        "--elastic",
        0.6,
        "--speeds",
        "learned",
        "--spread-speed",
        0.7,
        "--preemptible",
        0.6,
        "--fair-among",
        "teams",
    )
    summary, jobs = simulate(*BUSY, *flags, "--mtbf", 500_000, "--policy-delay", 100)
    assert (summary["completed"], jobs["failures"].any()) == (200, True)


@pytest.mark.parametrize("policy", ["exact", "slurm", "fifo", "steered"])
def test_every_policy_is_charged_for_a_job_that_is_spread(simulate, write, policy):
    cluster = write("servers: [{gpu_type: v100, count: 2, gpus: 4}]", "cluster.yaml")
    trace = write("job_id,arrival_s,workers,duration_s\na,0,3,100000\nb,0,3,100000\nwide,10,2,1000\n", "jobs.csv")
    _, jobs = simulate("--trace", trace, "--cluster", cluster, "--policy", policy, "--spread-speed", 0.5)
    assert jobs["jct_s"][:2].tolist() == pytest.approx([100_000] * 2, rel=0.02)
    assert jobs["jct_s"][2] == pytest.approx(2000, rel=0.02)


def test_our_placement_avoids_most_of_that_cost(cli):
    flags = (*BUSY, "--resources", "gpu")
    ours, slurm = (
        mean_s(cli, *flags, "--policy", one, "--spread-speed", 0.5) / mean_s(cli, *flags, "--policy", one)
        for one in ("exact", "slurm")
    )
    assert ours < 1.05 < slurm


def test_gavels_unconsolidated_tables_give_the_cost(simulate, write):
    def table(speed):
        return {f"('M', {size})": {"null": speed * size} for size in (2, 3)}

    speeds = write(json.dumps({"v100": table(1), "v100_unconsolidated": table(0.25)}), "speeds.json")
    cluster = write("servers: [{gpu_type: v100, count: 2, gpus: 4}]", "cluster.yaml")
    trace = write(
        "".join(gavel_line(steps, size, job_type="M") for steps, size in ((9e5, 3), (9e5, 3), (200, 2))).replace(
            ".0", ""
        ),
        "jobs.trace",
    )
    flags = "--trace", trace, "--cluster", cluster, "--throughputs", speeds, "--policy", "fifo"
    assert simulate(*flags)[1]["jct_s"][2] == pytest.approx(400)
    assert simulate(*flags, "--spread-speed", 1)[1]["jct_s"][2] == pytest.approx(100)


def test_gavels_mechanism_neither_resizes_nor_learns(refusal):
    assert "--elastic" in refusal("--jobs", 8, "--mechanism", "gavel", "--elastic", 1)
