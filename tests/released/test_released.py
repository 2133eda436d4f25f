"""What was released keeps working. Each folder here was written by one release, and is never written again."""

import json
import shutil
from pathlib import Path

import pytest
from fake_slurm import FakeSlurm
from released import surface

import soroush_cs as sc
from soroush_cs._control.slurm.state import read_state
from soroush_cs._control.slurm.steering.restore import restore

FIRST, SECOND = (Path(__file__).with_name(name) for name in ("version_1", "second_release"))


@pytest.mark.parametrize("part", surface.PARTS)
def test_nothing_that_was_released_is_gone(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = {name for folder in (FIRST, SECOND) for name in json.loads((folder / "surface.json").read_text())[part]}
    assert len(released) > 50
    assert sorted(released - set(surface.PARTS[part]())) == []


@pytest.mark.parametrize("name", ["problem.yaml", "problem.json"])
def test_a_stored_problem_opens(cli, name):
    demands = json.loads(cli("allocate", FIRST / name, "--json").out)["demands"]
    assert {name: demand["level"] for name, demand in demands.items()} == pytest.approx(
        {"a": 1.0, "b": 1.0, "c": 1.5, "d": 0.5}
    )


def test_a_stored_preset_trace_and_cluster_open(simulate):
    files = ("--policy", FIRST / "preset.yaml", "--trace", FIRST / "trace.csv", "--cluster", FIRST / "cluster.yaml")
    summary, jobs = simulate(*files)
    assert (summary["completed"], summary["first_allocation"]["method"]) == (16, "eb")
    assert summary["gpus"] == {"a100": 16, "v100": 12, "k80": 8}
    assert [pool["cores"] for pool in summary["servers"]] == [128, None, 64]
    assert (jobs.workers.sum(), jobs.priority.sum(), jobs.arrival_s.max()) == pytest.approx((25, 65.0, 27818.1))


def test_stored_throughputs_open(simulate, write):
    trace = write("arrival,gpus,steps,model\n0,4,1700,llm\n0,1,3600,vision\n")
    _, jobs = simulate("--trace", trace, "--throughputs", FIRST / "throughputs.yaml", "--gpus", "h100=8")
    assert jobs.finish_s.tolist() == pytest.approx([100, 100])


def test_a_stored_sweep_is_resumed_with_its_runs(cli, tmp_path):
    shutil.copytree(FIRST / "sweep", tmp_path / "sweep")
    (stored,) = (json.loads(file.read_text())["run"] for file in (FIRST / "sweep" / "runs").iterdir())
    grid = ("--policy", "exact", "--jobs", 8, "--gpus", "8:4:4", "--seeds", 1)
    assert json.loads(cli("sweep", *grid, "--json", "--out", tmp_path / "sweep").out)["runs"] == [stored]


def test_a_stored_tree_of_teams_opens(simulate, write):
    rows = "".join(f"0,1,36000,{team}\n" for team in ("vision", "speech", "students") for _ in range(8))
    trace = write(f"arrival,gpus,duration,team\n{rows}")
    summary, jobs = simulate("--trace", trace, "--gpus", "v100=8", "--teams", SECOND / "teams.yaml")
    assert {name: team["parent"] for name, team in summary["teams"].items()} == {
        "research": None,
        "vision": "research",
        "speech": "research",
        "students": None,
    }
    assert jobs.finish_s.max() >= 8 * 36000  # The students' limit is one V100.


def test_a_stored_scheduler_goes_on():
    scheduler = sc.Scheduler.from_dict(json.loads((SECOND / "scheduler.json").read_text()))
    assert (scheduler.status("j1").promised, scheduler.status("j1").received) == pytest.approx((3239.326, 2880))
    plan = scheduler.step(1801)
    assert {job: seat.servers for job, seat in plan.running.items()} == {
        7: (1,),
        "j1": (0, 0),
        "j2": (1,),
        "j3": (2, 2),
    }


def test_a_stored_scheduler_keeps_every_account():
    stored = json.loads((SECOND / "scheduler.json").read_text())
    again = sc.Scheduler.from_dict(stored).to_dict()
    assert [{key: new[key] for key in old} for old, new in zip(stored["jobs"], again["jobs"], strict=True)] == stored[
        "jobs"
    ]
    assert stored["clock"].pop("reserved") is None  # Reservations are now stored with their jobs.
    assert not any(team.pop("is_reserved") for team in stored["team_accounts"])
    for old, new in zip(
        [stored["clock"], *stored["team_accounts"]], [again["clock"], *again["team_accounts"]], strict=True
    ):
        assert {key: new[key] for key in old} == old


def test_a_stored_reservation_stays_with_its_job():
    stored = json.loads((SECOND / "scheduler.json").read_text())
    stored["clock"]["reserved"] = [1, 0]
    jobs = sc.Scheduler.from_dict(stored).to_dict()["jobs"]
    assert [place for place, job in enumerate(jobs) if job["keeps_reservation"]] == [1]


def test_a_controller_goes_on_from_the_stored_accounts(tmp_path):
    slurm, file = FakeSlurm(), Path(shutil.copy(SECOND / "slurm_state.json", tmp_path))
    stored = read_state(file).accounts
    for _ in range(3):
        slurm.submit("soroush: v100=2 k80=1")
    slurm.control(file, 1)
    kept = read_state(file).accounts
    assert (len(kept["jobs"]), kept["teams"]["a"][0]) == (3, pytest.approx(stored["teams"]["a"][0], abs=5))
    for job, (promised, received, _) in stored["jobs"].items():  # A few seconds have passed.
        assert kept["jobs"][job][:2] == pytest.approx((promised, received), abs=20)


def test_a_stored_state_of_the_controller_is_restored(tmp_path):
    slurm, file = FakeSlurm(), Path(shutil.copy(SECOND / "slurm_state.json", tmp_path))
    slurm.drained = set(slurm.nodes)
    jobs = [
        slurm.submit(excluded_nodes=nodes, time_limit=limit, restart_cnt=restarts)
        for nodes, limit, restarts in (("v1", 92, 2), ("", 94, 3), ("k1", 95, 3))
    ]
    assert restore(slurm, read_state(file), file, slurm.log.append) == []
    assert [(job.excluded_nodes, job.time_limit) for job in jobs] == [("", 99)] * 3
    assert read_state(file).job_accounts["2"] == pytest.approx((320.8333, 300, 20.8333), abs=1e-3)
