"""These are other people's jobs."""

import json
import random

import pytest
from fake_slurm import ACCOUNTS, FakeSlurm, Killed

from soroush_cs import InputError
from soroush_cs._config.teams.file import read_outline
from soroush_cs._control.slurm.commands import RefusalError, SlurmError
from soroush_cs._control.slurm.state import read_state
from soroush_cs._control.slurm.steering.restore import restore

BOTH = "soroush: v100=2 k80=1"


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


def fields(job):
    return job.excluded_nodes, job.nice, job.time_limit, job.features, job.comment


def put_back(slurm, state):
    slurm.before_call = lambda command: None
    return restore(slurm, read_state(state), state, slurm.log.append)


@pytest.mark.parametrize(
    ("given", "why"),
    [
        ({"comment": "see the notes on soroush"}, None),
        ({"comment": "see soroush: v100=2"}, "must begin with"),
        ({"comment": "sorush v100=2"}, "must begin with"),
        ({"comment": "soroush: v100=fast"}, "no GPU type with a speed"),
        ({"comment": "soroush: v100=1\nJobId=2"}, "one line"),
        ({"requeue": False}, "lacks --requeue"),
        ({"batch_flag": False}, "interactive"),
        ({"het_job_id": 1}, "heterogeneous"),
        ({"deadline": 1_900_000_000}, "deadline"),
        ({"time_minimum": 5}, "--time-min"),
        ({"shared": "none"}, "--exclusive"),
        ({"resv_name": "course"}, "reservation"),
        ({"array_job_id": 1, "array_task_id": 0, "array_max_tasks": 2}, "its array limits"),
        ({"dependency": "afterok:9"}, "depends on"),
        ({"eligible_time": 1_900_000_000}, "begin time"),
        ({"standard_error": "/work/err", "appends": False}, "--open-mode=append"),
    ],
)
@pytest.mark.parametrize("place", [0, 4])
def test_a_job_that_cannot_take_turns_is_never_touched_and_costs_the_others_nothing(state, given, why, place):
    slurm = FakeSlurm("v1:v100:2")
    others = [slurm.submit(**{"comment": BOTH} | (given if at == place else {})) for at in range(5)]
    job = others.pop(place)
    slurm.control(state, 30)
    assert slurm.touched() == {other.id for other in others}
    assert job.restart_cnt == 0
    assert sum("left alone" in line and why in line for line in slurm.log) == bool(why)


def test_a_jobs_own_exclusions_and_nice_value_stand_and_it_is_steered_only_within_its_constraint(state):
    slurm = FakeSlurm("k1:k80:1 v1:v100:1 v2:v100:1")
    picky, tied = slurm.submit(BOTH, excluded_nodes="v2", nice=7), slurm.submit(BOTH, features="k80")
    for _ in range(4):
        slurm.submit(BOTH)
    seen = set()
    slurm.each_second = lambda: seen.update(picky.on)
    slurm.control(state, 40)
    assert picky.restart_cnt > 0
    assert "v2" not in seen
    assert not any(line.startswith(f"job {tied.id} ") and "turn on v100" in line for line in slurm.log)
    assert tied.ran["k80"] > 600
    put_back(slurm, state)
    assert picky.nice == 7


def test_what_a_user_changes_meanwhile_is_theirs(state):
    slurm = FakeSlurm("v1:v100:1")
    jobs = [slurm.submit(BOTH, time_limit=500) for _ in range(3)]
    slurm.control(state, 8)
    late, held = (job for job in jobs if job.job_state != "RUNNING")
    slurm.sleep(5)
    late.eligible_time, late.nice, late.time_limit, held.is_held = int(slurm.clock) + 9000, 44, 700, True
    before = late.ran.total(), held.ran.total(), late.eligible_time
    slurm.control(state, 20)
    put_back(slurm, state)
    assert (late.ran.total(), held.ran.total(), late.eligible_time) == before
    assert (late.nice, late.time_limit) == (44, 700)


