"""A bad call names its fault and changes nothing."""

import copy
import json
import math
import re

import numpy as np
import pytest

import soroush_cs as sc

SERVERS = [sc.Servers("v100", 2, 2, cores=8, memory=64), sc.Servers("k80", 1, 4)]
V100 = {"v100": 1}


@pytest.fixture
def scheduler():
    scheduler = sc.Scheduler(SERVERS)
    scheduler.submit("a", {"v100": 2, "k80": 1}, workers=2, cores=3, running_on=[0, 0], preemptible=False)
    for job in range(4):
        scheduler.submit(job, {"v100": 3, "k80": 1 + job}, workers=2, allowed_servers=[0, 2] if job else None)
    scheduler.set_server(1, up=False)
    scheduler.set_server(0, accepting=False, others=sc.Load(cores=1))
    scheduler.step(1000)
    return scheduler


CALLS = {
    "job 'a' has already been submitted": lambda s: s.submit("a", V100),
    "there is no job 'z'": lambda s: s.finish("z"),
    "there is no job 9": lambda s: s.status(9),
    "id must be text or a whole number, not (1, 2)": lambda s: s.submit((1, 2), V100),
    "id must be text or a whole number, not True": lambda s: s.finish(True),
    "no throughput on any of the cluster's GPU types, which are v100, k80": lambda s: s.submit("z", {"V100": 1}),
    "fits nowhere: no GPU type that it runs on has servers that could hold 5 workers": lambda s: s.submit("z", V100, 5),
    "could hold 3 workers with 5 cores": lambda s: s.submit("z", V100, workers=3, cores=5),
    "has allowed servers that could hold": lambda s: s.submit("z", V100, allowed_servers=[]),
    "job 'z': throughput on 'k80' must be a finite number": lambda s: s.submit("z", {"k80": math.nan}),
    "job 'z': throughput on 'k80' must be 0, or from": lambda s: s.submit("z", {"k80": 1e-200}),
    "job 'z': throughputs must be a mapping": lambda s: s.submit("z", [1, 2]),
    "workers must be a whole number": lambda s: s.submit("z", V100, workers=1.5),
    "priority must be a finite number above 0": lambda s: s.submit("z", V100, priority=0),
    "priority must be from": lambda s: s.submit("z", V100, priority=1e200),
    "memory must be a finite number": lambda s: s.submit("z", V100, memory=-1),
    "team must be a name": lambda s: s.submit("z", V100, team=3),
    "preemptible must be True or False, not 'no'": lambda s: s.submit("z", V100, preemptible="no"),
    "allowed_servers: there is no server -1": lambda s: s.submit("z", V100, allowed_servers=[-1]),
    "running_on must be a list": lambda s: s.submit("z", V100, running_on=0),
    "a server for each of its 2 workers": lambda s: s.submit("z", V100, workers=2, running_on=[0]),
    "must all have one GPU type": lambda s: s.submit("z", V100, workers=2, running_on=[0, 2]),
    "running_on: it has no throughput on 'k80'": lambda s: s.submit("z", V100, running_on=[2]),
    "server 1 is down": lambda s: s.submit("z", V100, running_on=[1]),
    "server 0 is not among its allowed": lambda s: s.submit("z", V100, running_on=[0], allowed_servers=[1]),
    "no room for it": lambda s: s.submit("z", V100, running_on=[0]),
    "there is no server 3; they are numbered from 0 to 2": lambda s: s.set_server(3, up=False),
    "up must be True or False": lambda s: s.set_server(0, up=None),
    "accepting must be True or False, not 0": lambda s: s.set_server(1, up=True, accepting=0),
    "others must be a Load, not 1": lambda s: s.set_server(1, up=True, others=1),
    "cores is 9, but server 1 has only 8": lambda s: s.set_server(1, up=True, others=sc.Load(cores=9)),
    "a load's gpus must be a whole number": lambda s: s.set_server(1, others=sc.Load(gpus=0.5)),
    "a load's memory must be a finite number": lambda s: s.set_server(1, others=sc.Load(memory=-1)),
    "list of Servers": lambda s: s.add_servers([sc.Servers("h100", 1, 8), "a100"]),
    "workers_per_pod must be a whole number that divides 4": lambda s: s.submit("z", V100, 4, workers_per_pod=3),
    "could hold 4 workers in pods of 4": lambda s: s.submit("z", V100, 4, workers_per_pod=4),
    "there is no job 'y'": lambda s: s.update("y", priority=2),
    "update has the unknown key 'speed'": lambda s: s.update(0, priority=2, speed=3),
    "job 0: priority must be a finite number above 0": lambda s: s.update(0, workers=1, priority=-1),
    "job 0 fits nowhere": lambda s: s.update(0, priority=2, workers=9),
    "runs and cannot be preempted, so new workers need running_on": lambda s: s.update("a", workers=1),
    "job 0: running_on: server 1 is down": lambda s: s.update(0, priority=2, running_on=[1, 1]),
    "observe: seats must be a mapping": lambda s: s.observe(["a"]),
    "there is no job 'x'": lambda s: s.observe({"a": None, "x": None}),
    "observe: job 0 must name a server for each": lambda s: s.observe({"a": None, 0: [2]}),
    "server 2 has no room for 6 workers": lambda s: s.observe(dict.fromkeys(range(3), (2, 2))),
    "h100": lambda s: s.set_teams({"x": {"limit": {"h100": 1}}}),
    "rank takes a list": lambda s: s.rank("a"),
    "there is no team 'x'": lambda s: s.set_accounts({"jobs": {0: (9, 9, 0)}, "teams": {"x": (0, 0, 0)}}),
    "job 1: promised, received and owed do not agree": lambda s: s.set_accounts({"jobs": {0: (9, 9, 0), 1: (1, 1, 5)}}),
    "job 0 must be three finite numbers": lambda s: s.set_accounts({"jobs": {0: (1, math.nan, 0)}}),
    "time cannot run backwards": lambda s: s.step(999),
    "now_s must be a finite number": lambda s: s.step(math.inf),
    "now_s must be in seconds": lambda s: s.step(1.7e18),
}


