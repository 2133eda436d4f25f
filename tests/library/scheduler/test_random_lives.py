"""Seeded random sequences of calls, beside a model that keeps its own books."""

import ast
import collections
import json
import os
import re

import numpy as np
import pytest

import soroush_cs as sc

TYPES = ["v100", "p100", "k80"]
PLACING = ("cores", "memory", "allowed_servers", "workers_per_pod")


class World:
    """Makes each call on a scheduler, and on a twin that is stored and restored at random moments."""

    def __init__(self, seed, has_teams):
        self.random = random = np.random.default_rng(seed)
        shapes = [self.new_shape(least=0 if index else 1) for index in range(random.integers(1, 6))]
        options = {"leeway": random.choice([0, 0.1, 0.5]), "restart_cost_s": random.choice([0, 60, 500])}
        options["reallocate_after_s"] = 1000 if seed % 5 == 0 else None
        self.limits, self.first_type, self.is_over = {}, shapes[0].gpu_type, False
        if has_teams:
            options |= {"teams": self.new_teams(), "half_life_s": 4000 if seed % 2 == 0 else None}
        given, allocator = shapes if seed % 7 else [], "exact" if seed % 4 else "aw"
        self.scheduler, self.twin = (sc.Scheduler(given, allocator, **options) for _ in range(2))
        self.jobs, self.running, self.preemptible = {}, {}, (0.85, 0.85, 0.85, 0.3, 0)[seed // 3 % 5]
        self.hit, self.at_risk = set(), set()  # A call since the last step has taken their seats, or may have.
        self.down, self.cordoned, self.others = set(), set(), {}
        self.now, self.submitted, self.stops = float(random.choice([0, 1.7e9])), 0, 0
        self.servers = [shape for shape in given for _ in range(shape.count)]
        if not given:
            self.add_servers(shapes)

    def new_shape(self, least=1):
        random = self.random
        sizes = [None, None] if random.random() < 0.3 else random.uniform([8, 60], [40, 400])
        return sc.Servers(
            str(random.choice(TYPES)), int(random.integers(least, 5)), 2 ** int(random.integers(4)), *sizes
        )

    def new_teams(self):
        """It sets `limits`: by team, its limit by GPU type and in all."""
        random = self.random
        typed = {self.first_type: int(random.integers(0, 9)), "all": int(random.integers(4, 17))}
        self.limits = {"a": typed, "a/x": {"all": int(random.integers(1, 9))}}
        below = {"a/x": {"limit": self.limits["a/x"], "order": "fifo"}, "a/y": {"quota": 0.5}}
        teams = {"a": {"limit": typed, "teams": below}, "b": {"weight": 3, "quota": {self.first_type: 0.5}}, "c": {}}
        return dict(sorted((teams | {f"new {n}": {} for n in range(random.integers(3))}).items(), key=self.shuffled))

    def shuffled(self, _):
        return self.random.random()

    @property
    def size(self):
        size = np.array([(s.gpus, s.cores or np.inf, s.memory or np.inf) for s in self.servers])
        for server, load in self.others.items():
            size[server] -= load.gpus, load.cores, load.memory
        return size

    def call(self, method, *arguments, **named):
        before = self.scheduler.accounts()
        try:
            result = getattr(self.scheduler, method)(*arguments, **named)
        except sc.InputError:
            return sc.InputError  # The twin is not called, so that any trace of the bad call sets the two apart.
        assert getattr(self.twin, method)(*arguments, **named) == result
        for kind, accounts in self.scheduler.accounts().items() if method != "step" else ():
            for name in accounts.keys() & before[kind].keys():  # Only time changes an account.
                same = accounts[name] == before[kind][name]
                assert same or np.allclose(accounts[name], before[kind][name], 1e-9, 1e-6), (method, name)
        return result

    def new_job(self):
        random, count, workers = self.random, len(self.servers), int(self.random.choice([1, 1, 1, 2, 3, 4, 8]))
        speeds = {name: random.choice([1, 2, random.uniform(1, 9)]) for name in TYPES if random.random() < 0.8}
        return {
            "throughputs": speeds,
            "workers": workers,
            "workers_per_pod": 2 if workers % 2 == 0 and random.random() < 0.3 else 1,
            "priority": random.choice([1, 1, 2, 8]),
            "cores": random.choice([0, 2, random.uniform(1, 12)]),
            "memory": random.uniform(0, 80),
            "preemptible": random.random() < self.preemptible,
            "time_limit_s": random.choice([None, 100, 1000, 20_000]),
            "kind": random.choice([None, "u/train", "u/eval", "v"]),
            "allowed_servers": random.choice(count, count // 2 + 1).tolist() if random.random() < 0.15 else None,
            "team": random.choice(["a", "a/x", "a/y", "b", "c", None]) if self.limits else None,
        }

    def any_of(self, things):
        return list(things)[self.random.integers(len(things))]

    def seat_on(self, servers):
        return sc.Seat(self.servers[servers[0]].gpu_type, tuple(servers))

    def submit(self):
        job = self.new_job()
        seat = self.random.choice(len(self.servers), job["workers"]).tolist() if self.random.random() < 0.2 else None
        seat = None if (job["team"] or "").startswith("a") else seat  # Then the limits hold at every moment.
        name, self.submitted = self.submitted if self.submitted % 2 else f"job {self.submitted}", self.submitted + 1
        if self.call("submit", name, **job, running_on=seat) is not sc.InputError:
            self.jobs[name] = job
            if seat:
                self.running[name] = self.seat_on(seat)

    def update(self):
        if self.jobs:
            name = self.any_of(self.jobs)
            changes = {key: value for key, value in self.new_job().items() if self.random.random() < 0.25}
            before = self.jobs[name]
            if name in self.running and not (before["preemptible"] and changes.get("preemptible", True)):
                changes = {key: changes[key] for key in changes.keys() & {"priority", "preemptible"}}  # It must fit.
            if self.call("update", name, **changes) is not sc.InputError:
                self.jobs[name] = before | changes
                self.at_risk |= {name} if before["preemptible"] else set()
                self.is_over |= "team" in changes

    def observe(self):
        """One job is seen not to run, or on GPUs that the plan may have given to others."""
        if not self.jobs:
            return
        name, server = self.any_of(self.jobs), int(self.random.integers(len(self.servers)))
        job = self.jobs[name]
        may_be_there = job["throughputs"].get(self.servers[server].gpu_type) and not job["allowed_servers"]
        pinned = [other for other in self.on(server) if not self.jobs[other]["preemptible"]]
        fits = (self.size[server] >= job["workers"] * np.array([1, job["cores"], job["memory"]])).all()
        seat = (
            [server] * job["workers"] if may_be_there and fits and not pinned and self.random.random() < 0.6 else None
        )
        if self.call("observe", {name: seat}) is not sc.InputError:
            self.running.pop(name, None)
            self.hit.discard(name)
            if seat:
                self.at_risk |= self.on(server)
                self.running[name], self.is_over = self.seat_on(seat), True

    def on(self, server):
        return {name for name, seat in self.running.items() if server in seat.servers}

    def add_servers(self, shapes=None):
        shapes, known = shapes or [self.new_shape(least=0)], len(self.servers)
        self.servers += [shape for shape in shapes for _ in range(shape.count)]
        assert self.call("add_servers", shapes) == list(range(known, len(self.servers)))

    def cordon(self):
        server, accepting = int(self.random.integers(len(self.servers))), self.random.random() < 0.6
        assert self.call("set_server", server, accepting=accepting) is None
        self.cordoned = self.cordoned - {server} if accepting else self.cordoned | {server}

    def load(self):
        server = int(self.random.integers(len(self.servers)))
        shape, part = self.servers[server], self.random.choice([0, 0, 0.3, 0.6])
        if all(self.jobs[name]["preemptible"] for name in self.on(server)):  # Or it could stay overfull.
            self.others[server] = sc.Load(int(part * shape.gpus), part * (shape.cores or 0), part * (shape.memory or 0))
            assert self.call("set_server", server, others=self.others[server]) is None
            self.at_risk |= self.on(server)

    def set_teams(self):
        if self.limits:
            assert self.call("set_teams", self.new_teams()) is None
            self.is_over = True

    def finish(self):
        if self.jobs:
            name = self.any_of(self.jobs)
            assert self.call("finish", name) is None
            del self.jobs[name]
            self.running.pop(name, None)
            self.hit.discard(name)

    def switch(self):
        server, up = int(self.random.integers(len(self.servers))), self.random.random() < 0.7
        assert self.call("set_server", server, up=up) is None
        self.down = self.down - {server} if up else self.down | {server}
        self.hit |= set() if up else self.on(server)

    def restore(self):
        state = json.loads(json.dumps(self.twin.to_dict(), allow_nan=False))
        self.twin = sc.Scheduler.from_dict(state)
        assert self.twin.to_dict() == state == self.scheduler.to_dict()

    def step(self):
        self.now += self.random.choice([0, 7.3, 120, 360, 360, 360, 5000])
        plan = self.call("step", self.now)
        assert len(set(plan.stop)) == len(plan.stop)
        assert self.hit <= set(plan.stop) <= set(self.running)
        for name in set(plan.stop) - self.hit - self.at_risk:
            assert self.jobs[name]["preemptible"]
            assert self.cordoned.isdisjoint(self.running[name].servers)
            assert plan.running.get(name) != self.running[name]
        for name in plan.start:
            job, seat = self.jobs[name], plan.running[name]
            assert self.cordoned.isdisjoint(seat.servers)
            assert self.room(job["team"], seat.gpu_type, plan.running) >= 0
        kept = {name: seat for name, seat in self.running.items() if name not in plan.stop}
        assert not set(plan.start) & set(kept)
        self.running, self.hit, self.at_risk = kept | {name: plan.running[name] for name in plan.start}, set(), set()
        assert self.running == plan.running
        assert self.now < plan.next_round_s < self.now + 370
        self.stops += len(plan.stop)
        self.check_servers()
        for name in self.to_check():
            self.check_status(name, self.call("status", name))

    def to_check(self):
        return self.jobs

    def types_with_room(self, name, beside):
        """Those whose servers could hold the job beside these running jobs."""
        free, job = self.size, self.jobs[name]
        free[list(self.down | self.cordoned), 0] = 0
        for other in beside:
            needs = [1, self.jobs[other]["cores"], self.jobs[other]["memory"]]
            np.subtract.at(free, list(self.running[other].servers), needs)
        with np.errstate(divide="ignore"):
            room = np.floor(np.maximum(free, 1e-12) / [1, job["cores"], job["memory"]]).min(axis=1)
        room -= room % job["workers_per_pod"]
        totals = collections.Counter()
        for server in set(job["allowed_servers"] or range(len(room))):
            totals[self.servers[server].gpu_type] += room[server]
        return [gpu_type for gpu_type in job["throughputs"] if totals[gpu_type] >= job["workers"]]

    def check_status(self, name, status):
        """Each thing that a reason says is checked on our own books."""
        job, runs = self.jobs[name], name in self.running
        assert (status.expected_start_s is None) == runs == status.reason.startswith(("It runs", "It has no share on"))
        if runs:
            return
        assert status.expected_start_s >= self.now

        def allows(gpu_type, seats):
            return self.room(job["team"], gpu_type, seats) >= job["workers"]

        pinned = [
            other
            for other, seat in self.running.items()
            if not (self.jobs[other]["preemptible"] and self.cordoned.isdisjoint(seat.servers))
        ]
        could_start = any(allows(gpu_type, self.running) for gpu_type in self.types_with_room(name, self.running))
        usable = set(self.scheduler.fitting_types(job["workers"], **{key: job[key] for key in PLACING}))
        usable &= job["throughputs"].keys()
        facts = {
            "wider than the limit": not any(allows(gpu_type, {}) for gpu_type in usable),
            "has no room for it now": not any(allows(gpu_type, self.running) for gpu_type in usable),
            "servers are down": not self.types_with_room(name, ()),
            "cannot be preempted leave it no room": not self.types_with_room(name, pinned),
            "held by jobs that cannot be preempted": not self.types_with_room(name, pinned),
            "o idle GPUs can hold it": not could_start,
            "about as far behind": len(self.running) > len(pinned),
            "Idle GPUs could hold it": could_start,
            "leaves idle GPUs alone": could_start and len(usable) > 1,
            "more than its share": status.owed < 0,
            "had its part of the rest": status.owed < 0 < status.promised - status.received,
            "It is behind": status.owed >= 0,
            "Its team has all of its share": bool(self.limits),
            "Other teams' quotas": bool(self.limits) and not any(status.fractions.values()),
        }
        said = [words for words in facts if words in status.reason]
        assert said, status.reason
        assert all(map(facts.get, said)), (name, status.reason)
        assert not could_start or (not job["preemptible"] and "dle GPUs" in status.reason), (
            f"{name} waits beside idle GPUs"
        )
        if reserver := re.search("reserved for job (.*), which", status.reason):
            assert "It has a reservation" in self.scheduler.status(ast.literal_eval(reserver[1])).reason

    def room(self, team, gpu_type, seats):
        """What the limits above the team leave on this type, beside these seats."""
        left = [np.inf]
        for limited, limit in self.limits.items():
            inside = [seat for name, seat in seats.items() if (self.jobs[name]["team"] or "").startswith(limited)]
            for key in limit.keys() & {gpu_type, "all"} if (team or "").startswith(limited) else ():
                left.append(limit[key] - sum(len(seat.servers) for seat in inside if key in ("all", seat.gpu_type)))
        return min(left)

    def check_servers(self):
        free = self.size
        free[list(self.down), 0] = 0
        for name, seat in self.running.items():
            job = self.jobs[name]
            assert len(seat.servers) == job["workers"]
            assert {self.servers[server].gpu_type for server in seat.servers} == {seat.gpu_type}
            assert job["throughputs"][seat.gpu_type]
            assert self.is_over or self.room(job["team"], seat.gpu_type, self.running) >= 0
            assert not any(count % job["workers_per_pod"] for count in collections.Counter(seat.servers).values())
            assert set(seat.servers) <= set(job["allowed_servers"] or seat.servers)
            np.subtract.at(free, list(seat.servers), [1, job["cores"], job["memory"]])
        assert (free > -1e-6).all()


@pytest.mark.parametrize(
    ("seed", "has_teams"),  # In 101, a job waits for a faster type than one that has room and is not its cheapest.
    [(seed, seed % 3 == 0) for seed in sorted({*range(int(os.environ.get("SOROUSH_CS_CASES", 48))), 101})],
)
@pytest.mark.long
def test_nothing_is_overfilled_no_job_is_lost_and_a_restored_scheduler_goes_on_the_same(seed, has_teams):
    world = World(seed, has_teams)
    often = {world.submit: 38, world.finish: 20, world.switch: 6, world.restore: 4, world.step: 32}
    if seed % 4 != 3:  # Otherwise nothing can put a team over its limit, and that is checked at every step.
        often |= {world.update: 8, world.observe: 6, world.cordon: 3, world.load: 4}
        often |= {world.add_servers: 0.5, world.set_teams: 1}
    for action in world.random.choice(list(often), 500, p=np.divide(list(often.values()), sum(often.values()))):
        action()
    assert world.stops or world.preemptible < 0.5

    for server in range(len(world.servers)):
        world.call("set_server", server, up=True, accepting=True, others=sc.Load())
    world.down, world.cordoned, world.others = set(), set(), {}
    for _ in range(3 * len(world.jobs)):  # Every job gets its turn in the end.
        world.step()
        for name in list(world.running):
            world.call("finish", name)
            del world.jobs[name], world.running[name]
    assert all("wider than the limit" in world.scheduler.status(name).reason for name in world.jobs)


class Crowd(World):
    """So many jobs that shares are estimated, and that those at the end of the queue rest."""

    def new_teams(self):
        self.limits = {"a": {"all": int(self.random.integers(8, 17))}}
        return {"a": {"limit": self.limits["a"], "teams": {"a/x": {}, "a/y": {}}}, "b": {"weight": 3}, "c": {}}

    def to_check(self):
        return [self.any_of(self.jobs) for _ in range(6)]


@pytest.mark.parametrize("seed", range(1, 1 + int(os.environ.get("SOROUSH_CS_CASES", 48)) // 8))
@pytest.mark.long
def test_all_of_that_holds_in_a_long_queue(seed):
    world, resting = Crowd(seed, has_teams=seed % 3 != 0), 0
    world.preemptible = 1
    world.add_servers([sc.Servers(name, 6, 8, 64, 600) for name in TYPES])
    for _ in range(600):
        world.submit()
    often = {world.submit: 10, world.finish: 10, world.restore: 3, world.step: 70, world.update: 2, world.observe: 2}
    often |= {world.switch: 1, world.cordon: 0.5, world.set_teams: 0.5}
    for action in world.random.choice(list(often), 300, p=np.divide(list(often.values()), sum(often.values()))):
        action()
        resting += bool(world.scheduler._roster.board.clock["has_resting"][0])
    assert resting > 30
