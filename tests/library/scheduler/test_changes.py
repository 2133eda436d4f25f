"""The cluster, the teams and the jobs change under a scheduler, or are not as it had planned."""

import collections
import json

import numpy as np
import pytest

import soroush_cs as sc
from soroush_cs._scheduler.records import JOB_SCRATCH, TEAM_SCRATCH

V100 = {"v100": 1.0}


def cluster(count=1, gpus=1, **options):
    return sc.Scheduler([sc.Servers("v100", count, gpus, cores=8, memory=64)], **options)


def restored(scheduler):
    return sc.Scheduler.from_dict(json.loads(json.dumps(scheduler.to_dict(), allow_nan=False)))


def shares(scheduler, rounds, first=0):
    """The part of the rounds in which each job ran."""
    ran = collections.Counter()
    for index in range(first, first + rounds):
        ran.update(scheduler.step(360 * index).running.keys())
    return {job: count / rounds for job, count in ran.items()}


def test_an_empty_cluster_grows():
    scheduler = sc.Scheduler([])
    assert scheduler.step(0).running == {}
    with pytest.raises(sc.InputError, match="the cluster has no servers yet"):
        scheduler.submit("a", V100)
    assert scheduler.add_servers([sc.Servers("v100", 2, 1)]) == [0, 1]
    scheduler.submit("a", V100, workers=2)
    scheduler.submit("b", V100)
    assert len(scheduler.step(10).running) == 1
    assert scheduler.add_servers([sc.Servers("v100", 1, 4)]) == [2]
    plan = scheduler.step(20)
    assert (set(plan.running), plan.stop) == ({"a", "b"}, [])


def test_a_speed_on_a_type_that_comes_later_is_remembered():
    scheduler = cluster()
    scheduler.submit("a", {"v100": 1, "h100": 5})
    scheduler.step(0)
    scheduler = restored(scheduler)
    scheduler.add_servers([sc.Servers("h100", 1, 1)])
    assert scheduler.step(360).running["a"] == sc.Seat("h100", (1,))
    assert scheduler.status("a").received == 360


def test_a_cordoned_server_keeps_its_jobs_and_gets_no_new_ones():
    scheduler = cluster(gpus=2)
    scheduler.submit("old", V100)
    scheduler.step(0)
    scheduler.set_server(0, accepting=False)
    scheduler.submit("new", V100, priority=100)
    assert shares(scheduler, 20, first=1) == {"old": 1}
    assert "take no new jobs" in scheduler.status("new").reason
    scheduler.set_server(0, accepting=True)
    assert scheduler.step(7300).start == ["new"]


def test_what_is_left_out_of_set_server_stays():
    scheduler = cluster(gpus=2)
    scheduler.set_server(0, up=False, accepting=False, others=sc.Load(gpus=1))
    before = scheduler.to_dict()
    scheduler.set_server(0)
    assert scheduler.to_dict() == before
    scheduler.set_server(0, True)
    assert [scheduler.to_dict()[key] for key in ("down", "not_accepting", "others")] == [[], [0], [[0, 1, 0, 0]]]


@pytest.mark.parametrize("load", [sc.Load(gpus=2), sc.Load(cores=4), sc.Load(memory=32)])
def test_jobs_share_what_others_leave(load):
    scheduler = cluster(gpus=4)
    for job in range(4):
        scheduler.submit(job, V100, cores=2, memory=16)
    assert len(scheduler.step(0).running) == 4
    scheduler.set_server(0, others=load)
    assert len(scheduler.step(1).stop) == 2
    assert shares(scheduler, 600, first=1) == pytest.approx(dict.fromkeys(range(4), 0.5), abs=0.05)
    scheduler.set_server(0, others=sc.Load())
    assert len(scheduler.step(360 * 600 + 1).running) == 4


def test_the_load_of_others_stops_no_job_that_cannot_be_preempted():
    scheduler = cluster(gpus=2)
    scheduler.submit("a", V100, workers=2, preemptible=False)
    scheduler.step(0)
    scheduler.set_server(0, others=sc.Load(gpus=2))
    assert shares(restored(scheduler), 5, first=1) == {"a": 1}