@pytest.mark.parametrize("message", CALLS)
def test_a_bad_call(scheduler, message):
    before = scheduler.to_dict()
    with pytest.raises(sc.InputError, match=re.escape(message)):
        CALLS[message](scheduler)
    assert scheduler.to_dict() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"servers": [sc.Servers("v100", 10**8, 1)]}, "at most 10,000,000 servers"),
        ({"servers": {"v100": 4}}, "list of Servers"),
        ({"allocator": "best"}, "unknown allocator"),
        ({"bins": 4}, "exact has no option 'bins'"),
        ({"round_s": 0}, "round_s must be"),
        ({"leeway": 10}, "leeway must be from 0 to 1"),
        ({"restart_cost_s": -1}, "restart_cost_s must be"),
        ({"half_life_s": 60}, "half_life_s needs teams"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(sc.InputError, match=message):
        sc.Scheduler(**{"servers": SERVERS} | arguments)


def places(value, path=()):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from places(inner, (*path, key))


def damaged(state, path, value):
    inner = state = copy.deepcopy(state)
    for key in path[:-1]:
        inner = inner[key]
    if value == "gone":
        del inner[path[-1]]
    else:
        inner[path[-1]] = value
    return state


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("version",), 3, "its version is 3, and this release reads versions 1 and 2"),
        (("jobs",), "gone", "it has no 'jobs'"),
        (("jobs", 1, "id"), "a", "job 'a' has already been submitted"),
        (("jobs", 1, "running_on"), [0, 0], "no room"),
        (("jobs", 1, "owed"), math.nan, "job 0: owed must be a finite number"),
        (("jobs", 1, "fractions"), [1, 1], "at most 1"),
        (("jobs", 4), "gone", "must be a whole number from 0 to"),
        (("clock", "now"), 5, "out of order"),
        (("jobs", 1, "charged_speed"), 1e9, "none of its speeds"),
        (("jobs", 1, "owed"), 1e9, "do not agree"),
        (("jobs", 1, "owed"), -1e9, "do not agree"),
        (("jobs", 1, "promised"), 1e12, "do not agree"),
        (("pauses", 0, "paused_at"), 1e12, "later than the clock's"),
        (("down",), [0, 1], "server 0 is down"),
        (("not_accepting",), [3], "not_accepting: there is no server 3"),
        (("others",), [[2, 5, 0, 0]], "gpus is 5, but server 2 has only 4"),
        (("left",), [["z", [0]]], "there is no job 'z'"),
    ],
)
def test_a_damaged_state_is_named(scheduler, path, value, message):
    with pytest.raises(sc.InputError, match=f"state is damaged: .*{re.escape(message)}"):
        sc.Scheduler.from_dict(damaged(scheduler.to_dict(), path, value))


@pytest.mark.parametrize("value", ["gone", None, -1, 10**6, 1e308, math.nan, "text", [], {}, [[]], True], ids=str)
@pytest.mark.long
def test_any_damage_is_refused_or_leaves_a_scheduler_that_works(scheduler, value):
    state, refused = scheduler.to_dict(), 0
    for path in places(state):
        try:
            restored = sc.Scheduler.from_dict(damaged(state, path, value))
        except sc.InputError:
            refused += 1
            continue
        restored.submit("new", {"k80": 1})
        now, servers = restored.to_dict()["clock"]["now"], restored.to_dict()["servers"]
        gpus = np.repeat([entry["gpus"] for entry in servers], [entry["count"] for entry in servers])
        for index in range(4):
            seats = [server for seat in restored.step(now + 360 * index).running.values() for server in seat.servers]
            assert (np.bincount(seats, minlength=len(gpus)) <= gpus).all(), path
        assert json.dumps(restored.to_dict(), allow_nan=False), path
    assert refused > 100


@pytest.mark.parametrize("state", [None, [], "text", {}])
def test_what_is_no_state_at_all(state):
    with pytest.raises(sc.InputError, match="state is damaged"):
        sc.Scheduler.from_dict(state)
