"""Jobs whose comment is `soroush: learn`, on a real Slurm."""

import json
import shutil

import pytest
from support import ROOT

pytestmark = pytest.mark.real_slurm
# It does so many units of work a second, by the first letter of its node.
LOOP = """
import os, sys, time
from soroush_job import Progress
progress, speed = Progress(1), dict(zip("vk", map(float, sys.argv[1:])))[os.environ["SLURMD_NODENAME"][0]]
last = time.monotonic()
while True:
    time.sleep(0.1)
    last, took = time.monotonic(), time.monotonic() - last
    if progress.step(speed * took):
        print("saved", flush=True)
        progress.exit_if_stopping()
"""


@pytest.mark.takes(90)
def test_speeds_are_learned_from_the_helpers_reports(cluster):
    slurm, speeds = cluster("v1:v100:1 k1:k80:1"), {"keen": (60, 10), "odd": (10, 20), "other": (10, 10)}
    shutil.copy(ROOT / "examples" / "soroush_job.py", slurm.work)
    (slurm.work / "loop.py").write_text(LOOP)
    controller = slurm.control("--round", 4)
    for name, (v100, k80) in speeds.items():
        flags = "--gres=gpu:1", "-t", 30, "--requeue", "--open-mode=append", "--comment=soroush: learn", "-J", name
        slurm.run(
            "sbatch", *flags, "-o", f"{name}.out", "--wrap", f"exec /usr/bin/python3 loop.py {v100} {k80}", user="alice"
        )

    def has_both():
        kinds = json.loads(slurm.state.read_text()).get("measurements", {"kinds": []})["kinds"]
        return any(
            kind["kind"] == "alice/keen" and sum(sample[4] < 1 for sample in kind["samples"]) == 2 for kind in kinds
        )

    slurm.wait_for(has_both, 300)
    slurm.ours("status", "--state", slurm.state, "--write-speeds", slurm.folder / "speeds.json")
    learned = json.loads((slurm.folder / "speeds.json").read_text())["job_types"]["alice/keen"]["throughput"]["1"]
    assert learned == pytest.approx({"v100": 60, "k80": 10}, rel=0.35), controller.printed()
    assert "saved" in (slurm.work / "keen.out").read_text()
    assert "FAILED" not in slurm.states().values()
