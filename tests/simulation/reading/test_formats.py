"""Every format: its sample, the forms in which people save it, and damage."""

import csv
import gzip
import io
import json
import os
import random
import re
from datetime import datetime

import numpy as np
import pytest
from support import ROOT, outside

from simulator import _readers
from simulator._readers import Options, read_trace
from simulator._workload.workload import build
from soroush_cs import InputError
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.speeds.catalogue import built_in

SAMPLES = {
    "sacct.txt": ("Slurm sacct", "|", {"job steps": 2, "never ran": 1, "no GPUs": 1}),
    "philly.json": ("Philly", None, {"never ran": 1, "no GPUs": 1}),
    "helios.csv": ("Helios", ",", {"never ran": 1, "no GPUs": 1}),
    "acme.csv": ("Acme", ",", {"never ran": 1, "no GPUs": 1}),
    "alibaba.csv": ("Alibaba v2023", ",", {"never ran": 1, "no GPUs": 1}),
    "jobs.csv": ("CSV", ",", {}),
    "gavel.trace": ("Gavel", "\t", {}),
    "gavel-7.trace": ("Gavel", "\t", {}),
}
LOGS = [name for name in SAMPLES if not name.startswith("gavel")]
DATED = ["sacct.txt", "philly.json", "helios.csv", "acme.csv"]


def sample(name):
    return (ROOT / "traces" / name).read_text()


def facts(path, **options):
    trace = read_trace(path, Options(**options))
    return trace.jobs.drop(columns="line").to_csv().lower(), trace.left_out, trace.format


@pytest.mark.parametrize("name", LOGS)
def test_each_sample_holds_the_same_week(name):
    trace = read_trace(ROOT / "traces" / name)
    assert (trace.format, trace.left_out) == (SAMPLES[name][0], SAMPLES[name][2])
    assert trace.jobs.job_id.tolist() == ["101", "102", "104", "103", "107", "108"]
    assert trace.jobs.workers.tolist() == [4, 1, 2, 1, 8, 1]
    assert trace.jobs.arrival_s.tolist() == [0, 600, 2700, 1800, 5400, 7200]
    assert trace.jobs.duration_s.tolist() == [14400, 5400, 28800, 1200, 10800, 25180]  # The last is still running.
    if name != "philly.json":
        assert trace.jobs.cores.tolist() == [24, 6, 12, 4, 32, 8]
    if name not in ("philly.json", "helios.csv"):
        assert trace.jobs.memory_gb.tolist() == [128, 32, 64, 16, 256, 48]


def resaved(name, separator, quoting=csv.QUOTE_MINIMAL, cell=str):
    rows, out = csv.reader(io.StringIO(sample(name)), delimiter=SAMPLES[name][1]), io.StringIO()
    csv.writer(out, delimiter=separator, quoting=quoting).writerows([map(cell, row) for row in rows])
    return out.getvalue()


FORMS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: f"Übersicht\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "upper case": str.upper,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n \n"),
    "title": lambda text: f"Jobs, March 2025\n\n{text}",
    "no last newline": str.rstrip,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SAMPLES)
def test_saved_another_way(name, form, write):
    assert facts(write(FORMS[form](sample(name)))) == facts(ROOT / "traces" / name)


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("name", [name for name in SAMPLES if SAMPLES[name][1]])
def test_another_separator(name, separator, write):
    for text in (
        resaved(name, separator),
        resaved(name, separator, csv.QUOTE_ALL),
        resaved(name, separator, cell=" {} ".format),
    ):
        assert facts(write(text + separator * 3 + "\n")) == facts(ROOT / "traces" / name)


def redated(name, spelling, day=17):
    def respell(found):
        moment = datetime.fromisoformat(found[0]).replace(day=day)
        return str(int(moment.timestamp())) if spelling == "%s" else moment.strftime(spelling)

    return re.sub(r"2025-03-17[T ][\d:]{8}(\+00:00)?", respell, sample(name))


@pytest.mark.parametrize(
    "spelling",
    [
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y %H:%M:%S",
        "%Y/%m/%d %H:%M:%S",
        "%d %b %Y %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%s",
    ],
)
@pytest.mark.parametrize("name", DATED)
def test_another_spelling_of_dates(name, spelling, write):
    assert facts(write(redated(name, spelling))) == facts(ROOT / "traces" / name)


