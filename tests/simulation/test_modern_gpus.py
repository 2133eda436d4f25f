"""Today's GPUs: their catalogue, their names, and the types that a log names."""

import csv
import re

import pytest
from support import ROOT, outside

from soroush_cs._config.speeds import gpu_names
from soroush_cs._config.speeds.catalogue import built_in
from soroush_cs._config.speeds.modern import shipped


def speed(job_type, gpu, workers=1):
    return shipped().job_types[job_type].speeds(workers, [gpu])[0]


def test_the_speeds_are_those_that_were_measured():
    with outside("modern_gpus.csv").open() as file:
        rows = list(csv.DictReader(file))
    measured = [(m, row["gpu_type"], int(row["gpus"]), row[m]) for row in rows for m in list(row)[2:] if row[m]]
    assert len(measured) > 300
    assert [speed(*each[:3]) for each in measured] == pytest.approx([float(each[3]) for each in measured])


def test_what_was_not_measured_is_filled_in():
    assert speed("resnet50", "a10", 8) == 8 * 638
    assert speed("resnet50", "h200", 4) == 4 * 3079
    assert speed("resnet50", "h100", 16) == 2 * 20728
    assert 1.1 < speed("transformerxlbase", "h200") / speed("transformerxlbase", "h100") < 1.4
    assert all(speed(name, gpu) > 0 for name in shipped().job_types for gpu in shipped().known_gpus)


def test_old_and_new_are_bridged_through_the_v100():
    older = "resnet-50 (batch size 64)"
    for gpu in ("k80", "p100", "h100"):
        assert speed("resnet50", gpu, 2) / speed("resnet50", "v100", 2) == pytest.approx(
            speed(older, gpu, 2) / speed(older, "v100", 2)
        )
    for name, job_type in built_in().job_types.items():
        for workers, row in job_type.throughput.items():
            assert {gpu: speed(name, gpu, workers) for gpu in row} == row


def test_the_catalogue_is_chosen_by_the_cluster(simulate):
    summary, jobs = simulate("--jobs", 64, "--gpus", "a100=8,h100=8")
    assert len(set(jobs.job_type)) == 9
    assert len({round(speed(name, "h100") / speed(name, "a100"), 2) for name in jobs.job_type}) > 5
    assert "For a100, h100, the catalogue of modern GPUs was chosen" in summary["assumptions"][0]
    assert [(pool["gpus"], pool["cores"]) for pool in summary["servers"]] == [(8, 240), (8, 208)]
    summary, _ = simulate("--jobs", 64, "--gpus", "k80=8,h100=8")
    assert summary["completed"] == 64
    assert "Speeds on k80 are estimates for these job types, bridged through the V100." in summary["assumptions"]
    summary, jobs = simulate("--jobs", 64, "--gpus", "8:8:8")
    assert (summary["assumptions"], set(map(str.lower, jobs.job_type)) <= set(built_in().job_types)) == ([], True)


def test_the_users_own_speeds_win(simulate, write):
    trace = write("gpus,duration_s\n1,3600\n", "trace")
    summary, jobs = simulate(
        "--trace", trace, "--throughputs", write("gpu_types: {h100: {like: v100, times: 9}}"), "--gpus", "NVIDIA-H100=4"
    )
    assert (jobs.jct_s[0], summary["servers"][0]["cores"]) == (pytest.approx(400), 24)
    assert "modern" not in "".join(summary["assumptions"])
    own = write("job_types: {llm: {throughput: {1: {a100: 1, h100: 5}}}}")
    assert simulate("--trace", trace, "--throughputs", own, "--gpus", "h100_80gb=1")[1].jct_s[0] == pytest.approx(720)


@pytest.mark.parametrize(
    ("ours", "names"),
    [
        ("a100", "A100-SXM4-80GB a100_80 nvidia_a100_80gb_pcie a100-80g A100"),
        ("a100-40gb", "A100-SXM4-40GB nvidia_a100-pcie-40gb a100_40 a100-sxm-40gb"),
        ("h100", "nvidia_h100_80gb_hbm3 H100-SXM5 h100_80 h100-nvlink"),
        ("h100-pcie", "nvidia_h100_pcie h100pcie h100_nvl"),
        ("v100", "tesla_v100 Tesla_V100-SXM2-32GB v100s V100M16 gpu_v100"),
        ("p100", "tesla_p100-pcie-16gb"),
        ("k80", "TeslaK80"),
        ("a10", "nvidia_a10"),
        ("a6000", "nvidia_rtx_a6000 RTXA6000"),
        ("rtx6000ada", "nvidia_rtx_6000_ada_generation"),
        ("rtx3090", "nvidia_geforce_rtx_3090 3090"),
        ("rtx8000", "quadro_rtx_8000"),
        ("h200", "nvidia_h200 h200_141gb"),
        ("b200", "NVIDIA_B200"),
        ("l40s", "NVIDIA_L40S"),
        ("t4", "tesla_t4 t4_16gb"),
        (None, "a1000 a10g gh200 gb200 rtx6000 rtx_pro_6000 rtx3090ti l40 a4000 t400 a100_1g.10gb rtx30 gpu"),
    ],
)
def test_names_as_sites_write_them(ours, names):
    assert {gpu_names.same_gpu(name, shipped().known_gpus) for name in names.split()} == {ours}


