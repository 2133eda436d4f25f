"""The controller at a site with tiers, preemption and limits."""

import datetime
import random

import pytest
from fake_slurm import ACCOUNTS, FakeSlurm

from soroush_cs._control.slurm.commands import RefusalError

BOTH = "soroush: v100=2 k80=1"
PREEMPTS = {"PreemptType": "preempt/partition_prio", "PreemptMode": "REQUEUE"}


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


def stops(slurm):
    return [command[3] for _, command in slurm.changes if command[1] == "requeue"]


def with_condo(nodes, preempts):
    slurm = FakeSlurm(nodes)
    slurm.partitions, slurm.settings = {"condo": {"PriorityTier": 10}, "gpu": {}}, PREEMPTS if preempts else {}
    return slurm


@pytest.mark.parametrize("preempts", [True, False])
@pytest.mark.parametrize("comment", [BOTH, ""])
def test_an_owner_is_never_stopped_for_a_scavenger(state, preempts, comment):
    slurm = with_condo("v1:v100:1", preempts)
    owner, scavenger = slurm.submit(BOTH, partition="condo"), slurm.submit(comment, account="b")
    slurm.control(state, 22)
    assert (owner.restart_cnt, scavenger.ran.total()) == (0, 0)
    assert any("setting: PriorityTier of condo=10, gpu=1" in line for line in slurm.log)


def test_owners_take_turns_unless_one_could_then_preempt_a_bystander(state):
    slurm = with_condo("v1:v100:1", preempts=True)
    owners = [slurm.submit(BOTH, partition="condo", account=name) for name in "ab"]
    slurm.control(state, 10)
    assert min(job.ran.total() for job in owners) > 200
    slurm = with_condo("v1:v100:2 v2:v100:1", preempts=True)
    slurm._preempt_for = lambda job: None  # The wide job would gain nothing by it.
    slurm.submit(partition="condo")
    slurm.submit(BOTH, partition="condo", excluded_nodes="v2")
    slurm.submit(BOTH, partition="condo", excluded_nodes="v2", account="b")
    slurm.end(slurm.jobs[1])
    slurm.sleep(5)
    slurm.submit(account="c")
    slurm.submit(BOTH, partition="condo", gpus=2, account="c")
    slurm.control(state.with_name("other"), 10)
    assert slurm.changes == []
    assert any("Slurm could preempt other jobs for it" in line for line in slurm.log)


@pytest.mark.parametrize("seed", range(4))
def test_no_stop_ever_serves_only_a_lower_tier(state, seed):
    slurm, draw = with_condo("v1:v100:2 v2:v100:2", preempts=False), random.Random(seed)
    for _ in range(10):
        slurm.submit(
            draw.choice([BOTH, BOTH, ""]),
            account=draw.choice("abc"),
            work_s=draw.randint(200, 900),
            partition=draw.choice(["condo", "gpu"]),
        )

    def check(command):
        if command[1] == "requeue" and slurm.jobs[int(command[3])].partition == "condo":
            assert any(job.partition == "condo" and job.job_state == "PENDING" for job in slurm.jobs.values())

    slurm.before_each_change = check
    slurm.control(state, 25)
    assert stops(slurm)


@pytest.mark.parametrize(
    ("qos", "accounts"),
    [
        ({"MaxTRESPU": "gres/gpu=1"}, ""),
        ({"MaxTRESPU": "cpu=1"}, ""),
        ({"MaxTRESPA": "gres/gpu=1"}, ""),
        ({"MaxJobsPU": 1}, ""),
        ({"MaxJobsPA": 1}, ""),
        ({}, "cpu=1"),
        ({}, "gres/gpu=1"),
    ],
)
@pytest.mark.parametrize("among", ["jobs", "teams"])
def test_no_job_is_stopped_for_one_that_a_limit_will_hold_back(state, qos, accounts, among):
    slurm = FakeSlurm("v1:v100:3")
    slurm.qos, slurm.accounts = {"normal": {}, "tight": qos}, ACCOUNTS.replace("b|root|||1|", f"b|root|||1|{accounts}")
    slurm.submit(account="b", qos="tight")
    slurm.submit(BOTH)
    slurm.submit(BOTH)
    held_back = slurm.submit(BOTH, account="b", qos="tight")
    held_back.cannot_start = True  # Slurm looks at most limits only once there is room.
    slurm.control(state, 10, among=among)
    assert stops(slurm) == []
    slurm.qos["tight"], slurm.accounts, held_back.cannot_start = {}, ACCOUNTS, False
    slurm.control(state, 10, among=among)
    assert held_back.ran.total() > 0


def test_a_users_jobs_take_turns_under_a_cap(state):
    slurm = FakeSlurm("v1:v100:4")
    slurm.qos = {"normal": {"MaxTRESPU": "gres/gpu=1"}}
    jobs = [slurm.submit(BOTH) for _ in range(2)]
    slurm.control(state, 30)
    assert [job.ran.total() for job in jobs] == pytest.approx([880, 880], rel=0.25)