@pytest.mark.parametrize("name", DATED)
def test_an_ambiguous_date_is_not_guessed(name, write):
    path = write(redated(name, "%d/%m/%Y %H:%M:%S", day=4))
    with pytest.raises(InputError, match=r"line 2, \w+: could have the day or the month first; give --date-order"):
        read_trace(path)
    assert facts(path, date_order="dmy") == facts(ROOT / "traces" / name)


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_message_or_a_trace_that_can_be_simulated(name, write):
    text, chance = sample(name), random.Random(name)
    pieces = [*'\n\t,;|"[]{}:.-=e0 ', "", "9" * 30, "nan", "1e999", "None", "null", "\x1b", "é", "\\ud800", "²"]
    outcomes = set()
    for _ in range(int(os.environ.get("SOROUSH_CS_CASES", "100"))):
        damaged = text
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(damaged))
            damaged = damaged[:at] + chance.choice(pieces) + damaged[at + chance.choice([0, 1, 1, 4, 40]) :]
        path = write(damaged)
        try:
            workload = build(read_trace(path), built_in(), assumed_cluster({"v100": 8}))
        except InputError as error:
            outcomes.add(str(error).startswith(str(path)) or str(error))
            continue
        numbers = np.array(
            [workload.steps, workload.arrival_s, workload.cores, workload.memory_gb, workload.workers - 1]
        )
        assert (np.isfinite(numbers) & (numbers >= 0)).all(), damaged
        outcomes.add("read")
    assert outcomes == {True, "read"}


@pytest.mark.parametrize(
    ("name", "jobs", "rows"), [("sacct_sonar_2024.txt", 16, 96), ("sacct_sonar_2025.txt", 65, 301)]
)
def test_real_sacct_output(simulate, name, jobs, rows):
    summary, _ = simulate("--trace", outside(f"samples/{name}"), "--gpus", "16:0:0")
    assert summary["completed"] == jobs == rows - sum(summary["left_out"].values())


def test_sacct_quirks(write):
    header = "JobID|JobName|Submit|Start|End|Elapsed|AllocTRES|\n"
    day = "2025-01-01T00:00:00"
    rows = [
        f'7_1|a|b "c|{day}|{day}|{day}|1-02:03:04|gres/gpu:a100=1,gres/gpu:t4=2,gres/gpumem=80G,mem=2.50G|',
        f"7_[2-9]|x|{day}|Unknown|Unknown|00:00:00||",
        f"8+0|x|{day}|{day}|{day}|05:30|cpu=2,gres/gpu=1,gres/shard=4,mem=512M|",
        f"9|x|{day}|{day}|{day}|00:00:01|cpu=2,gres/gpuutil=0|",
    ]
    trace = read_trace(write(header + "\n".join(rows)))
    assert trace.jobs[["job_id", "workers", "duration_s", "memory_gb"]].to_numpy().tolist() == [
        ["7_1", 3, 93784, 2.5],
        ["8+0", 1, 330, 0.5],
    ]
    assert trace.left_out == {"never ran": 1, "no GPUs": 1}


def test_a_table_as_a_person_types_it(write):
    trace = read_trace(
        write(
            "Name;GPUs;Run time (h);Submitted;Colour\n"
            "a;2;1,5;17.03.2025 09:00;red\nb;1;90 min;17.03.2025 10:00;\nTotal;3;3;;\n"
        )
    )
    assert trace.jobs[["job_id", "workers", "duration_s", "arrival_s"]].to_numpy().tolist() == [
        ["a", 2, 5400, 0],
        ["b", 1, 5400, 3600],
    ]
    assert trace.left_out == {"totals": 1}
    assert "not read: Colour" in trace.notes[0]