def test_a_new_tree_changes_the_shares_and_keeps_the_accounts():
    scheduler = cluster(teams={"x": {}, "y": {}}, half_life_s=1e9)
    for team in "xy":
        scheduler.submit(team, V100, team=team)
    shares(scheduler, 7)
    before = scheduler.accounts()
    scheduler.set_teams({"lab": {"teams": {"y": {}, "x": {"limit": 0}}}})
    after = scheduler.accounts()
    assert (after["jobs"], {team: after["teams"][team] for team in "xy"}) == (before["jobs"], before["teams"])
    assert before["teams"]["x"][1] > 0
    assert shares(scheduler, 20, first=7) == {"y": 1}
    with pytest.raises(sc.InputError, match="job 'x': its team 'x' is not in the new tree"):
        scheduler.set_teams({"y": {}})


def test_teams_come_and_go():
    scheduler = cluster()
    for job, team in enumerate("xyyy"):
        scheduler.submit(job, V100, team=team)
    scheduler.set_teams({"x": {}, "y": {}})
    assert shares(scheduler, 400)[0] == pytest.approx(0.5, abs=0.05)
    scheduler.set_teams(None)
    assert shares(scheduler, 2000, first=400)[0] == pytest.approx(0.25, abs=0.05)


def test_an_update_changes_the_share_and_keeps_the_account_and_the_seat():
    scheduler = cluster()
    for job in "ab":
        scheduler.submit(job, V100)
    (first,) = scheduler.step(0).running
    scheduler.step(100)
    before = scheduler.accounts()
    scheduler.update(first, priority=3)
    assert (scheduler.accounts(), scheduler.step(100).stop) == (before, [])
    assert shares(scheduler, 1000, first=1)[first] == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize(("changes", "servers"), [({"allowed_servers": [0]}, (0,)), ({"workers": 2}, (0, 1))])
def test_a_job_leaves_a_seat_that_no_longer_suits_it(changes, servers):
    scheduler = cluster(count=2)
    scheduler.submit("a", V100, running_on=[1])
    scheduler.step(0)
    scheduler.update("a", **changes)
    plan = scheduler.step(50)
    assert (plan.stop, plan.start, tuple(sorted(plan.running["a"].servers))) == (["a"], ["a"], servers)
    assert scheduler.status("a").received == 50


def test_a_job_that_was_seen_not_to_run_is_not_charged_and_is_started_again():
    scheduler = cluster()
    scheduler.submit("a", V100)
    scheduler.step(0)
    scheduler.observe({"a": None})
    plan = scheduler.step(100)
    assert (plan.start, plan.stop, scheduler.status("a").received) == (["a"], [], 0)
    scheduler.observe({"a": plan.running["a"].servers})
    assert (scheduler.step(130).start, scheduler.status("a").received) == ([], 30)


def test_what_is_observed_wins_over_the_plan():
    scheduler = cluster()
    for job in "ab":
        scheduler.submit(job, V100)
    assert scheduler.step(0).start == ["a"]
    scheduler.observe({"b": (0,)})
    plan = scheduler.step(10)
    assert (list(plan.running), plan.start, plan.stop) == (["b"], [], ["a"])
    scheduler.step(40)
    assert scheduler.status("b").received == 30


def test_a_job_may_be_observed_elsewhere_before_the_first_step():
    scheduler = cluster(count=2)
    scheduler.submit("a", V100, running_on=[0])
    scheduler.observe({"a": (1,)})
    assert scheduler.step(500).running["a"].servers == (1,)
    scheduler.step(600)
    assert scheduler.status("a").received == 100


