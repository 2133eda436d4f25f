"""A real Slurm for each test, in namespaces whose only network is loopback.

Each test runs on the installed Slurm, which in CI is Debian 12's, and on the newest, which .ci/unpack-slurm gets.
Choose one with `-k debian12` or `-k newest`.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import ROOT

HERE = Path(__file__).parent
NEWEST = Path(os.environ.get("NEWEST_SLURM") or Path.home() / ".cache" / "soroush-cs" / "slurm").absolute()
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
FIELDS = ("excluded_nodes", "nice", "time_limit", "features", "comment", "partition", "standard_output")
PROGRAMS = ("slurmctld", "slurmd", "slurmdbd", "sbatch", "munged", "mariadbd", "ip", "pgrep", "unshare", "nsenter")
# It does so many units of work, at a speed that depends on its node's GPU type, and notes each in a file.
JOB = """#!/bin/bash
# Arguments: its name, its work, and its speeds on nodes whose names begin with v and with k.
trap 'exit 0' TERM
echo "start $SLURMD_NODENAME"
speed=$4; [[ $SLURMD_NODENAME == v* ]] && speed=$3
touch $1.work
work=$(awk '{sum += $2} END {print sum + 0}' $1.work)
while ((work < $2)); do
  sleep 0.25 & wait $!
  echo "$EPOCHREALTIME $speed $SLURMD_NODENAME" >> $1.work
  work=$((work + speed))