def test_the_time_limit_counts_over_all_runs(state):
    slurm = FakeSlurm("v1:v100:1")
    jobs = [slurm.submit(BOTH, time_limit=20) for _ in range(3)]
    for _ in range(10):
        slurm.control(state, 8)
    assert all(job.job_state == "TIMEOUT" and job.restart_cnt > 2 for job in jobs)
    assert all(1190 <= job.ran.total() <= 1270 for job in jobs)


def test_to_lower_its_limit_gains_a_job_no_time(state):
    slurm = FakeSlurm("v1:v100:1", stop_s=1)
    job, _ = slurm.submit(BOTH, time_limit=30), slurm.submit(BOTH)

    def lower_it_while_it_stops(command):
        if command[1:] == ["requeue", "Incomplete", job.id]:
            job.time_limit = max(job.time_limit - 1, 1)

    slurm.before_each_change = lower_it_while_it_stops
    slurm.control(state, 80)
    assert (job.job_state, job.restart_cnt > 2) == ("TIMEOUT", True)
    assert job.ran.total() <= 31 * 60


def test_a_limit_that_an_operator_raises_counts_from_then(state):
    slurm = FakeSlurm("v1:v100:1")
    job, _ = slurm.submit(BOTH, time_limit=30), slurm.submit(BOTH)
    slurm.control(state, 30)
    assert job.time_limit < 25
    job.time_limit, before = 30, job.ran.total()
    slurm.control(state, 80)
    assert job.ran.total() - before == pytest.approx(1800, abs=400)


def test_time_for_which_a_job_was_suspended_does_not_count(state):
    slurm = FakeSlurm("v1:v100:1")
    job = slurm.submit(BOTH, time_limit=30, work_s=1500)
    slurm.sleep(60)
    slurm.suspend(job, 1200)
    slurm.submit(BOTH)
    slurm.control(state, 60)
    assert (job.job_state, job.restart_cnt > 0) == ("COMPLETED", True)


def test_a_user_may_exclude_the_very_nodes_that_we_once_did(state):
    slurm = FakeSlurm()
    jobs = [slurm.submit(f"soroush: v100={ratio} k80=1") for ratio in (1.2, 3, 4, 2, 8)]
    slurm.control(state, 30)
    slurm.sleep(5)
    steered = {command[2] for _, command in slurm.changes if "ExcNodeList=k1" in command}
    job = next(j for j in jobs if (j.job_state, j.excluded_nodes) == ("PENDING", "") and f"JobId={j.id}" in steered)
    job.excluded_nodes = "k1"
    slurm.control(state, 20)
    assert job.excluded_nodes == "k1"


def test_a_file_that_the_user_gives_a_requeued_job_stands(state):
    slurm = FakeSlurm("v1:v100:1")
    job, _ = slurm.submit(BOTH, appends=False, standard_output="/work/log"), slurm.submit(BOTH, account="b")
    while not job.restart_cnt:
        slurm.control(state, 2)
    slurm.sleep(5)
    job.standard_output = "/work/mine"
    put_back(slurm, state)
    assert job.standard_output == "/work/mine"


@pytest.mark.parametrize("down_s", [40, 300])
def test_if_slurm_fails_between_a_requeue_and_its_new_file_that_is_mended_or_told(state, down_s):
    slurm = FakeSlurm("v1:v100:1")
    job, _ = slurm.submit(BOTH, appends=False, standard_output="/work/log"), slurm.submit(BOTH, work_s=60)

    def go_down(command):
        if command[-1].startswith("StdOut"):
            until, slurm.before_each_change = slurm.clock + down_s, lambda command: None
            slurm.fail_when(lambda command: slurm.clock < until)
            raise SlurmError("scontrol gave no answer in 30 s")

    slurm.before_each_change = go_down
    slurm.control(state, 6, round_s=360)
    assert (job.restart_cnt, job.job_state) == (1, "RUNNING")
    assert job.lost_output == sum("has emptied /work/log" in line for line in slurm.log) == (down_s > slurm.delay_s)