def test_a_pod_shares_a_server_and_pods_may():
    scheduler = sc.Scheduler([sc.Servers("v100", 1, 5), sc.Servers("v100", 1, 3), sc.Servers("v100", 3, 1)])
    scheduler.submit("a", V100, workers=6, workers_per_pod=2)
    assert collections.Counter(scheduler.step(0).running["a"].servers) == {0: 4, 1: 2}
    assert (scheduler.fitting_types(8), scheduler.fitting_types(8, workers_per_pod=2)) == (("v100",), ())
    with pytest.raises(sc.InputError, match="the 2 workers of a pod must share a server"):
        scheduler.observe({"a": (0, 0, 0, 0, 2, 3)})


def test_accounts_go_over_to_another_scheduler():
    old, new = (cluster(teams={"x": {}, "y": {}}) for _ in range(2))
    for scheduler in (old, new):
        for team in "xy":
            scheduler.submit(team, V100, team=team)
    (ran,) = old.step(0).running
    old.step(300)
    new.set_accounts(json.loads(json.dumps(old.accounts())))
    assert restored(new).accounts() == old.accounts()
    assert old.rank(["x", "y"])[-1] == ran
    assert ran not in new.step(0).running
    assert new.accounts()["teams"] == old.accounts()["teams"]


def test_fair_shares_are_as_if_every_job_could_take_turns():
    scheduler = cluster()
    scheduler.submit("a", V100, preemptible=False, running_on=[0])
    scheduler.submit("b", V100, priority=3)
    scheduler.step(0)
    before = scheduler.to_dict()
    assert [share["v100"] for share in scheduler.fair_shares().values()] == pytest.approx([0.25, 0.75])
    assert scheduler.to_dict() == before


@pytest.mark.parametrize("options", [{"leeway": 0}, {"teams": {"x": {}, "y": {}, "z": {}}}])
def test_every_job_progresses_though_a_restart_takes_longer_than_a_round(options):
    scheduler, resumes_at, worked = cluster(restart_cost_s=1800, **options), {}, collections.Counter()
    for job in "xyz":
        scheduler.submit(job, V100, team=job)
    for now in range(0, 360 * 600, 360):
        plan = scheduler.step(now)
        resumes_at |= {job: now + 1800 * (job in resumes_at) for job in plan.start}
        worked.update(job for job in plan.running if now >= max(resumes_at[job], 360 * 100))
    assert min(worked[job] for job in "xyz") >= 25


@pytest.mark.parametrize("seed", range(4))
def test_scratch_is_neither_stored_nor_read_in_a_later_step(seed):
    teams = {"x": {"quota": 2}, "y": {"limit": 5, "teams": {"z": {"order": "fifo"}}}}
    clean, spoiled = (cluster(count=3, gpus=4, teams=teams) for _ in range(2))
    random = np.random.default_rng(seed)
    for index in range(150):
        job = {"workers": int(random.choice([1, 1, 2, 4])), "team": str(random.choice(list("xyz")))}
        job["preemptible"] = random.random() < 0.8
        for scheduler in (clean, spoiled):
            scheduler.submit(index, V100, **job)
            if index >= 12:
                scheduler.finish(index - 12)
        for records, fields in ((spoiled._roster.board.jobs, JOB_SCRATCH), (spoiled._roster.board.teams, TEAM_SCRATCH)):
            for field in fields:
                records[field] = random.integers(0, 4, len(records))
        assert spoiled.step(130 * index) == clean.step(130 * index)
    assert spoiled.to_dict() == clean.to_dict()


def test_a_limit_on_a_type_that_the_first_servers_lack_is_warned_of():
    scheduler = sc.Scheduler([], teams=sc.Teams.from_dict({"r": {"limit": {"V100": 2}}}))
    with pytest.warns(UserWarning, match="names the GPU type 'V100'"):
        scheduler.add_servers([sc.Servers("v100", 1, 8)])


def test_a_seat_that_the_plan_holds_can_be_observed_beside_any_load():
    scheduler = cluster(gpus=4)
    scheduler.submit("x", V100, 4, preemptible=False, running_on=[0] * 4)
    scheduler.set_server(0, others=sc.Load(gpus=2))
    scheduler.observe({"x": [0] * 4})
    assert list(scheduler.step(0).running) == ["x"]