done
echo finished
"""


def version_in(text):
    return tuple(map(int, re.search(r"(\d+)\.(\d+)\.(\d+)", text).groups()))


def plain(job):
    """A record of `squeue --json`, with numbers, one word for its state, and None for a number that is not set."""
    for key, value in job.items():
        if isinstance(value, dict) and value.keys() == {"set", "infinite", "number"}:
            job[key] = value["number"] if value["set"] and not value["infinite"] else None
        elif key.startswith("tres_per_") and value:
            job[key] = value.replace("gres:", "gres/")
    if isinstance(job["job_state"], list):
        job["job_state"] = job["job_state"][-1]  # A flag such as COMPLETING comes last, and is what 22.05 shows.
    job["nice"] = ((job["nice"] or 0) + 2**31) % 2**32 - 2**31  # 22.05 writes null for 0, and no sign.
    if job["standard_output"] in ("slurm-%j.out", "slurm-%A_%a.out"):  # Older versions do not show the default.
        job["standard_output"] = ""
    return job


class Cluster:
    """Our commands reach it as `oper`, who is an operator and no more, or as any other `user`."""

    def __init__(self, folder):
        self.folder, self.work, self.state = folder, folder / "work", folder / "state.json"
        self.processes = []
        self.version = version_in(self.run("sinfo", "-V"))  # such as (22, 5, 8)
        (self.work / "job.sh").write_text(JOB)
        (folder / "bin").mkdir()
        for name in ("scontrol", "squeue", "sinfo", "sacct", "sacctmgr"):
            (folder / "bin" / name).write_text(f'#!/bin/sh\nexec {folder}/in -u "$AS_USER" {name} "$@"\n')
            (folder / "bin" / name).chmod(0o755)

    def run(self, *command, user=None):
        as_user = ("-u", user) if user else ()
        return subprocess.run(
            [self.folder / "in", *as_user, *map(str, command)], capture_output=True, text=True, check=True
        ).stdout

    def submit(self, name, work=10**6, v100=1, k80=1, flags=("--open-mode=append",), user="alice", opts_in=True):
        comment = ("--requeue", f"--comment=soroush: v100={v100} k80={k80}") if opts_in else ()
        command = ("sbatch", "--parsable", "--gres=gpu:1", "-t", 30, "-o", f"{name}.out", *comment, *flags)
        return self.run(*command, "job.sh", name, work, v100, k80, user=user).strip()

    def jobs(self):
        """Those that have ended too."""
        return {str(job["job_id"]): plain(job) for job in json.loads(self.run("squeue", "-t", "all", "--json"))["jobs"]}

    def fields(self):
        """For each job, those that we must leave as they are, or put back."""
        return {job_id: {key: job[key] for key in FIELDS} for job_id, job in self.jobs().items()}

    def states(self):
        return dict(line.split() for line in self.run("squeue", "-h", "-r", "-t", "all", "-o", "%i %T").splitlines())

    def done(self, name, since=0, until=float("inf")):
        file = self.work / f"{name}.work"
        rows = [line.split() for line in file.read_text().splitlines()] if file.exists() else []
        return sum(int(speed) for at, speed, _ in rows if since <= float(at) <= until)

    def start(self, *arguments, user="oper"):
        environment = os.environ | {"PATH": f"{self.folder / 'bin'}:{os.environ['PATH']}", "AS_USER": user}
        command = [sys.executable, "-m", "simulator", "slurm", *map(str, arguments)]
        log = self.folder / f"ours-{len(self.processes)}.log"
        with log.open("w") as file:
            self.processes.append(subprocess.Popen(command, env=environment, cwd=ROOT, stdout=file, stderr=file))
        self.processes[-1].printed = log.read_text
        return self.processes[-1]

    def ours(self, *arguments, code=0, **who):
        process = self.start(*arguments, **who)
        assert process.wait(200) == code, process.printed()
        return process.printed()

    def control(self, *flags):
        process = self.start("run", "--state", self.state, *flags)
        self.wait_for(lambda: "round 1" in process.printed() or process.poll() is not None, 200)
        assert process.poll() is None, process.printed()
        return process

    def wait_for(self, is_so, seconds=120):
        began = time.monotonic()
        while not is_so():
            assert time.monotonic() < began + seconds, self.run("squeue", "-t", "all")
            time.sleep(0.4)


@pytest.fixture(params=["debian12", "newest"])
def unpacked(request):
    """The folder of the Slurm that a test runs on, or "" for the installed one."""
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=SYSTEM_PATH)]:
        pytest.skip(f"{missing[0]} is not installed; .ci/install-slurm names the packages")
    if request.param == "debian12":
        return ""
    if not (NEWEST / "version").exists():
        file = NEWEST / "why-not"
        why = " ".join(file.read_text().split()) if file.exists() else "run .ci/unpack-slurm"
        pytest.skip(f"the newest Slurm is not there: {why}")
    return str(NEWEST)


@pytest.fixture
def version(unpacked):
    """That of `Cluster`, for a test that must know it before it starts one."""
    if unpacked:
        return version_in((NEWEST / "version").read_text())
    return version_in(subprocess.check_output([shutil.which("slurmd", path=SYSTEM_PATH), "-V"], text=True))


@pytest.fixture
def cluster(unpacked):
    """Starts one with these nodes, each as name:type:count."""
    if (
        os.geteuid()
        or subprocess.run(["unshare", "--net", "--mount", "--pid", "--fork", "true"], check=False).returncode
    ):
        pytest.skip("a test cluster with several users needs root, and namespaces of its own")
    parents, clusters = [], []

    def start(nodes, **settings):
        # Not under pytest's folder: a socket's path must be short, and every user must be able to reach it.
        parents.append(Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp")))
        parents[-1].chmod(0o755)
        environment = os.environ | {"NODES": nodes, "UNPACKED": unpacked, **settings}
        subprocess.run([HERE / "start-slurm.sh", parents[-1] / "c"], env=environment, check=True)
        clusters.append(Cluster(parents[-1] / "c"))
        return clusters[-1]

    yield start
    for process in (process for one in clusters for process in one.processes):
        process.kill()
        process.wait()
        print(process.printed())  # pytest shows it if the test has failed.
    for parent in parents:
        subprocess.run([HERE / "stop-slurm.sh", parent / "c"], check=True)
        shutil.rmtree(parent)
