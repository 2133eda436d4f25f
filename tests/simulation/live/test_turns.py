"""The controller delivers shares on a Slurm that has a mind of its own."""

import random

import numpy as np
import pytest
from fake_slurm import FakeSlurm

import soroush_cs as sc
from soroush_cs._config.teams.file import read_outline

BOTH = "soroush: v100=2 k80=1"


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


def opted_in(slurm, ratios, **fields):
    return [slurm.submit(f"soroush: v100={ratio} k80=1", **fields) for ratio in ratios]


@pytest.mark.parametrize("ratios", [(1.1, 6), (4, 2, 1.2), (1.2, 3, 4, 2, 8), (2, 2, 2)])
@pytest.mark.parametrize("delay_s", [5, 120])
def test_jobs_get_their_exact_shares(state, ratios, delay_s):
    slurm = FakeSlurm(delay_s=delay_s)
    jobs = opted_in(slurm, ratios)
    slurm.control(state, 61, round_s=120)
    speeds = np.array([(ratio, 1) for ratio in ratios])
    ones = np.ones(len(jobs))
    exact = (sc.allocate(sc.gpu_problem(speeds, ones, ones, [1, 1]), "exact").rates.toarray() * speeds).sum(axis=1)
    made = [job.ran["v100"] * ratio + job.ran["k80"] for job, ratio in zip(jobs, ratios, strict=True)]
    assert made == pytest.approx(exact * 7200, rel=0.1)


def test_a_wide_job_gets_a_whole_node_and_a_job_of_two_nodes_gets_one_type(state):
    slurm = FakeSlurm("k1:k80:4 k2:k80:4 v1:v100:4 v2:v100:4")
    narrow = opted_in(slurm, [2] * 16)
    wide, two = slurm.submit(BOTH, gpus=4), slurm.submit(BOTH, gpus=2, nodes=2)
    slurm.control(state, 60, round_s=120)
    fair = 7200 * (16 / 18) * 1.5
    for job, gpus in ((wide, 4), (two, 4), *((job, 1) for job in narrow)):
        assert gpus * (2 * job.ran["v100"] + job.ran["k80"]) == pytest.approx(fair, rel=0.3)


def test_teams_come_first_and_other_jobs_count_toward_theirs(state):
    slurm = FakeSlurm("v1:v100:6")
    others = [slurm.submit(account="a") for _ in range(2)]
    of_a = [slurm.submit("soroush: v100=1", account="a") for _ in range(8)]
    of_b = [slurm.submit("soroush: v100=1", account="b") for _ in range(4)]
    slurm.control(state, 41)
    assert [sum(job.ran.total() for job in jobs) / 2400 for jobs in (others, of_a, of_b)] == pytest.approx(
        [2, 1, 3], abs=0.3
    )
    assert slurm.touched().isdisjoint(job.id for job in others)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_a_team_that_opts_in_keeps_its_share_against_a_flood_of_other_jobs(state, seed):
    slurm, draw = FakeSlurm("v1:v100:4 v2:v100:4"), random.Random(seed)
    others = [slurm.submit(account="b", work_s=draw.randint(300, 1500)) for _ in range(70)]
    ours = [slurm.submit("soroush: v100=1", account="a") for _ in range(8)]
    slurm.control(state, 60, round_s=120)
    assert [sum(job.ran.total() for job in jobs) / 7200 for jobs in (ours, others)] == pytest.approx([4, 4], abs=0.6)
    assert slurm.touched().isdisjoint(job.id for job in others)


def test_a_limit_that_slurm_does_not_know_holds(state, write):
    slurm, most = FakeSlurm("v1:v100:4"), []
    jobs = [slurm.submit("soroush: v100=1") for _ in range(4)]
    slurm.each_second = lambda: most.append(sum(job.job_state == "RUNNING" for job in jobs))
    slurm.control(state, 30, teams=read_outline(write("teams: {a: {limit: 2}}")))
    assert max(most[10:]) == 2
    assert [job.ran.total() / len(most) for job in jobs] == pytest.approx([0.5] * 4, abs=0.1)


def test_a_job_keeps_off_a_type_for_which_it_gives_no_speed(state):
    slurm = FakeSlurm("k1:k80:1 v1:v100:1")
    jobs = [slurm.submit("soroush: v100=1") for _ in range(3)]
    slurm.control(state, 30)
    assert all(job.ran["k80"] < 5 and job.ran["v100"] > 400 for job in jobs)


@pytest.mark.parametrize("comment", ["", BOTH])
def test_a_swap_does_not_hand_the_gpus_to_a_job_that_is_not_due(state, write, comment):
    slurm = FakeSlurm()
    jobs, other = opted_in(slurm, (1.1, 6)), slurm.submit(comment, account="b")
    slurm.control(state, 30, teams=read_outline(write("teams: {a: {quota: 9}, b: {}}")))
    assert not other.ran
    # A job that opted in can be kept back meanwhile. Another cannot, so there is no swap.
    assert (jobs[1].ran["v100"] > 300, any("no swap" in line for line in slurm.log)) == (bool(comment), not comment)


