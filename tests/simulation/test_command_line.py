import json
import os
import re
import signal
import subprocess
import sys

import pytest
from support import ROOT, gavel_line

from simulator._policies import load_policy
from simulator._reports import files
from soroush_cs import InputError, _allocators
from soroush_cs._config.content import preset_names

KEYS = """policy jobs completed skipped mean_jct_s median_jct_s p99_jct_s makespan_s utilization preemptions
allocations solve_s delivered_fairness first_allocation"""


def test_json_is_alone_on_standard_output_and_equals_the_file(cli, tmp_path):
    result = cli("--jobs", 40, "--gpus", "v100=2, K80=2", "--json", "--out", tmp_path / "a" / "b")
    summary = json.loads(result.out)
    assert set(KEYS.split()) <= set(summary)
    assert {"fairness", "worst_job", "efficiency", "solve_s"} <= set(summary["first_allocation"])
    assert summary == json.loads((tmp_path / "a" / "b" / "summary.json").read_text())
    assert "is skipped: it needs" in result.err


def test_the_summary_has_units(cli):
    result = cli("--trace", ROOT / "traces" / "gavel.trace", "--gpus", "8:4:4")
    assert result.out.startswith("exact: 12 jobs on 16 GPUs (8 v100, 4 p100, 4 k80)\n")
    assert re.search(r"mean [\d.]+ (min|h), median [\d.]+ (min|h)", result.out)
    assert "against exact" in result.out


def test_each_allocator_has_a_preset():
    assert [load_policy(name).allocator for name in preset_names()] == list(_allocators.names())


def test_a_preset_file_sets_options(simulate, write):
    preset = write("allocator: aw\noptions: {iterations: 1}\n", "mine.yaml")
    mine, approx = (simulate("--jobs", 64, "--policy", policy)[0] for policy in (preset, "approx"))
    assert (mine["policy"], mine["mean_jct_s"]) == ("mine", approx["mean_jct_s"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--jobs", "0"], "--jobs: must be a whole number from 1"),
        (["--seed", "-1"], "--seed: must be a whole number"),
        (["--round", "nan"], "--round: must be a number"),
        (["--arrival-rate", "0"], "--arrival-rate: must be a number"),
        (["--gpus", "8:16"], "must look like"),
        (["--gpus", "0:0:0"], "no GPUs at all"),
        (["--gpus", "v100=2,v100=3"], "names 'v100' twice"),
        (["--gpus", "v100=-1"], "the count of 'v100'"),
        (["--gpus", "tpu=4"], "no throughputs are known for 'tpu'"),
        (["--policy", "best"], "unknown policy 'best'"),
        (["--policy", "gone.yaml"], "gone.yaml: cannot be read"),
        (["--trace", "gone"], "gone: cannot be read: No such file"),
        (["--trace", ROOT], "cannot be read: Is a directory"),
        (["--trace", "x", "--jobs", "5"], "cannot go with --trace"),
        (["--out", ROOT / "README.md" / "x"], "README.md: is a file"),
        (["--colour"], "unrecognized arguments"),
    ],
)
def test_bad_flags(refusal, arguments, message):
    assert message in refusal(*arguments)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("allocator: eb\noptions:\n  bins: -3\n", "line 3, options.bins: eb: bins must be a whole number"),
        ("allocator: best\n", "line 1, allocator: unknown allocator"),
        ("allocator: eb\noption: {}\n", "line 2, option: unknown key"),
        ("allocator: eb\nallocator: aw\n", "line 2: the key 'allocator' is given twice"),
        ("version: 2\nallocator: eb\n", "needs a newer one"),
        ("allocator: [eb\n", "not valid YAML"),
        ("- eb\n", "must be a mapping"),
        ("", "is empty"),
    ],
)
def test_bad_presets(refusal, write, content, message):
    assert message in refusal("--policy", write(content, "p.yaml"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (gavel_line("many"), "line 2, total_steps: must be a number above 0; found 'many'"),
        (gavel_line(5, workers=1.5), "line 2, scale_factor: must be a whole number above 0"),
        (gavel_line(5, arrival=-1), "line 2, arrival_time: must be a number of at least 0"),
        (gavel_line(5, priority="inf"), "line 2, priority_weight"),
        (gavel_line("40.000"), "line 2, total_steps: could have a decimal mark or a thousands separator"),
        (gavel_line(1e17), "line 2, work: the job would run for over 300 years"),
        (gavel_line(5, job_type="Cycle-GAN"), "line 2, job_type: no throughputs are known for 'Cycle-GAN'"),
        ("A3C\tx\ty\n", "line 2: has 3 fields, but line 1 has 10"),
    ],
)
def test_bad_gavel_traces(refusal, write, line, message):
    assert f"input, {message}" in refusal("--trace", write(gavel_line(5) + line))


def test_both_of_gavels_forms_give_the_same_jobs(simulate):
    ten, seven = (
        simulate("--trace", ROOT / "traces" / name, "--gpus", "8:0:0")[1] for name in ("gavel.trace", "gavel-7.trace")
    )
    columns = ["job_id", "job_type", "workers", "arrival_s"]
    assert ten[columns].equals(seven[columns])
    assert (ten.workers[0], ten.priority[0], seven.priority[0], ten.arrival_s[3]) == (4, 2, 1, 120)


def test_a_failed_write_leaves_earlier_results_whole(tmp_path, monkeypatch):
    files.write_files(tmp_path, {"a": "old", "b": "old"})
    syncs = iter([lambda: None, lambda: os.write(-1, b"")])
    monkeypatch.setattr(os, "fsync", lambda file: next(syncs)())
    with pytest.raises(InputError, match="cannot be written to"):
        files.write_files(tmp_path, {"a": "new", "b": "new"})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old", "b": "old"}


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_ends_cleanly(tmp_path):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "simulator", "--jobs", "100000", "--out", tmp_path / "out"]
    with subprocess.Popen(
        command,
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1", "COLUMNS": "120"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"simulated" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"Interrupted." not in shown:
            shown += os.read(screen, 4096)
        assert (process.wait(), process.stdout.read()) == (130, b"")
    os.close(screen)
    assert b"/100,000 jobs" in shown
    assert b"Traceback" not in shown
    assert not (tmp_path / "out").exists()
