"""A replay compiles only the features that it uses."""

import importlib
import subprocess
import sys

import pytest

from simulator._engine import credit
from soroush_cs._support.jit import internals

TEAMS = ("--user-count", 5, "--fair-among", "users")
RUNS = {"plain": (), "with_site": TEAMS, "with_queue": ("--preemptible", 0.5)}
JOBS = ("--jobs", 400, "--arrival-rate", 6, "--gpus", "16:16:16", "--policy", "exact")


@pytest.mark.parametrize("loop", RUNS)
def test_a_loop_without_some_features_gives_the_schedule_of_the_one_with_all(loop, simulate, monkeypatch):
    module, calls = importlib.import_module(f"{credit.__name__}.{loop}"), []
    advance = module.advance
    monkeypatch.setattr(module, "advance", lambda *arguments: calls.append(1) or advance(*arguments))
    _, lean = simulate(*JOBS, *RUNS[loop])
    assert calls
    monkeypatch.setattr(credit, "LOOPS", dict.fromkeys(credit.LOOPS, "with_both"))
    assert simulate(*JOBS, *RUNS[loop])[1].equals(lean)


COMPILE = """
import sys
from numba.extending import is_jitted
from simulator._engine.credit import plain
from soroush_cs._support.jit import ahead, cache
cache.Cache.load_overload = cache.Cache.save_overload = lambda *arguments: None
ahead._compile(plain.advance)
for module in list(sys.modules.values()):
    for own in vars(module).values() if module.__name__.startswith("soroush_cs._scheduler") else ():
        if is_jitted(own) and own.signatures:
            print(own.py_func.__module__.removeprefix("soroush_cs._scheduler."))
"""


@pytest.mark.long
@pytest.mark.skipif(not internals.HAS_PIPELINES, reason="with this numba all code is kept")
def test_a_plain_run_compiles_nothing_for_the_queue_teams_limits_or_tiers():
    done = subprocess.run([sys.executable, "-c", COMPILE], capture_output=True, text=True, check=True)
    compiled = set(done.stdout.split())
    assert {"rounds", "claims"} <= compiled
    unused = {"tiers", "packing", "predictions", "teams.standings", "teams.lines", "teams.ledger", "teams.estimates"}
    assert compiled.isdisjoint(unused | {"backfill.order", "backfill.reservations", "backfill.credits"})