def test_it_backs_off_when_slurm_undoes_a_turn(state):
    slurm = FakeSlurm("v1:v100:1", delay_s=5)
    first, second = slurm.submit(BOTH), slurm.submit(BOTH, account="b")

    def undo():
        if second.job_state == "RUNNING" and slurm.clock >= second.start_time + 6:
            second.restart_cnt += 1
            slurm.end(second, "PENDING")

    slurm.each_second = undo
    slurm.control(state, 40)
    assert 1 <= first.restart_cnt <= 4
    assert any("stopped again, not by us" in line for line in slurm.log)


BY_QOS, BY_TIER = {"PreemptType": "preempt/qos"}, {"PreemptType": "preempt/partition_prio"}
IN_AN_HOUR = datetime.datetime.fromtimestamp(FakeSlurm().clock + 3600).isoformat()


def refuse_qos(command):
    if "qos" in command:
        raise RefusalError("no")


@pytest.mark.parametrize(
    ("change", "setting"),
    [
        ({"qos": {"normal": {"PreemptMode": "within,cancel"}}, "settings": BY_QOS}, "normal has PreemptMode=within"),
        ({"qos": {"top": {"PreemptMode": "priority", "Preempt": "normal"}}, "settings": BY_QOS}, "top has PreemptMode"),
        ({"partitions": {"condo": {"PriorityTier": 9, "PreemptMode": "PRIORITY"}}, "settings": BY_TIER}, "=PRIORITY"),
        ({"qos": {"normal": {"GrpWall": "100-00:00:00"}}}, "GrpWall of the QOS normal"),
        ({"qos": {"normal": {"GrpTRESMins": "gres/gpu=9000"}}}, "GrpTRESMins of the QOS normal"),
        ({"qos": {"normal": {"MaxWall": "01:00:00"}}}, "MaxWall of the QOS normal"),
        ({"accounts": "Account|User|ParentName|Share|GrpWall\na||root|1|9-00:00:00\n"}, "GrpWall of the account a"),
        ({"qos": {"normal": {"PreemptExemptTime": "01:00:00"}}}, "PreemptExemptTime of the QOS normal"),
        ({"settings": {"PreemptExemptTime": "00:30:00"}}, "PreemptExemptTime of the cluster"),
        ({"settings": {"KillWait": "0 sec"}}, "KillWait=0"),
        ({"settings": {"SelectType": "select/linear"}}, "SelectType=select/linear"),
        ({"settings": {"MCSPlugin": "mcs/account", "MCSParameters": "enforced,select"}}, "MCSParameters"),
        ({"partitions": {"gpu": {"OverSubscribe": "EXCLUSIVE"}}}, "OverSubscribe=EXCLUSIVE"),
        ({"partitions": {"gpu": {"ExclusiveUser": "YES"}}}, "ExclusiveUser=YES"),
        ({"reservations": f"ReservationName=repair StartTime={IN_AN_HOUR} Nodes=v[1-2]"}, "the reservations repair"),
        ({"before_call": refuse_qos}, "sacctmgr refuses"),
    ],
)
def test_a_setting_under_which_a_stop_could_harm_is_listed_and_no_job_is_stopped(state, change, setting):
    slurm = FakeSlurm("v1:v100:1")
    jobs = [slurm.submit(BOTH, time_limit=99) for _ in range(2)]
    slurm.control(state, 3, is_dry=True)
    assert any("would requeue" in line for line in slurm.log)
    assert slurm.log[0] == "no setting of this site limits what we do"
    vars(slurm).update(change)
    for is_dry in (True, False):
        slurm.log.clear()
        slurm.control(state, 8, is_dry=is_dry)
        assert sum(line.startswith("setting: ") and setting in line for line in slurm.log) == 1
    assert (stops(slurm), [job.time_limit for job in jobs]) == ([], [99, 99])
    if "PreemptType" in slurm.settings:
        assert slurm.changes == []


def test_a_qos_is_not_stopped_for_one_that_it_preempts(state):
    slurm = FakeSlurm("v1:v100:1")
    slurm.settings, slurm.qos = {"PreemptType": "preempt/qos"}, {"normal": {"Preempt": "low"}, "low": {}}
    slurm.submit(BOTH)
    slurm.submit(BOTH, qos="low", account="b")
    slurm.control(state, 12)
    assert stops(slurm) == []


def test_when_allocations_miss_their_deadline_the_rounds_go_on(state):
    slurm = FakeSlurm()
    jobs = [
        slurm.submit(f"soroush: v100={ratio} k80=1", work_s=work_s) for ratio, work_s in ((2, 100), (3, 1e9), (4, 1e9))
    ]
    slurm.control(state, 6, time_limit=1e-9)
    assert sum(line.startswith("round ") for line in slurm.log) == 6
    assert not any("skipped" in line for line in slurm.log)
    assert any("the last allocation stands" in line for line in slurm.log)
    assert [job.job_state for job in jobs] == ["COMPLETED", "RUNNING", "RUNNING"]


@pytest.mark.parametrize("orders", [False, True])
def test_a_volunteer_is_not_stopped_for_a_job_that_would_keep_the_gpu(state, orders):
    slurm = FakeSlurm("v1:v100:1")
    volunteer = slurm.submit(BOTH, time_limit=60, work_s=1500)
    other = slurm.submit(account="b", time_limit=30, work_s=1000)
    slurm.control(state, 30, orders=orders)
    assert (volunteer.restart_cnt, volunteer.job_state, other.job_state) == (0, "COMPLETED", "RUNNING")