@pytest.mark.parametrize("errors", ["", "/work/err"])
def test_a_script_that_appends_is_not_believed_until_its_command_line_has_been_seen(state, errors):
    slurm = FakeSlurm("v1:v100:1")
    job = slurm.submit(BOTH, appends=False, standard_output="/work/log", standard_error=errors)
    job.script_appends, job.submit_line, job.accounted_at = True, "sbatch --open-mode=truncate x", slurm.clock + 200
    slurm.submit(BOTH, account="b")
    slurm.control(state, 20)
    assert (job.lost_output, job.restart_cnt > 0) == (False, not errors)


def test_a_refusal_for_want_of_rights_says_who_has_them(state):
    slurm = FakeSlurm("v1:v100:1")
    slurm.submit(BOTH)
    slurm.submit(BOTH, account="b")
    slurm.fail_when(lambda command: command[1] in ("update", "requeue"), RefusalError("Invalid user id for job 2"))
    slurm.control(state, 3)
    assert any("Slurm operator" in line for line in slurm.log)


def test_a_requeue_that_was_refused_is_forgotten(state):
    slurm = FakeSlurm("v1:v100:1")
    job, _ = slurm.submit(BOTH, time_limit=100, appends=False, standard_output="/work/log"), slurm.submit(BOTH)
    slurm.fail_when(lambda command: command[1] == "requeue", RefusalError("no"))
    slurm.control(state, 6)
    slurm.before_call, job.comment = lambda command: None, ""
    slurm.control(state, 4)
    slurm.change([["scontrol", "requeue", "Incomplete", job.id]])  # by its user
    slurm.control(state, 2)
    assert (job.standard_output, job.time_limit) == ("/work/log", 100)


def test_a_job_that_an_operator_has_put_first_is_not_overtaken(state):
    slurm = FakeSlurm("v1:v100:1")
    slurm.submit(BOTH)
    urgent, ours = slurm.submit(nice=-100_000), slurm.submit(BOTH, account="b")
    slurm.control(state, 3)
    assert (urgent.job_state, ours.job_state) == ("RUNNING", "PENDING")


def test_a_job_that_is_wider_than_its_teams_limit_is_not_put_off_for_ever(state, write):
    slurm = FakeSlurm("v1:v100:4")
    slurm.submit(account="b", gpus=4, work_s=100)
    job = slurm.submit(BOTH, gpus=4, work_s=100)
    slurm.control(state, 6, teams=read_outline(write("teams: {a: {limit: 2}, b: {}}")))
    assert (job.job_state, slurm.changes) == ("COMPLETED", [])
    assert any("more GPUs than its team's limit" in line for line in slurm.log)


@pytest.mark.parametrize("odd", ["a huge job", "a new GPU type", "a misplaced user"])
def test_one_odd_thing_does_not_stop_the_rounds(state, write, odd):
    slurm, teams = FakeSlurm("a1:a100_40gb:1"), None
    jobs = [slurm.submit("soroush: a100_40gb=1") for _ in range(2)]
    if odd == "a huge job":
        slurm.submit(tres_per_node="", tres_per_task="gres:gpu:60000", tasks=60000, dependency="afterok:1")
    elif odd == "a new GPU type":
        slurm.accounts = ACCOUNTS.replace("fake|a|root|||1|", "fake|a|root|||1|gres/gpu:a100=2")
        slurm.nodes["a2"], slurm.drained = ("a100_80gb", 1), {"a2"}
    else:
        teams = read_outline(write("teams: {a: {}, a/bob: {}}"))
        slurm.submit(user="bob", dependency="afterok:1")
    slurm.control(state, 10, teams=teams)
    assert min(job.ran.total() for job in jobs) > 100


def test_output_is_kept_whether_or_not_a_job_appends(state):
    slurm = FakeSlurm("v1:v100:1")
    jobs = [slurm.submit(BOTH), slurm.submit(BOTH, appends=False, standard_output="/work/train.log")]
    slurm.control(state, 8)
    assert jobs[0].files == {""}
    assert {"/work/train.log", "/work/train.log.job2.run2"} <= jobs[1].files
    assert not jobs[1].lost_output


def test_a_dry_run_says_what_it_would_do_and_does_none_of_it(state):
    slurm = FakeSlurm()
    for ratio in (1.1, 6, 3):
        slurm.submit(f"soroush: v100={ratio} k80=1")
    slurm.control(state, 5, is_dry=True)
    assert (slurm.changes, state.exists()) == ([], False)
    assert sum(line.startswith("round ") for line in slurm.log) == 5
    assert any("would requeue, since" in line for line in slurm.log)


