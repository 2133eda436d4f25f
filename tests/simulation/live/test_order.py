"""`run --order`."""

import datetime
import itertools
import random

import pytest
from fake_slurm import FakeSlurm

from soroush_cs._control.slurm.state import read_state
from soroush_cs._control.slurm.steering.priorities import in_order
from soroush_cs._control.slurm.steering.reopen import reopen
from soroush_cs._control.slurm.steering.restore import restore


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


def by_start(jobs):
    return [job.id for job in sorted(jobs, key=lambda job: job.start_time)]


def long_then_short(slurm, **fields):
    """One job runs. Then come a long one, and one with a short time limit and these fields."""
    slurm.submit(work_s=100, time_limit=2)
    long = slurm.submit(work_s=200, time_limit=600)
    slurm.sleep(5)
    return long, slurm.submit(work_s=50, time_limit=1, **fields)


@pytest.mark.parametrize("fields", [{}, {"requeue": False}, {"batch_flag": False}, {"shared": "none"}])
def test_short_jobs_go_first_and_none_is_stopped_or_stays_changed(state, fields):
    slurm = FakeSlurm("v1:v100:1")
    long, short = long_then_short(slurm, **fields)
    slurm.control(state, 8, orders=True)
    assert by_start([long, short]) == [short.id, long.id]
    assert all(command[1] == "update" for _, command in slurm.changes)
    assert [(job.job_state, job.nice) for job in slurm.jobs.values()] == [("COMPLETED", 0)] * 3


@pytest.mark.parametrize(
    "fields",
    [{"nice": 5}, {"partition": "other"}, {"resv_name": "course"}, {"het_job_id": 3}, {"deadline": 1_900_000_000}],
)
def test_some_jobs_are_never_lifted(state, fields):
    slurm = FakeSlurm("v1:v100:1")
    slurm.partitions = {"other": {}}
    long, short = long_then_short(slurm, **fields)
    slurm.control(state, 8, orders=True)
    assert (by_start([long, short]), short.id in slurm.touched()) == ([long.id, short.id], False)


@pytest.mark.parametrize(
    ("fields", "priority"),
    [
        ({"nice": -500}, 1000),
        ({"partition": "other"}, 1500),
        ({"qos": "high"}, 1500),
        ({"tres_per_node": ""}, 1500),  # It asks for no GPUs.
        ({}, 50_000),  # more than the weights can give
    ],
)
def test_no_job_is_lifted_past_one_that_the_site_puts_first(state, fields, priority):
    slurm = FakeSlurm("v1:v100:1")
    slurm.partitions, slurm.qos = {"other": {}}, {"normal": {}, "high": {"Priority": 10}}
    slurm.settings = {"PriorityWeightAge": 1000, "PriorityWeightFairShare": 2000, "PriorityWeightQOS": 500}
    long, short = long_then_short(slurm)
    first = slurm.submit(work_s=50, time_limit=900, **fields)
    first.base_priority = priority
    slurm.control(state, 9, orders=True)
    assert by_start([long, short, first]) == [first.id, short.id, long.id]


def test_a_job_for_which_slurm_ignores_us_is_left_alone(state):
    slurm = FakeSlurm("v1:v100:1")
    _, short = long_then_short(slurm)
    slurm.each_second = lambda: setattr(short, "nice", 0)
    slurm.control(state, 8, orders=True)
    assert 1 <= sum(command[2] == f"JobId={short.id}" for _, command in slurm.changes) <= 2
    assert sum(f"job {short.id} of user-a: no longer ordered" in line for line in slurm.log) == 1


def slow_and_fast(**fields):
    """The K80 comes free after 100 s and the V100 after 200 s, and a long job waits."""
    slurm = FakeSlurm("k1:k80:1 v1:v100:1")
    slurm.speeds = {"v100": 4}
    slurm.submit(work_s=100, time_limit=2, features="k80")
    slurm.submit(work_s=800, time_limit=4, features="v100")
    return slurm, slurm.submit(**{"work_s": 4000, "time_limit": 100} | fields)


