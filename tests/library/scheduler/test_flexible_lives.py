"""Seeded random sequences of calls with jobs that are elastic, learn their speeds, or mind being spread."""

import collections
import json
import os

import numpy as np
import pytest

import soroush_cs as sc

TYPES = ("a", "b", "c")
TEAMS = {"x": {"limit": {"a": 6, "all": 10}, "teams": {"x/1": {"limit": 5}}}, "y": {"quota": 2}}
RULES = {
    "qos": {"capped": {"gpus_per_user": 4}},
    "partitions": {"low": {"tier": 1, "preempt": "requeue"}, "high": {"tier": 2}},
}


class World:
    """Makes each call on a scheduler, and on a twin that is stored and restored at random moments."""

    def __init__(self, seed):
        self.random, self.seed = np.random.default_rng(seed), seed
        self.has_teams, self.has_rules, self.is_over = seed % 3 == 1, seed % 4 == 2, False
        shapes = [self.new_shape(name) for name in TYPES[: 1 + seed % 3]]
        options = {"teams": TEAMS} if self.has_teams else {}
        options |= {"rules": RULES if self.has_rules else None, "restart_cost_s": (0, 100)[seed % 2]}
        self.scheduler, self.twin = (sc.Scheduler(shapes, "aw" if seed % 7 == 6 else "exact", **options) for _ in "12")
        self.servers, self.down = [shape for shape in shapes for _ in range(shape.count)], set()
        self.jobs, self.running, self.may_stop, self.now, self.count = {}, {}, set(), 0.0, 0

    def new_shape(self, name):
        count, gpus = int(self.random.integers(1, 4)), int(self.random.choice([2, 4, 8]))
        return sc.Servers(name, count, gpus, 6 * gpus, partitions=("low", "high") * self.has_rules)

    def pick(self, things):
        return list(things)[self.random.integers(len(things))]

    def call(self, method, *arguments, **named):
        try:
            result = getattr(self.scheduler, method)(*arguments, **named)
        except sc.InputError:
            return sc.InputError
        assert getattr(self.twin, method)(*arguments, **named) == result
        return result

    def new_speeds(self):
        random = self.random
        sizes = tuple(sorted(random.choice([1, 2, 3, 4, 8], self.pick([1, 2, 4]), replace=False).tolist()))
        table = {
            name: {size: random.uniform(1, 3) * size**0.8 for size in sizes} for name in TYPES if random.random() < 0.8
        }
        return {"throughputs": self.pick([table, table, None, dict.fromkeys(table)]), "workers": sizes}

    def submit(self):
        job = self.new_speeds() | {
            "cores": self.pick([0, 2, 9]),
            "priority": self.pick([1, 1, 3]),
            "preemptible": self.random.random() < (1, 1, 0.8, 0.3, 0.8)[self.seed % 5],
            "spread_speed": self.pick([1, 0.5, {"a": 0.8}]),
            "restart_cost_s": self.pick([None, 0, 500]),
            "kind": self.pick([None, "k", "l"]),
            "time_limit_s": self.pick([None, 2000]),
            "team": self.pick(["x", "x/1", "y", None]) if self.has_teams else None,
            "allowed_servers": self.pick([None] * 5 + [range(0, len(self.servers), 2)]),
        }
        if self.has_rules:
            job |= {"qos": self.pick(["capped", None]), "user": "u", "partition": self.pick(["low", "low", "high"])}
        self.count += 1
        if self.call("submit", self.count, **job) is not sc.InputError:
            self.jobs[self.count] = job

    def update(self):
        if stoppable := [name for name, job in self.jobs.items() if job["preemptible"]]:
            name, changes = self.pick(stoppable), self.pick([self.new_speeds(), {"spread_speed": self.pick([1, 0.3])}])
            if self.call("update", name, **changes) is not sc.InputError:
                self.jobs[name] |= changes

    def observe(self):
        if self.running:
            name = self.pick(self.running)
            smaller = self.running[name].servers[: self.jobs[name]["workers"][0]]
            if self.jobs[name]["preemptible"] and self.call("observe", {name: smaller}) is not sc.InputError:
                self.running[name] = sc.Seat(self.running[name].gpu_type, smaller)

    def finish(self):
        if self.jobs:
            name = self.pick(self.jobs)
            assert self.call("finish", name) is None
            del self.jobs[name]
            self.running.pop(name, None)

    def report(self):
        for name, seat in self.running.items():
            if self.random.random() < 0.6:
                self.call("report", name, len(seat.servers) * self.random.lognormal(0, self.pick([0.1, 0.1, 8])))

    def switch(self):
        server, up = self.pick(range(len(self.servers))), self.random.random() < 0.7
        self.call("set_server", server, up=up)
        self.down = self.down - {server} if up else self.down | {server}
        self.may_stop |= {name for name, seat in self.running.items() if server in seat.servers and not up}

    def add_servers(self):
        shape = self.new_shape(self.pick(TYPES))
        self.servers += [shape] * len(self.call("add_servers", [shape]))

    def restore(self):
        state = json.loads(json.dumps(self.twin.to_dict(), allow_nan=False))
        self.twin = sc.Scheduler.from_dict(state)
        assert self.twin.to_dict() == state == self.scheduler.to_dict()

    def step(self):
        self.now += self.pick([0, 30, 360, 360, 360, 3000])
        plan = self.call("step", self.now)
        for name in set(plan.stop) - self.may_stop:
            assert self.jobs[name]["preemptible"] or self.jobs[name].get("partition") == "low"
        kept = {name: seat for name, seat in self.running.items() if name not in plan.stop}
        assert not kept.keys() & plan.start
        self.running, self.may_stop = kept | {name: plan.running[name] for name in plan.start}, set()
        assert self.running == plan.running
        self.check_seats()
        for name in self.jobs:
            status = self.call("status", name)
            assert np.isfinite([status.promised, status.received, status.owed, status.share]).all()

    def check_seats(self):
        free, held = np.array([(one.gpus, one.cores) for one in self.servers]), collections.Counter()
        for name, seat in self.running.items():
            job, size = self.jobs[name], len(seat.servers)
            assert size in job["workers"]
            assert job["throughputs"] is None or seat.gpu_type in job["throughputs"]
            assert {self.servers[server].gpu_type for server in seat.servers} == {seat.gpu_type}
            assert set(seat.servers) <= set(job["allowed_servers"] or seat.servers) - self.down
            np.subtract.at(free, list(seat.servers), [1, job["cores"]])
            in_x = (job["team"] or "").startswith("x")
            held.update({"x": size * in_x, "a": size * (in_x and seat.gpu_type == "a")})
            held.update({"x/1": size * (job["team"] == "x/1"), "capped": size * bool(job.get("qos"))})
        assert (free >= 0).all()
        assert held <= collections.Counter({"x": 10, "a": 6, "x/1": 5, "capped": 4})


@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("SOROUSH_CS_CASES", 20))))
def test_nothing_is_overfilled_no_job_is_lost_and_a_restored_scheduler_goes_on_the_same(seed):
    world = World(seed)
    often = {world.submit: 25, world.finish: 17, world.step: 35, world.report: 15, world.restore: 5}
    often |= {world.update: 5, world.observe: 3, world.switch: 3, world.add_servers: 0.5}
    for action in world.random.choice(list(often), 400, p=np.divide(list(often.values()), sum(often.values()))):
        action()
    for server in world.down:
        world.call("set_server", server, up=True)
    world.down = set()
    for _ in range(4 * len(world.jobs) + 10):  # Every job gets its turn in the end.
        world.step()
        for name in list(world.running):
            world.call("finish", name)
            del world.jobs[name], world.running[name]
    assert all("wider than" in world.scheduler.status(name).reason for name in world.jobs)
