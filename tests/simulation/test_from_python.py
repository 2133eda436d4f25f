"""`simulator.simulate` and `simulator.compare` are the commands, without their printing."""

import datetime
import json
import logging
import os
import pickle
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import simulator
from simulator._commands import compare as compare_command
from simulator._commands import run as run_command
from simulator._policies.preset import Preset
from soroush_cs import InputError, SolverError
from soroush_cs._support import parallel

LOG = ROOT / "traces" / "sacct.txt"
SMALL = {"jobs": 12, "gpus": "4:4:4"}
NOISY = """
import logging, sys, warnings
print("imported")
class Policy:
    def get_allocation(self, throughputs, cluster_spec):
        print("out"), print("err", file=sys.stderr), warnings.warn("warned")
        logging.getLogger("soroush_cs").warning("logged")
        return {job: {"v100": min(1, cluster_spec["v100"] / 8 / len(throughputs))} for job in throughputs}
"""


def untimed(value):
    """Without the figures that are real times."""
    if isinstance(value, dict):
        return {key: untimed(inner) for key, inner in value.items() if key != "solve_s"}
    return list(map(untimed, value)) if isinstance(value, list) else value


def test_a_run_has_the_figures_and_files_of_the_command(simulate, tmp_path):
    summary, jobs = simulate("--jobs", 24, "--gpus", "8:0:4", "--arrival-rate", 2.5, "--seed", 3, "--merge")
    numbers = {
        "jobs": np.int64(24),
        "arrival_rate": np.float32(2.5),
        "seed": 3.0,
        "round": datetime.timedelta(minutes=6),
    }
    gpus, out = {"V100": np.uint8(8), "p100": 0, "k80": 4}, tmp_path / "mine"
    run = simulator.simulate(**numbers, gpus=gpus, merge=np.True_, keep_gpu_type=False, policy=None, out=out)
    assert untimed(run.summary) == untimed(summary)
    assert run.summary == json.loads((out / "summary.json").read_text())
    assert (out / "jobs.csv").read_text() == (tmp_path / "out" / "jobs.csv").read_text()
    assert (out / "report.html").exists()
    assert list(run.jobs) == list(jobs)
    assert run.jobs.jct_s.tolist() == pytest.approx(jobs.jct_s.tolist(), rel=1e-13)
    assert repr(pickle.loads(pickle.dumps(run))) == "<Run of exact: 24 of 24 jobs completed>"


def test_a_comparison_has_the_figures_of_the_command_and_starts_no_process(cli, monkeypatch):
    printed = cli("compare", "--policy", "slurm,exact", "--trace", LOG, "--gpus", "8:8:0", "--json").out
    monkeypatch.setattr(compare_command, "_SLOW_S", 0)
    monkeypatch.delattr(parallel, "on_processes")
    result = simulator.compare(policy=["slurm", "exact"], trace=LOG, gpus="8:8:0")
    assert result.summary["verdict"]
    assert untimed(result.summary) == untimed(json.loads(printed))
    assert repr(result) == "<Comparison of slurm, exact on 6 jobs>"


@pytest.mark.long
def test_replays_on_other_processes_give_the_same_figures(cli, monkeypatch):
    flags = ("compare", "--policy", "slurm,exact,aw", "--trace", LOG, "--gpus", "8:8:0", "--json", "--no-what-ifs")
    here, batches, on_processes = json.loads(cli(*flags).out), [], parallel.on_processes
    monkeypatch.setattr(compare_command, "_MANY_JOBS", 0)
    monkeypatch.setattr(parallel, "on_processes", lambda *given: batches.append(len(given[1])) or on_processes(*given))
    assert untimed(json.loads(cli(*flags).out)) == untimed(here)
    assert batches[0] == 3


def test_slurm_joins_the_default_policies_for_a_dataframe_too():
    frame = pd.DataFrame({"gpus": [1, 2], "hours": [1, 2], "user": ["ann", "bo"]})
    result = simulator.compare(trace=frame, gpus="4:0:0", fair_among="users", simulate=True, no_what_ifs=True)
    assert [row["policy"] for row in result.summary["policies"]] == ["aw", "eb", "exact", "slurm"]


