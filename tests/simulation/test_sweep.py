import importlib.util
import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import ROOT

GRID = ("--policy", "aw,exact", "--jobs", "32,48", "--seeds", 2)
needs_ray = pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the extra `ray`")

# Holds its first run until the test has dealt with the process whose id it leaves.
WAITING_POLICY = """
import os, pathlib, time
from soroush_cs.gavel import GavelPolicy

class Waits(GavelPolicy):
    def get_allocation(self, *arguments):
        mark = pathlib.Path(__file__).with_name("pid")
        if not mark.exists():
            mark.with_suffix(".new").write_text(str(os.getpid()))
            mark.with_suffix(".new").rename(mark)
            time.sleep(120)
        return super().get_allocation(*arguments)
"""


def simulated(folder):
    table = pd.read_csv(folder / "runs.csv")
    return table.drop(columns=[name for name in table if name.endswith("solve_s")])


def start(folder, *arguments):
    (folder / "waiting.py").write_text(WAITING_POLICY)
    return subprocess.Popen(
        [sys.executable, "-m", "simulator", "sweep", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(folder)])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def waiting_worker(folder, process):
    while not (folder / "pid").exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.05)
    return int((folder / "pid").read_text())


def test_a_sweep_gives_what_single_runs_give(cli, simulate, tmp_path):
    result = cli("sweep", *GRID, "--out", tmp_path)
    runs = pd.read_csv(tmp_path / "runs.csv").set_index(["policy", "jobs", "seed"])
    assert (result.code, len(runs)) == (0, 8)
    alone, _ = simulate("--policy", "aw", "--jobs", 48, "--seed", 1)
    assert runs.mean_jct_s["aw", 48, 1] == pytest.approx(alone["mean_jct_s"], rel=1e-14)
    assert (tmp_path / "mean_jct_s.png").read_bytes().startswith(b"\x89PNG")
    assert "8 of 8 runs had finished before" in cli("sweep", *GRID, "--out", tmp_path).err
    assert (
        "finished before"
        not in cli("sweep", "--policy", "aw", "--jobs", 32, "--seeds", 1, "--round", 99, "--out", tmp_path).err
    )


def test_a_failed_run_is_reported_without_losing_the_others(cli, tmp_path):
    result = cli(
        "sweep", "--policy", "oneshot,aw", "--jobs", 64, "--seeds", 1, "--allocate-only", "--json", "--out", tmp_path
    )
    assert result.code == 1
    assert "failed: oneshot on 64 jobs with seed 0" in result.err
    assert [run["status"] for run in json.loads(result.out)["runs"]] == ["failed", "ok"]
    assert pd.read_csv(tmp_path / "runs.csv").fairness[1] > 0.9


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
class TestInterruptions:
    GRID = ("--policy", "exact,waiting:Waits", "--jobs", 32, "--seeds", 2)

    @pytest.mark.long
    def test_ctrl_c_and_resume(self, tmp_path):
        arguments = (*self.GRID, "--processes", 1, "--out", tmp_path / "out")
        process = start(tmp_path, *arguments)
        worker = waiting_worker(tmp_path, process)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.communicate(timeout=60)[1].splitlines()[-1], process.returncode) == ("Interrupted.", 130)
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)
        before = pd.read_csv(tmp_path / "out" / "runs.csv")
        assert "1 of 4 runs had finished before" in start(tmp_path, *arguments).communicate()[1]
        after = pd.read_csv(tmp_path / "out" / "runs.csv")
        assert (len(before), len(after), after.solve_s[0]) == (1, 4, before.solve_s[0])

    @needs_ray
    @pytest.mark.long
    def test_ray_survives_a_killed_worker_and_agrees_with_processes(self, tmp_path):
        for engine in (["--ray", "local"], []):
            (tmp_path / "pid").unlink(missing_ok=True)
            process = start(
                tmp_path, *self.GRID, "--seeds", 1, "--mtbf", 1e6, *engine, "--out", tmp_path / str(len(engine))
            )
            os.kill(waiting_worker(tmp_path, process), signal.SIGKILL)
            errors = process.communicate(timeout=100)[1]
            assert process.returncode == 0, errors
        assert simulated(tmp_path / "2").status.tolist() == ["ok", "ok"]
        assert simulated(tmp_path / "2").equals(simulated(tmp_path / "0"))