@pytest.mark.parametrize(
    ("fields", "gpu_type"),
    [
        ({}, "v100"),
        ({"comment": "soroush: v100=1 k80=1", "requeue": False}, "k80"),
        ({"features": "k80"}, "k80"),
        ({"batch_flag": False}, "k80"),
        ({"time_limit": 1, "work_s": 30}, "k80"),
    ],
)
def test_a_job_waits_for_a_faster_type_if_it_then_ends_sooner(state, fields, gpu_type):
    slurm, job = slow_and_fast(**fields)
    slurm.control(state, 5, orders=True)
    assert set(job.ran) == {gpu_type}


@pytest.mark.parametrize("cause", ["drained", "reserved", "builtin", "unknown"])
def test_no_job_is_kept_waiting_for_gpus_that_may_not_come(state, cause):
    slurm, job = slow_and_fast()
    if cause == "drained":
        slurm.drained = {"v1"}
    elif cause == "reserved":
        begins = datetime.datetime.fromtimestamp(slurm.clock + 3600).isoformat()
        slurm.reservations = f"ReservationName=repair StartTime={begins} Nodes=v1"
    elif cause == "builtin":
        slurm.settings = {"SchedulerType": "sched/builtin"}
    else:
        slurm.nodes["x1"], slurm.drained = ("mi210", 1), {"x1"}
    slurm.control(state, 3, orders=True)
    assert set(job.ran) == {"k80"}


def test_a_job_gets_its_nodes_back_if_slurm_does_not_start_it_on_the_idle_gpus_that_it_waits_for(state):
    slurm, job = slow_and_fast()
    slurm._is_capped = lambda other: other is job and job.excluded_nodes == "k1"  # as if the V100 lacked cores
    slurm.control(state, 10, orders=True)
    assert any("ExcNodeList=k1" in line for line in slurm.log)
    assert job.ran.total() > 0


@pytest.mark.parametrize(
    ("settings", "gpu_type"),
    [
        ({"PreemptType": "preempt/partition_prio", "PreemptMode": "REQUEUE"}, "k80"),
        ({"PreemptType": "preempt/partition_prio", "PreemptMode": "OFF"}, "v100"),
        ({"PreemptType": "preempt/qos", "PreemptMode": "CANCEL"}, "k80"),
        ({}, "v100"),
    ],
)
def test_no_job_is_sent_to_nodes_on_which_slurm_could_preempt_it(state, settings, gpu_type):
    slurm, job = slow_and_fast(qos="normal")
    slurm.settings, slurm.partitions = settings, {"condo": {"PriorityTier": 10}, "gpu": {}}
    slurm.qos = {"normal": {}, "urgent": {"Preempt": "normal"}}
    slurm.control(state, 5, orders=True)
    assert set(job.ran) == {gpu_type}


@pytest.mark.parametrize(("factor", "is_lifted"), [(10, False), (1, True)])
def test_no_job_is_lifted_past_one_that_may_have_a_higher_priority_than_slurm_shows(state, factor, is_lifted):
    slurm = FakeSlurm("v1:v100:1")
    slurm.settings, slurm.partitions = (
        {"PriorityWeightPartition": 5000},
        {"gpu": {"PriorityJobFactor": factor}, "b": {}},
    )
    _, short = long_then_short(slurm)
    slurm.submit(time_limit=900, partition="b,gpu", tres_per_node="").base_priority = short.base_priority - 500
    slurm.control(state, 1, orders=True)
    assert (short.nice < 0) == is_lifted


@pytest.mark.parametrize(("took_s", "gpu_type"), [(3000, "v100"), (300, "k80")])
def test_a_job_is_kept_off_a_type_on_which_its_like_would_outrun_the_time_limit(state, took_s, gpu_type):
    slurm = FakeSlurm("k1:k80:1 v1:v100:1")
    slurm.history = [(900 + n, "user-a", "train\n|", "gpu", "", "gres/gpu=1", "v1", 60, took_s) for n in range(9)]
    slurm.submit(work_s=100, time_limit=2, features="k80", account="b")
    blocker = slurm.submit(time_limit=9000, features="v100", account="b")
    job = slurm.submit(time_limit=60, name="train\n|")
    slurm.control(state, 6, orders=True)
    slurm.end(blocker)
    slurm.control(state, 1, orders=True)
    slurm.sleep(10)
    assert set(job.ran) == {gpu_type}