@pytest.mark.parametrize("command", ["squeue", "sinfo", "sacctmgr", "scontrol"])
def test_without_an_answer_a_round_is_skipped_and_the_next_goes_on(state, command):
    slurm = FakeSlurm("v1:v100:1")
    jobs, began = [slurm.submit(BOTH) for _ in range(2)], slurm.clock
    slurm.fail_when(lambda called: called[0] == command and slurm.clock < began + 170)
    slurm.control(state, 8)
    assert sum("skipped" in line for line in slurm.log) == 3
    assert min(at for at, _ in slurm.changes) >= began + 170
    assert jobs[1].ran.total() > 0


def test_each_change_is_on_disk_before_it_is_made_and_is_logged_with_its_reason(state):
    slurm = FakeSlurm()
    for ratio in (1.1, 6, 3, 2):
        slurm.submit(f"soroush: v100={ratio} k80=1", time_limit=99)

    def check(command):
        if command[0] == "scontrol" and command[1] in ("update", "requeue"):
            job_id = command[3] if command[1] == "requeue" else command[2].partition("=")[2]
            record = json.loads(state.read_text())["jobs"][job_id]
            assert (
                record["stop"]
                if command[1] == "requeue"
                else {a.partition("=")[0] for a in command[3:]} <= set(record["fields"])
            )
            assert slurm.log[-1].startswith(f"job {job_id} ")
            assert ", since " in slurm.log[-1]

    slurm.before_call = check
    slurm.control(state, 20)
    assert len(slurm.changes) > 20


def test_restore_lists_what_a_running_job_refuses_and_does_it_at_the_next_call(state):
    slurm = FakeSlurm()
    jobs = [slurm.submit(f"soroush: v100={ratio} k80=1", time_limit=99, nice=3) for ratio in (1.1, 6, 3)]
    before = list(map(fields, jobs))
    slurm.control(state, 12)
    requeues = sum(job.restart_cnt for job in jobs)
    left = put_back(slurm, state)
    assert left
    assert all("ExcNodeList" in each.line and each.will_pass for each in left)
    assert sum(job.restart_cnt for job in jobs) == requeues
    slurm.drained = set(slurm.nodes)
    for job in jobs:
        slurm.end(job, "PENDING")
    assert put_back(slurm, state) == []
    assert list(map(fields, jobs)) == before


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_whatever_happens_no_job_is_lost_held_or_changed_for_good(state, seed):
    draw = random.Random(seed)
    slurm = FakeSlurm(
        "k1:k80:2 k2:k80:4 v1:v100:4 v2:v100:2", stop_s=draw.choice([0, 4, 25]), delay_s=draw.choice([5, 120])
    )
    before, ended = {}, {}

    def submit():
        comment = draw.choice(["", BOTH, "soroush: v100=5 k80=1", "soroush: k80=1", "soroush: type=LM (batch size 20)"])
        shape = draw.choice([{}, {}, {"gpus": 2}, {"gpus": 4}, {"nodes": 2}, {"excluded_nodes": "v1"}])
        job = slurm.submit(
            comment,
            account=draw.choice("abc"),
            work_s=draw.randint(30, 900),
            time_limit=30,
            appends=draw.random() < 0.5,
            **shape,
        )
        before[job.id] = fields(job)

    def events():
        if draw.random() < 0.01:
            submit()
        if draw.random() < 0.002:
            slurm.drained = set(draw.sample(sorted(slurm.nodes), draw.randint(0, 2)))

    def mishaps(command):
        if draw.random() < 0.01:
            job = draw.choice(list(slurm.jobs.values()))
            if job.job_state in ("RUNNING", "PENDING"):
                slurm.end(job)
                ended[job.id] = job.ran.total()
        if draw.random() < 0.01:
            raise Killed

    for _ in range(12):
        submit()
    slurm.each_second, slurm.before_call, until = events, mishaps, slurm.clock + 1800
    while slurm.clock < until:
        try:
            slurm.control(
                state,
                10,
                round_s=draw.choice([10, 60]),
                among=draw.choice(["jobs", "teams"]),
                cap=draw.choice([4, 200]),
            )
        except Killed:
            slurm.sleep(draw.choice([0, 1, 200]))
    slurm.each_second, slurm.drained = lambda: None, set()
    assert slurm.touched() <= {job.id for job in slurm.jobs.values() if job.comment}
    assert len(slurm.changes) > 20
    if seed % 2:
        put_back(slurm, state)
        assert all(fields(job) == before[job.id] for job in slurm.jobs.values() if job.job_state == "PENDING")
    slurm.sleep(6000)
    for job in slurm.jobs.values():
        assert (job.job_state, job.ran.total()) == (
            ("CANCELLED", ended[job.id]) if job.id in ended else ("COMPLETED", job.work_s)
        )
        assert not job.lost_output