def test_a_listed_policy_may_be_a_path_with_a_comma_and_a_tilde(write, monkeypatch):
    monkeypatch.setenv("HOME", str(write("allocator: aw\n", "a,b.yaml").parent))
    result = simulator.compare(policies=("exact", Path("~/a,b.yaml")), **SMALL)
    assert [row["policy"] for row in result.summary["policies"]] == ["exact", "a,b"]


@pytest.mark.parametrize(
    ("window", "jobs"),
    [
        ({"until": datetime.date(2025, 3, 2)}, ["a", "b", "c"]),
        ({"until": np.datetime64("2025-03-02")}, ["a", "b", "c"]),
        ({"until": pd.Timestamp("2025-03-02")}, ["a"]),
        ({"since": datetime.datetime(2025, 3, 2, 9)}, ["c", "d"]),
        ({"since": np.timedelta64(20_000_115, "s")}, ["d"]),  # As text, those digits would be a date.
    ],
)
def test_a_window_takes_dates_and_lengths_of_time(window, jobs):
    submit = pd.to_datetime(["2025-03-01 08:00", "2025-03-02 08:00", "2025-03-02 10:00", "2025-12-01 00:00"])
    frame = pd.DataFrame({"job_id": list("abcd"), "submit": submit, "gpus": 1, "hours": 1})
    assert simulator.simulate(trace=frame, gpus="4:0:0", **window).jobs.job_id.tolist() == jobs


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"polcy": "exact"}, "unknown keyword `polcy`; did you mean `policy`?"),
        ({"help": True}, "unknown keyword `help`"),
        ({"time_limit": None}, "unknown keyword `time_limit`"),
        ({"jobs": 2.5}, "`jobs`: must be a whole number from 1 to 10,000,000, not '2.5'"),
        ({"jobs": True}, "`jobs`: must be a number, a date or the flag's text, not True"),
        ({"arrival_rate": np.nan}, "`arrival_rate`: must be a number"),
        ({"restart_cost": -1}, "`restart_cost`: must be a number of seconds"),
        ({"round": np.timedelta64(1, "M")}, "`round`: must be a number of seconds"),
        ({"merge": "no"}, "`merge`: must be True or False, not 'no'"),
        ({"mechanism": "fair"}, "`mechanism`: invalid choice: 'fair'"),
        ({"policy": ["exact"]}, "`policy`: must be a name or a path, not ['exact']"),
        ({"policy": "best"}, "`policy`: unknown policy 'best'"),
        ({"cluster": "--"}, "`cluster`: must be a value"),
        ({"gpus": {"v100": -1}}, "`gpus`: the count of 'v100' must be a whole number"),
        ({"gpus": "4:4:4", "cluster": "c.yaml"}, "`cluster`: not allowed with `gpus`"),
        ({"trace": pd.Series([1, 2])}, "`trace`: must be a path or a DataFrame, not a Series"),
        ({"trace": LOG, "user_count": 3}, "`user_count` describes generated jobs, so it cannot go with `trace`"),
        ({"trace": "runs/--seed.csv"}, "runs/--seed.csv: cannot be read"),
    ],
)
def test_a_bad_keyword_is_named(flags, message, capfd):
    with pytest.raises(InputError) as raised:
        simulator.simulate(**flags)
    assert str(raised.value).startswith(message)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("flags", [{"policy": []}, {"policies": [1]}, {"policy": "aw", "policies": "eb"}])
def test_a_bad_list_of_policies_is_named(flags):
    with pytest.raises(InputError, match=f"^`{list(flags)[-1]}`"):
        simulator.compare(**flags)