def test_what_it_sees_finish_beats_the_time_limits(state):
    slurm = FakeSlurm("v1:v100:1")
    for name, work_s in (("quick", 20), ("slow", 300)) * 2:
        slurm.submit(name=name, work_s=work_s, time_limit=10)
    slurm.sleep(700)
    slurm.submit(work_s=100, time_limit=2)
    slow, quick = (slurm.submit(name=name, work_s=50, time_limit=10) for name in ("slow", "quick"))
    slurm.control(state, 5, orders=True)
    assert by_start([slow, quick]) == [quick.id, slow.id]


def test_after_the_controller_a_job_gets_its_nodes_and_its_place_back(state):
    slurm, job = slow_and_fast(excluded_nodes="")
    other = slurm.submit(time_limit=500)
    slurm.control(state, 1, orders=True)
    assert (job.excluded_nodes, job.nice < 0) == ("k1", True)
    reopen(slurm, read_state(state), state, slurm.log.append)
    assert (job.excluded_nodes, other.excluded_nodes, job.nice, other.nice) == ("", "", 0, 0)
    assert restore(slurm, read_state(state), state, slurm.log.append) == []


@pytest.mark.parametrize("cap", [4, 30])
def test_changes_stay_within_the_cap_and_stop_once_the_order_stands(state, cap):
    slurm, draw = FakeSlurm("k1:k80:1 v1:v100:1"), random.Random(0)
    for _ in range(300):
        slurm.submit(account=draw.choice("abc"), time_limit=draw.randint(900, 9000))
    began = slurm.clock
    slurm.control(state, 24, round_s=5, cap=cap, orders=True)
    counts = [sum(number == (at - began) // 5 for at, _ in slurm.changes) for number in range(24)]
    assert (max(counts), counts[-1]) == (cap, 0)
    assert len(slurm.touched()) <= 60


def test_an_array_is_lifted_whole_and_its_tasks_get_their_nice_values_back(state):
    slurm = FakeSlurm("v1:v100:1")
    slurm.submit(time_limit=500)
    slurm.submit(time_limit=900)
    array = slurm.submit(time_limit=5, array_job_id=3, array_task_string="1-4%2")
    ids, change = [], slurm.change
    slurm.change = lambda commands: (
        ids.append(commands[0][2]) or change([[*commands[0][:2], commands[0][2].partition("_")[0], *commands[0][3:]]])
    )
    slurm.control(state, 1, orders=True)
    assert ("JobId=3_[1-4]" in ids, array.nice < slurm.jobs[2].nice) == (True, True)
    array.array_task_string = "2-4%2"
    slurm.submit(time_limit=5, array_job_id=3, array_task_id=1, nice=array.nice)
    ids.clear()
    restore(slurm, read_state(state), state, slurm.log.append)
    assert ({"JobId=3_[2-4]", "JobId=3_1"} <= set(ids), array.nice) == (True, 0)


@pytest.mark.parametrize("seed", range(40))
def test_priorities_fall_within_their_bounds_and_a_newcomer_mostly_costs_one_change(seed):
    draw = random.Random(seed)
    floor, count = draw.choice([1, 5000, 4_294_901_759]), draw.randint(1, 50)
    ceiling = min(floor + draw.choice([count + 1, 500, 10**7]), 2**32 - 2)
    wanted = in_order([draw.randint(0, min(floor + 9000, ceiling)) for _ in range(count)], floor, ceiling)
    assert all(high > low for high, low in itertools.pairwise([ceiling, *wanted, floor]))
    assert in_order(wanted, floor, ceiling) == wanted
    assert in_order([0] * count, floor, floor + count) is None
    spaced, at = in_order([0] * count, floor, 2**32 - 2), draw.randint(0, count)
    again = in_order([*spaced[:at], floor, *spaced[at:]], floor, 2**32 - 2)
    assert [*again[:at], *again[at + 1 :]] == spaced