def test_a_job_that_does_not_start_in_its_turn_costs_the_others_little(state):
    slurm = FakeSlurm("v1:v100:1")
    good, stuck = slurm.submit("soroush: v100=1"), slurm.submit("soroush: v100=1")
    stuck.cannot_start = True
    slurm.control(state, 120)
    assert good.ran.total() > 0.85 * 7200
    assert any("did not start when GPUs were free" in line for line in slurm.log)


def test_accounts_outlast_a_restart_a_new_user_and_a_new_node(state):
    slurm = FakeSlurm("v1:v100:1")
    jobs = [slurm.submit("soroush: v100=1") for _ in range(3)]
    for number in range(30):
        slurm.submit(user=f"new{number}", dependency="afterok:1")
        slurm.nodes[f"k{number}"] = ("k80", 1)
        slurm.control(state, 2)
    assert [job.ran["v100"] / sum(job.ran["v100"] for job in jobs) for job in jobs] == pytest.approx(
        [1 / 3] * 3, abs=0.08
    )
    assert sum(job.restart_cnt for job in jobs) < 30


def test_the_cap_holds_and_all_get_their_turns_all_the_same(state):
    slurm = FakeSlurm("v1:v100:8")
    jobs = [slurm.submit("soroush: v100=1", time_limit=900) for _ in range(16)]
    began = slurm.clock
    slurm.control(state, 60, cap=8)
    assert max(np.bincount([int((at - began) // 60) for at, _ in slurm.changes])) <= 8
    assert min(job.ran.total() for job in jobs) > 0.35 * 3600
    assert any("--max-changes" in line for line in slurm.log)


def test_the_calls_that_read_do_not_grow_with_the_jobs(tmp_path):
    counts = []
    for gpus in (20, 200):
        slurm = FakeSlurm(f"v1:v100:{gpus}")
        for account in "a" * gpus + "b" * gpus:
            slurm.submit("soroush: v100=1", account=account)
        slurm.control(tmp_path / f"{gpus}.json", 1, cap=20)
        counts.append((len(slurm.reads), len(slurm.changes)))
    assert counts[0] == counts[1]


def test_a_job_keeps_off_a_node_with_two_types_if_it_has_no_speed_on_one(state):
    slurm = FakeSlurm("v1:v100:1")
    _, job = slurm.submit(), slurm.submit("soroush: v100=1")
    slurm.nodes["m1"], slurm.drained = ("k80:1,gpu:v100", 1), {"m1"}
    slurm.control(state, 1)
    assert job.excluded_nodes == "m1"


def test_a_job_that_could_start_anywhere_does_not_take_the_only_node_of_another(state, write):
    slurm = FakeSlurm("v1:v100:1 v2:v100:1")
    for _ in range(2):
        slurm.submit("soroush: v100=1", account="a")
    due = [slurm.submit("soroush: v100=1", account="b", excluded_nodes=nodes) for nodes in ("", "v2")]
    slurm.control(state, 1, teams=read_outline(write("teams: {a: {}, b: {quota: 2}}")))
    slurm.sleep(10)
    assert [job.job_state for job in due] == ["RUNNING"] * 2


def test_gpus_that_are_freed_for_a_wide_job_that_did_not_opt_in_go_to_it(state, write):
    slurm = FakeSlurm("v1:v100:2 v2:v100:2")
    for comment in ("", "", "soroush: v100=1", "soroush: v100=1"):
        slurm.submit(comment)
    wide, _ = slurm.submit(gpus=2, account="c"), slurm.submit("soroush: v100=1", account="b")
    slurm.control(state, 2, teams=read_outline(write("teams: {a: {}, b: {}, c: {quota: 2}}")))
    assert wide.ran.total() > 50


def test_a_job_gets_its_turn_though_our_exclusions_empty_one_of_its_partitions(state):
    slurm = FakeSlurm()
    slurm.submit("soroush: v100=1")
    slurm.submit()
    job = slurm.submit(BOTH, account="b", partition="gpu,other")
    slurm.each_second = lambda: setattr(job, "state_reason", "BadConstraints" if job.excluded_nodes else "Priority")
    slurm.control(state, 10)
    assert job.ran["v100"] > 200
    assert not any("left alone" in line for line in slurm.log)


@pytest.mark.parametrize("seed", range(3))
def test_jobs_that_slurm_seats_on_each_others_nodes_are_not_given_up_on(state, seed):
    slurm, draw = FakeSlurm("v1:v100:2 v2:v100:2 k1:k80:2"), random.Random(seed)
    opted_in(slurm, [round(draw.uniform(1, 4), 1) for _ in range(13)])
    slurm.stop_s = 0
    slurm.before_each_change = lambda command: setattr(slurm, "stop_s", draw.randint(0, 6))
    slurm.control(state, 20)
    assert not any("did not start" in line for line in slurm.log)