def test_a_flag_maps_other_columns(simulate):
    columns = "workers=num_chips,arrival_us=submit_time"
    summary, jobs = simulate(
        "--trace",
        outside("samples/helios_venus_derived_jobs.csv"),
        "--columns",
        columns,
        "--gpus",
        "256:0:0",
        "--policy",
        "exact",
    )
    assert (summary["completed"], jobs.arrival_s[0], jobs.workers[0]) == (1867, 5835, 128)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cards,duration\n1,5\n", "line 1: no column gives the workers"),
        ("gpus,workers,duration\n1,1,5\n", "could be the workers"),
        ("gpus,duration\n1,1:30\n", "line 2, duration: could be hours and minutes"),
        ("gpus,duration\n1,\n", "line 2, duration: must give the job's work"),
        ("gpus;duration\n1;1.500\n", "line 2, duration: could have a decimal mark or a thousands separator"),
        (sample("sacct.txt").replace("|14400|", "|14.400|"), "line 2, ElapsedRaw: could have a decimal mark"),
        ("gpus,duration\n1,5,6\n", "line 2: has 3 fields"),
        ('gpus,duration,id\n1,5,"a\n1,5,b\n', "line 2: a quote is misplaced or never closed"),
        ("gpus,duration\n0,5\n", "holds no GPU job that ran; no GPUs: 1"),
        ("name,cpu_milli,memory_mib,num_gpu,gpu_milli\na,1,1,1,1000\n", "has no column creation_time"),
        ("JobID|Submit|ElapsedRaw|State\n", "has no column AllocTRES"),
        (json.dumps([{"id": 1}]), "has no 'jobid'"),
        ("[" * 100_000, "nested more than 32 deep"),
        ("[" * 40 + "]" * 40, "nested more than 32 deep"),
        ("x," * 100_000, "longer than 131,072 characters"),
        ("hello\n", "in no known format"),
        (gzip.compress(b"gpus,duration\n1,5\n", mtime=0)[:-9], "gzip data is damaged"),
        (b"PK\3\4\0\0", "zip data is damaged"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_refusals(refusal, write, content, message):
    assert message in refusal("--trace", write(content))


def test_gzip_cannot_pass_the_size_limit(refusal, write, monkeypatch):
    monkeypatch.setattr(_readers, "MOST_BYTES", 1 << 20)
    assert "holds more than 1 MiB" in refusal("--trace", write(gzip.compress(b"0" * (1 << 24))))


def test_replaying_a_generated_file_gives_the_same_result(cli, simulate, tmp_path):
    workload = ("--jobs", 60, "--arrival-rate", 5, "--seed", 3)
    assert cli("generate", *workload, "--out", tmp_path / "w.csv").code == 0
    assert simulate("--trace", tmp_path / "w.csv")[1].equals(simulate(*workload)[1])


def test_profiles_follow_the_seed_and_not_the_order_of_rows(write):
    header, *rows = sample("helios.csv").splitlines()

    def profiles(rows, seed):
        workload = build(read_trace(write("\n".join([header, *rows]))), built_in(), assumed_cluster({"k80": 8}), seed)
        assert "6 jobs named no model" in "".join(workload.notes)
        return dict(zip(workload.trace.jobs.job_id, workload.trace.jobs.job_type, strict=True))

    assert profiles(rows, 1) == profiles(rows[::-1], 1) != profiles(rows, 2)


@pytest.mark.parametrize(("name", "jobs"), [("0e4a51", 1181), ("11cb48", 2000)])
def test_traces_that_gavel_cannot_run(simulate, name, jobs):
    summary, _ = simulate("--trace", outside(f"gavel/{name}.trace"), "--gpus", "64:64:64", "--policy", "exact")
    assert summary["completed"] == jobs


@pytest.mark.parametrize("name", ["sacct.txt", "helios.csv", "acme.csv", "alibaba.csv", "jobs.csv"])
def test_a_row_of_totals_below_any_table_is_counted_and_left_out(write, name):
    text, mark = (ROOT / "traces" / name).read_text(), SAMPLES[name][1]
    trace = read_trace(write(f"{text}Total{mark * text.splitlines()[0].count(mark)}\n"))
    assert trace.left_out == SAMPLES[name][2] | {"totals": 1}
    assert trace.jobs.equals(read_trace(write(text)).jobs)


def test_a_last_job_whose_user_is_called_total_is_a_job(write):
    trace = read_trace(write("JobID|User|Submit|Elapsed|AllocTRES\n7|total|2025-01-01T00:00:00|01:00:00|gres/gpu=1\n"))
    assert trace.jobs["user"].tolist() == ["total"]