def test_a_cluster_keeps_its_own_names(simulate):
    summary, _ = simulate("--jobs", 8, "--gpus", "A100-SXM4-80GB=8,a100_40=8,tesla_v100=4")
    assert summary["gpus"] == {"a100-sxm4-80gb": 8, "a100_40": 8, "tesla_v100": 4}
    assert "a100_40 was read as a100-40gb." in summary["assumptions"]


@pytest.mark.parametrize(
    ("name", "like"), [("l40", "l40s"), ("a5000", "rtx3090"), ("h100x", "h100"), ("a100_shard", "a100")]
)
def test_the_lines_that_an_unknown_type_is_given_work(refusal, simulate, write, name, like):
    servers = f"servers: [{{gpu_type: {name}, gpus: 8}}]\n"
    message = refusal("--jobs", 8, "--cluster", write(servers))
    assert f"the nearest known are {like}, " in message
    assert message.partition("no throughputs")[2] in refusal("--jobs", 8, "--gpus", f"{name}=8")
    lines = "\n".join(re.findall("`(.*?)`", message)[:2])
    assert simulate("--jobs", 8, "--cluster", write(servers + lines))[0]["completed"] == 8


@pytest.mark.parametrize(
    ("logged", "gpus", "flags", "seconds"),
    [
        ("nvidia_h100_80gb_hbm3", "h100=1", (), 1000),
        ("h100", "a100=1", (), 1000 * 2616 / 1582),
        ("h100", "v100=1", (), 1000 * 2616 / 833),
        ("a100", "a100-40gb=1", (), 1000),
        ("A100-SXM4-40GB", "a100=1", (), 1000 * 1396 / 1582),
        ("mi210", "h100=1", ("--logged-on", "A100-SXM4-80GB"), 1000 * 1582 / 2616),
        ("", "h100=1", ("--logged-on", "h100"), 1000),
        ("", "h100=1", (), 1000 * 833 / 2616),
        ("h100", "h100=1", ("--columns", "gpu_type="), 1000 * 833 / 2616),
    ],
)
def test_the_type_on_which_time_counts(simulate, write, logged, gpus, flags, seconds):
    trace = write(f"gpus,duration_s,job_type,gpu_type\n1,1000,resnet50,{logged}\n")
    summary, jobs = simulate("--trace", trace, "--gpus", gpus, *flags)
    assert (jobs.jct_s[0], summary["gpu_hours"]["total"]) == pytest.approx((seconds, 1000 / 3600))
    assert ("speed is unknown (mi210)" in "".join(summary["assumptions"])) == (logged == "mi210")


def test_a_flag_holds_jobs_to_the_type_that_they_asked_for(simulate, write):
    rows = "".join(f"1,1000,resnet50,{asked}\n" for asked in ("a100", "", "v100|a100", "mi210"))
    flags = ("--trace", write(f"gpus,duration_s,job_type,gpu_type\n{rows}"), "--gpus", "a100=8,h100=8")
    on_h100 = 1000 * 833 / 2616
    assert simulate(*flags)[1].jct_s.tolist() == pytest.approx([1000 * 1582 / 2616, on_h100, on_h100, on_h100])
    summary, jobs = simulate(*flags, "--keep-gpu-type")
    assert jobs.jct_s[:3].tolist() == pytest.approx([1000, on_h100, 1000 * 833 / 1582])
    assert summary["skipped_jobs"][0]["reason"].startswith("it asked for mi210, and the cluster has no such GPU")


def test_every_modern_gpu_has_a_shape_of_server_and_is_in_the_docs(simulate):
    summary, _ = simulate("--jobs", 16, "--gpus", ",".join(f"{gpu}=8" for gpu in shipped().modern))
    assert len(summary["servers"]) == len(shipped().modern) == 17
    assert all(f"`{gpu}`" in (ROOT / "docs" / "inputs.md").read_text() for gpu in shipped().modern)


def test_describing_plain_a100_leaves_the_80_gb_card_as_it_was_measured(simulate, write):
    jobs = write("id,gpus,hours,gpu_type,model\n1,1,1,a100,resnet50\n2,1,1,a100_80,resnet50\n", "log.csv")
    servers = "servers: [{gpu_type: h100, gpus: 4}]\n"
    usual, own = (
        simulate("--trace", jobs, "--cluster", write(servers + more, "cluster.yaml"))[1].jct_s
        for more in ("", "gpu_types: {a100: {like: a100-40gb, times: 1}}\n")
    )
    assert own[0] < usual[0] == pytest.approx(own[1])


def test_memory_that_looks_like_megabytes_is_pointed_out(cli, write):
    cluster = write("servers: [{gpu_type: a100, gpus: 4, memory_gb: 515000}]\n", "cluster.yaml")
    assert "515,000 was read as GB" in cli("--jobs", 1, "--cluster", cluster).err
