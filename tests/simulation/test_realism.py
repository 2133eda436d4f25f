"""Gavel's mechanism, and what real clusters suffer."""

import pandas as pd
import pytest
from support import CASES, outside

from simulator._policies.preset import Preset

REPLAYS = pd.read_csv(CASES / "gavel_replays.csv").query("solver == 'ECOS'")
AS_GAVEL = ("--policy", "gavel", "--resources", "gpu", "--mechanism", "gavel")


@pytest.mark.parametrize("row", list(REPLAYS.itertuples()), ids=lambda row: f"{row.trace}-{row.gpus}")
def test_gavels_own_results_are_matched(simulate, row):
    summary, _ = simulate("--trace", outside(f"gavel/{row.trace}"), "--gpus", row.gpus, *AS_GAVEL)
    assert summary["mean_jct_s"] == pytest.approx(row.mean_jct_s, rel=0.04)
    assert summary["makespan_s"] == pytest.approx(row.makespan_s, rel=0.03)


@pytest.mark.parametrize(("name", "hours"), [("wide_job_quiet.trace", 15.7), ("wide_job_busy.trace", 203.5)])
def test_gavels_mechanism_starves_the_wide_job_as_gavel_does(simulate, name, hours):
    _, jobs = simulate("--trace", CASES / name, "--gpus", "16:0:0", *AS_GAVEL)
    assert jobs.finish_s[0] / 3600 == pytest.approx(hours, rel=0.04)


@pytest.fixture
def replay(simulate, write):
    def run(rows, *flags):
        return simulate(
            "--trace", write(f"arrival,gpus,duration,priority\n{rows}"), "--gpus", "1:0:0", "--policy", "exact", *flags
        )

    return run


def test_the_old_allocation_holds_while_the_policy_works(replay):
    rows = "0,1,50000,1\n7200,1,100,100\n"
    assert replay(rows)[1].start_s[1] == 7200
    assert replay(rows, "--policy-delay", 1000)[1].start_s[1] == 7200 + 3 * 360


def test_a_measured_delay_is_the_time_that_the_policy_took(replay, monkeypatch):
    decide = Preset.decide
    monkeypatch.setattr(Preset, "decide", lambda *given: type(d := decide(*given))(**vars(d) | {"solve_s": 500.0}))
    assert replay("0,1,100,1\n", "--policy-delay", "measured", "--mechanism", "gavel")[1].start_s[0] == 500


def test_each_restart_costs_time(replay):
    _, jobs = replay("0,1,500,1\n0,1,500,1\n", "--restart-cost", 60)
    assert jobs.finish_s.tolist() == pytest.approx([1060, 860])


def test_a_failure_loses_only_the_current_round(replay):
    failing = ("0,1,500000,1\n", "--mtbf", 20000, "--repair-time", 0)
    summary, jobs = replay(*failing)
    assert 10 < summary["server_failures"] == jobs.failures[0]
    assert 0 < summary["lost_gpu_s"] < 360 * summary["server_failures"]
    assert jobs.finish_s[0] == pytest.approx(500000 + summary["lost_gpu_s"])
    assert replay(*failing)[1].equals(jobs)
    assert not replay(*failing, "--seed", 1)[1].equals(jobs)


def test_settings_under_which_no_job_could_end_are_refused(refusal, write):
    assert "must be less than --round" in refusal("--restart-cost", 360, "--mechanism", "gavel")
    trace = write("arrival,gpus,duration,model,cores,memory\n0,1,5000,A3C,1,1\n")
    assert "never get a round done" in refusal("--trace", trace, "--gpus", "1:0:0", "--mtbf", 1, "--repair-time", 1)


def test_jobs_end_however_long_a_restart_takes(replay):
    assert replay("0,1,36000,1\n" * 3, "--restart-cost", 1800, "--leeway", 0)[0]["completed"] == 3


def test_turns_grow_beyond_a_restart_that_is_longer_than_a_round(replay):
    summary, _ = replay("0,1,360000,1\n" * 3, "--restart-cost", 1800)
    assert 3 * 360000 < summary["makespan_s"] < 1.2 * 3 * 360000


@pytest.mark.parametrize(
    "more", [(), ("--jobs", 20, "--resources", "gpu"), ("--repair-time", 0), ("--mechanism", "gavel")]
)
def test_failures_every_few_seconds_are_refused_at_once(refusal, monkeypatch, more):
    monkeypatch.setattr(Preset, "warm_up", None)  # The simulation must not even begin.
    message = refusal("--mtbf", 24, *more)
    assert "jobs cannot finish between such failures" in message
    assert "For 24 hours, give 86400" in message


@pytest.mark.parametrize(("mechanism", "told"), [("credit", True), ("gavel", False)])
def test_only_under_credit_is_the_policy_told_of_servers_that_are_down(simulate, monkeypatch, mechanism, told):
    decide, gpus = Preset.decide, set()
    monkeypatch.setattr(Preset, "decide", lambda *given: gpus.add(sum(given[1].gpus().values())) or decide(*given))
    summary, _ = simulate("--jobs", 64, "--policy", "exact", "--mtbf", 86400, "--mechanism", mechanism)
    assert (summary["completed"], max(gpus), min(gpus) < 48) == (64, 48, told)
