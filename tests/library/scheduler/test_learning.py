"""Speeds that are learned from reports."""

import json

import numpy as np
import pytest

import soroush_cs as sc
from soroush_cs._config.speeds.throughputs import read_throughputs

SERVERS = [sc.Servers("fast", 2, 1), sc.Servers("slow", 2, 1)]
TYPICAL = {"fast": 2, "slow": 1}


class Run:
    """Each job reports its true speed once a round, with noise."""

    def __init__(self, servers=SERVERS, noise=0.1, **options):
        self.scheduler = sc.Scheduler(servers, **{"round_s": 60, "typical_speeds": TYPICAL} | options)
        self.speeds, self.now, self.noise, self.random, self.seats = {}, 0, noise, np.random.default_rng(0), []

    def add(self, job, fast, slow, throughputs=None, **arguments):
        self.speeds[job] = {"fast": fast, "slow": slow}
        self.scheduler.submit(job, throughputs, **arguments)

    def go(self, rounds):
        for _ in range(rounds):
            self.seats.append({job: seat.gpu_type for job, seat in self.scheduler.step(self.now).running.items()})
            for job, gpu_type in self.seats[-1].items():
                self.scheduler.report(job, self.speeds[job][gpu_type] * self.random.lognormal(0, self.noise))
            self.now += 60

    def ratio(self, job):
        speeds = self.scheduler.status(job).speeds
        return speeds["fast"] / speeds["slow"]


def test_learning_starts_from_the_typical_speeds_scaled_by_the_first_report():
    run = Run(noise=0)
    run.add("a", 38.5, 1)
    assert run.ratio("a") == pytest.approx(2)
    run.go(1)
    assert run.scheduler.status("a").speeds == pytest.approx({"fast": 38.5, "slow": 19.25}, rel=0.01)


def test_jobs_end_up_where_they_gain_most():
    run = Run()
    for job, fast in zip("abcd", (10, 1.1, 9, 1), strict=True):
        run.add(job, 100 * fast, 100)
    run.go(200)
    assert [run.ratio(job) for job in "abcd"] == pytest.approx([10, 1.1, 9, 1], rel=0.3)
    assert np.mean([seats[job] == "fast" for seats in run.seats[100:] for job in "ac"]) > 0.5
    assert np.mean([seats[job] == "slow" for seats in run.seats[100:] for job in "bd"]) > 0.5


def test_a_job_that_cannot_be_stopped_is_never_moved_and_its_kind_learns_from_it():
    run = Run()
    run.add("a", 50, 100, kind="k", preemptible=False)
    run.add("b", 50, 100, kind="k", preemptible=False, running_on=[2])
    run.go(60)
    assert all(seats == run.seats[0] for seats in run.seats)
    run.add("next", 50, 100, kind="k")
    run.add("other", 50, 100, kind="another")
    assert (run.ratio("next"), run.ratio("other")) == pytest.approx((0.5, 2), rel=0.3)


def test_another_type_is_tried_only_when_that_is_worth_the_restart():
    def first_try(cost_s):
        run = Run(typical_speeds={"fast": 1.1, "slow": 1})
        run.add("a", 1, 3, restart_cost_s=cost_s)
        run.go(300)
        return next((at for at, seats in enumerate(run.seats) if seats["a"] == "slow"), None), run.seats[-1]["a"]

    (cheap, ends_on), (dear, _) = first_try(0), first_try(1800)
    assert cheap < 20 < dear
    assert ends_on == "slow"
    assert first_try(1e6)[0] is None


def test_a_slow_start_is_forgotten_and_drift_is_followed():
    run = Run(SERVERS[:1])
    run.add("a", 10, 0)
    for speed, rounds in ((10, 2), (100, 12), (60, 12)):
        run.speeds["a"]["fast"] = speed
        run.go(rounds)
        assert run.scheduler.status("a").speeds["fast"] == pytest.approx(speed, rel=0.15)


@pytest.mark.parametrize(("wrong", "rounds"), [(4, 1), (4, 2), (1e-20, 1)])
def test_a_bad_start_on_a_better_type_does_not_keep_a_job_off_it(wrong, rounds):
    run = Run(typical_speeds={"fast": 6, "slow": 1}, noise=0)
    run.add("a", wrong, 10, kind="k", running_on=[2], allowed_servers=[2])
    run.go(5)
    run.scheduler.update("a", allowed_servers=None)
    while sum(seats["a"] == "fast" for seats in run.seats) < rounds:
        run.go(1)
        assert len(run.seats) < 50
    run.speeds["a"]["fast"] = 60
    run.go(100)
    run.add("next", 60, 10, kind="k", preemptible=False)
    assert {seats["a"] for seats in run.seats[-50:]} == {"fast"}
    assert run.ratio("next") == pytest.approx(6, rel=0.25)