@pytest.mark.parametrize("damage", [{"user_id": "x"}, {"gres_detail": ["gpu:v100:many"]}])
def test_a_job_that_cannot_be_read_costs_no_other_its_turns(state, damage):
    slurm = FakeSlurm("v1:v100:1 v2:v100:1")
    odd, *others = (slurm.submit(BOTH) for _ in range(3))
    vars(odd).update(damage)
    slurm.control(state, 20)
    assert slurm.touched() == {job.id for job in others}
    assert [job.ran.total() for job in others] == pytest.approx([570, 570], rel=0.25)
    assert sum(f"job {odd.id} cannot be read" in line for line in slurm.log) == 1


def test_a_job_that_excludes_a_node_that_is_gone_is_not_stopped(state):
    slurm = FakeSlurm("v1:v100:1")
    first, _ = slurm.submit(BOTH, excluded_nodes="gone1", appends=False), slurm.submit(BOTH)
    slurm.control(state, 10)
    assert (first.restart_cnt, first.id in slurm.touched()) == (0, False)
    assert any("excludes a node that Slurm no longer lists" in line for line in slurm.log)


@pytest.mark.parametrize(("minutes", "is_over"), [(99, True), (40, False)])
def test_no_time_limit_is_set_that_would_let_a_job_into_a_short_partition(state, minutes, is_over):
    slurm = FakeSlurm("v1:v100:1")
    slurm.max_times["debug"] = "40:00"
    first, _ = slurm.submit(BOTH, time_limit=minutes), slurm.submit(BOTH, work_s=200)
    slurm.each_second = lambda: setattr(first, "partition", "gpu" if first.job_state == "RUNNING" else "gpu,debug")
    slurm.control(state, 15)
    assert (first.restart_cnt > 0, first.job_state, first.time_limit == minutes) == (True, "RUNNING", is_over)
    assert bool(read_state(state).jobs[first.id].stays) == is_over


@pytest.mark.parametrize(
    ("version", "given", "is_safe"),
    [
        ("24.11.5", {"licenses": "matlab:1"}, True),
        ("25.05.0", {"licenses": "matlab:1"}, False),
        ("25.11.6", {"licenses": "matlab:1"}, False),
        ("25.11.7", {"licenses": "matlab:1"}, True),
        ("25.11.7", {"flags": ["EXPEDITED_REQUEUE"]}, False),
    ],
)
def test_a_requeue_that_newer_versions_make_unsafe(state, version, given, is_safe):
    slurm = FakeSlurm("v1:v100:1")
    slurm.version = version
    first, _ = slurm.submit(BOTH, **given), slurm.submit(BOTH)
    slurm.control(state, 6)
    assert (first.restart_cnt > 0) == is_safe


def test_only_jobs_of_the_given_partitions_are_touched(state):
    slurm = FakeSlurm("v1:v100:2")
    slurm.max_times["condo"] = "infinite"
    _, *others = (slurm.submit(BOTH, partition=name) for name in ("condo", "gpu", "gpu"))
    slurm.control(state, 10, only=["gpu"])
    assert slurm.touched() == {job.id for job in others}
    with pytest.raises(InputError, match="'gpus' is no partition with GPUs; those are condo, gpu"):
        slurm.control(state, 1, only=["gpus"])