def test_a_policy_that_fails_raises_in_a_run_and_is_marked_in_a_comparison(monkeypatch):
    def fail(*_):
        raise SolverError("no answer")

    monkeypatch.setattr(Preset, "decide", fail)
    with pytest.raises(SolverError, match="no answer"):
        simulator.simulate(**SMALL)
    assert repr(simulator.compare(policy="fifo,aw", **SMALL)) == "<Comparison of fifo, aw (failed) on 12 jobs>"


def test_ctrl_c_in_compiled_code_is_a_keyboard_interrupt(monkeypatch):
    def interrupted(*_):
        raise SystemError from KeyboardInterrupt()

    monkeypatch.setattr(run_command, "simulate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulator.simulate(**SMALL)


def test_a_script_without_a_guard_prints_nothing_even_on_a_terminal(write, tmp_path):
    write(NOISY, "noisy.py")
    script = f"""
import sys, simulator
assert not {{"numpy", "numba", "pandas"}} & set(sys.modules)
from simulator._commands import compare
compare._SLOW_S, sys.stderr.isatty = 0, lambda: True
summary = simulator.compare(policy=["slurm", "noisy:Policy"], trace={str(LOG)!r}, gpus="8:0:0").summary
print(bool(summary["assumptions"]), [row["simulation"]["status"] for row in summary["policies"]])
"""
    command = [sys.executable, "-W", "always", write(script, "script.py")]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}  # An installed copy would be compiled all over again.
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment, check=False)
    assert (done.stdout, done.stderr) == ("True ['ok', 'ok']\n", "")


def test_calls_leave_the_process_as_it_was(write, cli, tmp_path, monkeypatch):
    def state():
        handlers = logging.getLogger("soroush_cs").handlers
        return sys.stdout, sys.stderr, signal.getsignal(signal.SIGINT), [*sys.path, *warnings.filters, *handlers]

    write(NOISY, "noisy_here.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    before = state()
    with ThreadPoolExecutor(3) as threads:
        runs = list(threads.map(lambda _: simulator.simulate(policy="noisy_here:Policy", jobs=4, gpus="8:0:0"), "abc"))
    assert state() == before
    assert untimed(runs[0].summary) == untimed(runs[2].summary)
    assert "note: " in cli("--trace", LOG, "--gpus", "8:0:0").err


def test_each_call_reads_its_files_anew_and_may_overwrite_those_of_an_earlier_one(write, tmp_path):
    for rows in (1, 2):
        trace = write("gpus,hours\n" + "1,1\n" * rows, "comparison.csv")
        assert len(simulator.simulate(trace=trace, gpus="4:0:0").jobs) == rows
    with pytest.raises(InputError, match="the results would overwrite this input; give another `out`"):
        simulator.compare(policy="exact", trace=trace, out=tmp_path)
    simulator.compare(policy="exact", out=tmp_path, **SMALL)
    assert trace.read_text().startswith("policy,")


def test_a_solver_that_a_policy_went_without_is_in_the_summary(write, tmp_path, monkeypatch, capfd):
    asks = (
        "try: cp.Problem(cp.Minimize(cp.Variable(nonneg=True))).solve(solver='XPRESS')\n        except Exception: pass"
    )
    write("import cvxpy as cp" + NOISY.replace('print("out")', f"{asks}\n        0"), "asks_in_vain.py")
    monkeypatch.syspath_prepend(tmp_path)
    run = simulator.simulate(policy="asks_in_vain:Policy", jobs=2, gpus="8:0:0")
    assert "asked for the solver XPRESS, which is not installed" in run.summary["assumptions"][-1]
    assert capfd.readouterr() == ("", "")


def test_the_results_join_to_the_rows_that_they_came_from():
    frame = pd.DataFrame({"gpus": [1, 0, 2], "hours": [1, 1, 2], "user": ["a\nb", "c", "d"]}, index=[30, 20, 10])
    joined = frame.join(simulator.simulate(trace=frame, gpus={"v100": 8}).jobs["jct_s"])
    assert joined["jct_s"].dropna().to_dict() == pytest.approx({30: 3600, 10: 7200})
