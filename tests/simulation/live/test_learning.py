"""`soroush: learn`, and the helper with which a job reports."""

import os
import signal
import subprocess
import sys
import time

import pytest
from fake_slurm import FakeSlurm
from support import ROOT

import soroush_cs as sc
from soroush_cs._control.slurm import opt_in
from soroush_cs._control.slurm.state import read_state

SPEEDS = {"keen": {"v1": 50, "k1": 5}, "indifferent": {"v1": 10, "k1": 10}}


def test_the_controller_learns_from_comments_and_keeps_that_in_its_state(tmp_path):
    slurm, state = FakeSlurm(), tmp_path / "state.json"
    jobs = {name: slurm.submit("soroush: learn", name=name) for name in reversed(SPEEDS)}

    def report():
        for name, job in jobs.items():
            if job.job_state == "RUNNING" and not slurm.clock % 30:
                speed = SPEEDS[name][job.nodes]
                job.comment = f"soroush: learn speed={speed} n={slurm.clock:.0f} run={job.restart_cnt}"

    slurm.each_second = report
    for _ in range(2):
        slurm.control(state, 40, among="jobs")
    assert jobs["keen"].ran["v100"] > 2 * jobs["indifferent"].ran["v100"]
    scheduler = sc.Scheduler([])
    scheduler.set_measurements(read_state(state).measurements)
    learned = scheduler.learned_speeds()["job_types"]
    assert learned["user-a/keen"]["throughput"][1] == pytest.approx({"v100": 50, "k80": 5}, rel=0.3)


@pytest.mark.parametrize("rest", ["speed=3 run=0", "speed=nan", "speed=-1", "speed=1e99", "speed=0", "fast", ""])
def test_a_report_of_an_earlier_run_or_a_bad_one_is_ignored_and_the_job_still_takes_turns(rest):
    assert opt_in.report_of(f"soroush: learn {rest}", 1) is None
    assert opt_in.as_read(f"soroush: learn {rest}") == opt_in.LEARN


def started(tmp_path, *arguments, comment="soroush: learn"):
    """In a job of a Slurm that only notes its updates."""
    for name, script in (("squeue", f"echo '{comment}'"), ("scontrol", f'echo "$@" >> {tmp_path}/updates')):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}:{os.defpath}",
        "SLURM_JOB_ID": "7",
        "SLURM_RESTART_COUNT": "2",
        "OMP_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT / "examples",
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
    )


LOOP = """
import time, soroush_job
progress = soroush_job.Progress(0.2)
for step in range(3000):
    time.sleep(0.01)
    if step == 80: print(flush=True)
    if progress.step(5):
        print("saved")
        progress.exit_if_stopping()
"""


@pytest.mark.parametrize("comment", ["soroush: learn", "opted out"])
def test_the_helper_needs_no_packages_reports_and_says_when_to_save(tmp_path, comment):
    job = started(tmp_path, "-S", "-c", LOOP, comment=comment)
    job.stdout.readline()
    job.send_signal(signal.SIGTERM)
    assert (job.communicate()[0], job.returncode) == ("saved\n", 143)
    assert (tmp_path / "updates").exists() == (comment != "opted out")
    if comment != "opted out":
        first = (tmp_path / "updates").read_text().splitlines()[0]
        assert 0 < opt_in.report_of(first.removeprefix("update JobId=7 Comment="), 2).speed <= 500


@pytest.mark.long
def test_a_real_training_that_is_stopped_ends_with_the_same_loss(tmp_path):
    pytest.importorskip("torch", reason="the example needs PyTorch")
    stopped = started(tmp_path, "train.py", tmp_path / "a", 4000, 0.1)
    while not (tmp_path / "updates").exists() and stopped.poll() is None:
        time.sleep(0.02)
    stopped.terminate()
    assert (stopped.communicate()[0], stopped.returncode) == ("from step 0\n", 143)
    resumed, whole = (
        started(tmp_path, "train.py", tmp_path / name, 4000).communicate()[0].splitlines() for name in "ab"
    )
    assert resumed[0] != whole[0]
    assert resumed[1] == whole[1]
    assert float(whole[1].split()[-1]) < 0.1