@pytest.mark.parametrize("slow", [4.5, 5])
def test_trials_end_once_the_speeds_are_known(slow):
    run = Run(typical_speeds=None, noise=0)
    run.add("a", 5, slow, restart_cost_s=40)
    run.go(1000)
    assert all(seats == run.seats[-1] for seats in run.seats[200:])


def test_a_job_that_counts_batches_of_eight_does_not_make_its_type_seem_fast():
    run = Run()
    run.add("a", 40, 20, kind="k", preemptible=False)
    run.add("b", 320, 160, kind="k", preemptible=False, running_on=[2])
    run.go(20)
    run.add("next", 40, 20, kind="k", preemptible=False)
    assert run.ratio("next") == pytest.approx(2, rel=0.25)


def test_speeds_that_are_stated_anew_replace_what_was_reported():
    run = Run()
    run.add("a", 10, 5, {"fast": 10, "slow": 5})
    run.go(5)
    run.scheduler.update("a", throughputs={"fast": 1, "slow": 50})
    assert run.scheduler.status("a").speeds == pytest.approx({"fast": 1, "slow": 50})


def test_some_speeds_may_be_given_and_a_type_that_is_left_out_is_never_tried():
    run = Run([*SERVERS, sc.Servers("other", 1, 1)])
    run.add("a", 4, 8, {"fast": 4, "slow": None})
    assert run.scheduler.status("a").speeds == pytest.approx({"fast": 4, "slow": 2}, rel=0.01)
    run.go(100)
    assert {seats["a"] for seats in run.seats} == {"fast", "slow"}


@pytest.mark.parametrize("liar", [(1e12, 1e-6), (4000, 1000), (1e-9, 1e-9), (1, 1e6)])
def test_an_absurd_report_or_another_unit_harms_no_other_job(liar):
    run = Run()
    for job in "abc":
        run.add(job, 4, 1, kind="k")
    run.go(40)
    run.add("liar", *liar, kind="k")
    run.go(80)
    run.add("next", 4, 1, kind="k")
    assert [run.ratio(job) for job in ("a", "b", "c", "next")] == pytest.approx([4] * 4, rel=0.25)
    assert run.scheduler.status("next").speeds["slow"] == pytest.approx(1, rel=0.25)
    assert min(run.scheduler.status(job).share for job in "abc") > 0.8 - 1e-6


@pytest.mark.parametrize("lie", [(1000, 1), (1, 1000), (1, 1)])
def test_a_team_keeps_its_slice_of_every_type_and_its_beliefs_whatever_another_reports(lie):
    run = Run(teams={"honest": {}, "liars": {}}, noise=0)
    for number in range(4):
        run.add(f"h{number}", 3, 1, kind="k", team="honest")
        run.add(f"l{number}", *lie, kind="k", team="liars")
    for _ in range(100):
        run.go(1)
        assert sum(run.scheduler.status(f"h{number}").share for number in range(4)) > 2 - 1e-6
    assert run.ratio("h0") == pytest.approx(3, rel=0.1)


def test_what_was_learned_can_be_stored_and_written_as_throughputs(tmp_path):
    run = Run()
    for job in "abcd":
        run.add(job, 40, 10, kind="resnet")
    run.add("e", 1, 1, kind="ResNet")
    run.go(80)
    (tmp_path / "speeds.json").write_text(json.dumps(run.scheduler.learned_speeds()))
    job_types = {one.name: one for one in read_throughputs(str(tmp_path / "speeds.json")).job_types.values()}
    assert job_types.keys() == {"ResNet", "resnet+"}
    assert job_types["resnet+"].speeds(1, ["fast", "slow"]) == pytest.approx([40, 10], rel=0.15)
    fresh = Run()
    fresh.scheduler.set_measurements(json.loads(json.dumps(run.scheduler.measurements())))
    for other in (fresh.scheduler, sc.Scheduler.from_dict(json.loads(json.dumps(run.scheduler.to_dict())))):
        other.submit("next", None, kind="resnet", preemptible=False)
        assert other.status("next").speeds == pytest.approx({"fast": 40, "slow": 10}, rel=0.15)


@pytest.mark.parametrize(
    ("job", "speed", "words"),
    [("a", -1, "speed"), ("a", np.nan, "speed"), ("a", "1", "speed"), ("waits", 1, "does not run"), ("b", 1, "no job")],
)
def test_a_bad_report_is_refused_and_changes_nothing(job, speed, words):
    run = Run()
    run.add("a", 1, 1)
    run.go(1)
    run.add("waits", 1, 1)
    before = run.scheduler.to_dict()
    with pytest.raises(sc.InputError, match=words):
        run.scheduler.report(job, speed)
    run.scheduler.report("a", 0)
    assert run.scheduler.to_dict() == before


def test_damaged_measurements_are_refused():
    kind = {"team": None, "kind": "k", "news": 0, "samples": [[1, "fast", 1, 1e9, 0.1]]}
    with pytest.raises(sc.InputError, match=r"measurements: .*samples"):
        sc.Scheduler(SERVERS).set_measurements({"jobs_seen": 1, "kinds": [kind]})
