"""--cluster and --throughputs."""

import random

import pytest
from support import ROOT, outside

from simulator._readers.problem import read_problem
from soroush_cs import InputError
from soroush_cs._config.cluster_file import read_cluster
from soroush_cs._config.speeds.catalogue import built_in
from soroush_cs._config.speeds.throughputs import read_throughputs

CLUSTER = ROOT / "job_types" / "cluster.yaml"
MULTIPLES = "gpu_types:\n  a100: {like: v100, times: 2.5}\n  h100: {like: a100, times: 2}\n" + CLUSTER.read_text()
PROBLEM = (ROOT / "traces" / "problem.yaml").read_text()
YAML = "job_types:\n  llm:\n    cores: 2\n    throughput:\n      1: {A100: 2, t4: 0.5}\n      4: {a100: 6}\n"
JSON = """{"v100": {"('A3C', 1)": {"null": 7.5, "('A3C', 1)": [1, 1]}}, "v100_unconsolidated": {}}"""


def test_new_gpus_as_multiples_of_known_ones(simulate, write):
    trace, cluster = write("gpus,duration\n4,3600\n"), write(MULTIPLES, "cluster.yaml")
    summary, jobs = simulate("--trace", trace, "--cluster", cluster)
    assert summary["gpus"] == {"h100": 4, "a100": 8, "v100": 8}
    assert jobs.finish_s[0] == pytest.approx(3600 / 5)
    assert simulate("--trace", trace, "--cluster", cluster, "--logged-on", "A100")[1].finish_s[0] == pytest.approx(1800)


def test_a_job_spans_kinds_of_server_and_real_servers_cut_nothing(simulate, write):
    cluster = write(
        "servers:\n- {gpu_type: v100, gpus: 2, cores: 8}\n- {gpu_type: v100, gpus: 4, cores: 16}\n", "c.yaml"
    )
    summary, _ = simulate("--trace", write("gpus,duration,cores\n6,100,24\n1,100,17\n"), "--cluster", cluster)
    assert (summary["completed"], summary["trimmed"]) == (1, 0)
    assert "cannot hold 1 × 17 cores" in summary["skipped_jobs"][0]["reason"]


def test_seven_gpu_types(simulate, write):
    types = "".join(f"  g{i}: {{like: k80, times: {i + 1}}}\n" for i in range(7))
    summary, _ = simulate(
        "--jobs", 64, "--throughputs", write(f"gpu_types:\n{types}"), "--gpus", ",".join(f"g{i}=8" for i in range(7))
    )
    assert (summary["completed"], len(summary["gpus"])) == (64, 7)


def test_own_job_types(simulate, write):
    _, jobs = simulate(
        "--trace", write("model,gpus,steps\nLLM,8,1200\n"), "--throughputs", write(YAML, "t"), "--gpus", "a100=8"
    )
    assert jobs.finish_s[0] == pytest.approx(100)


def test_gavels_json(write):
    assert read_throughputs(write(JSON)).job_types["a3c"].throughput == {1: {"v100": 7.5}}
    theirs = read_throughputs(outside("gavel/simulation_throughputs.json"))
    assert set(theirs.gpu_types) == set(built_in().gpu_types)
    assert theirs.job_types.keys() == built_in().job_types.keys()


BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{f'*{a}, ' * 9}]\n" for a, b in zip("abcdefghij", "bcdefghijk", strict=True)
)


@pytest.mark.parametrize("flag", ["--cluster", "--throughputs"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BOMB, "aliases repeat more than 1,000,000 values"),
        ("a: &a [*a]", "no finished anchor"),
        ("a: " + "[" * 100_000, "nested more than 32 deep"),
        ("servers: !!python/object/apply:os.mkdir [made]", "is not allowed"),
    ],
    ids=["aliases", "cycle", "depth", "tag"],
)
def test_hostile_yaml(refusal, write, flag, content, message):
    assert message in refusal(flag, write(content))


@pytest.mark.parametrize(
    ("flag", "content", "message"),
    [
        (
            "--cluster",
            "servers:\n- {gpu_type: mi210, gpus: 8}",
            "line 2, servers[0].gpu_type: no throughputs are known",
        ),
        ("--cluster", "servers:\n- gpu_type: k80\n  gpus: 2.5", "line 3, servers[0].gpus: must be a whole number"),
        ("--cluster", "servers:\n- {gpu_type: k80, gpus: 1, cpus: 4}", "unknown key; known: gpus, gpu_type"),
        ("--cluster", "servers: []", "must have from 1 to"),
        ("--throughputs", "gpu_types: {a: {like: b, times: 2}}", "gpu_types.a.like: no throughputs are known for 'b'"),
        ("--throughputs", YAML.replace("0.5", "-1"), "line 5, job_types.llm.throughput.1.t4: must be a number"),
        ("--throughputs", JSON.replace("('A3C', 1)", "__import__('os')", 1), "must be a key such as"),
        ("--throughputs", JSON.replace("7.5", "NaN"), '"null" must give its steps a second'),
    ],
)
def test_bad_files(refusal, write, flag, content, message):
    assert message in refusal(flag, write(content))


@pytest.mark.parametrize("text", [MULTIPLES, YAML, JSON, PROBLEM], ids=["cluster", "yaml", "json", "problem"])
def test_damage_gives_a_message_or_a_result(write, text):
    chance, outcomes = random.Random(0), set()
    read = (lambda path: read_cluster(path, built_in())) if "servers" in text else read_throughputs
    read = read_problem if text == PROBLEM else read
    for _ in range(300):
        at = chance.randrange(len(text))
        path = write(
            text[:at]
            + chance.choice([*'\n\t:,-[]{}&*!"?0 ', "", "1e999", "9" * 400, "\x1b"])
            + text[at + chance.choice([0, 1, 5]) :]
        )
        try:
            outcomes.add(bool(read(path)))
        except InputError as error:
            outcomes.add(str(error).startswith(str(path)) and "refused")
    assert outcomes == {True, "refused"}


def test_the_type_whose_servers_are_too_few_for_a_logged_job_is_named(cli, write):
    log = write(
        "JobID|Submit|ElapsedRaw|AllocTRES|State\n1|2025-01-01T00:00:00|600|gres/gpu=8,node=2|COMPLETED\n", "log.txt"
    )
    servers = "servers:\n  - {gpu_type: a100, gpus: 8}\n  - {gpu_type: v100, gpus: 4, count: 2}\n"
    noted = cli("--policy", "exact", "--trace", log, "--cluster", write(servers, "cluster.yaml")).err
    assert "1 more may use any number, since the servers of a100 are too few or too small" in noted
