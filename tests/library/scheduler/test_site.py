"""Partitions, tiers, QOS, features, GPU memory and nodes with two GPU types, in the `Scheduler`."""

import collections
import json
import os

import numpy as np
import pytest

import soroush_cs as sc

CONDO = {"partitions": {"condo": {"tier": 10}, "scavenger": {"preempt": "requeue"}, "gpu": {}}}
SPEED = {"a100": 1}


def condo_site(preempt="requeue"):
    servers = [
        sc.Servers("a100", 1, 4, partitions=["condo", "scavenger"]),
        sc.Servers("a100", 1, 4, partitions=["gpu"]),
    ]
    return sc.Scheduler(servers, rules={"partitions": CONDO["partitions"] | {"scavenger": {"preempt": preempt}}})


def gpus_by(scheduler, key):
    totals = collections.Counter()
    for job, fractions in scheduler.fair_shares().items():
        totals[key(job)] += sum(fractions.values())
    return pytest.approx(dict(totals), abs=1e-6)


@pytest.mark.parametrize("owner_checkpoints", [False, True])
@pytest.mark.parametrize("checkpoints", [False, True])
def test_an_owner_takes_its_gpus_at_once_from_the_youngest_scavengers(checkpoints, owner_checkpoints):
    scheduler = condo_site()
    for number in range(4):
        scheduler.submit(number, SPEED, partition="scavenger", preemptible=checkpoints)
        assert scheduler.step(number).running[number].servers == (0,)
    scheduler.submit("owner", SPEED, workers=2, partition="condo", preemptible=owner_checkpoints)
    plan = scheduler.step(10)
    assert (plan.start, plan.stop, plan.cancel) == (["owner"], [2, 3], [])
    assert all("owner" in scheduler.step(now).running for now in range(360, 36_000, 360))
    scheduler.finish("owner")
    assert len(scheduler.step(36_001).running) == 4


@pytest.mark.parametrize("checkpoints", [False, True])
@pytest.mark.parametrize("now", [10, 360])
def test_a_cancelled_job_is_forgotten(checkpoints, now):
    scheduler = condo_site("cancel")
    scheduler.submit("guest", SPEED, workers=4, partition="scavenger", preemptible=checkpoints)
    scheduler.step(0)
    scheduler.submit("owner", SPEED, partition="condo")
    plan = scheduler.step(now)
    assert (plan.start, plan.stop, plan.cancel) == (["owner"], ["guest"], ["guest"])
    with pytest.raises(sc.InputError, match="no job 'guest'"):
        scheduler.status("guest")
    scheduler.finish("owner")
    assert not scheduler.step(400).running


def test_nobody_is_preempted_without_that_rule_or_in_vain():
    scheduler = condo_site(None)
    scheduler.submit("guest", SPEED, workers=4, partition="scavenger", preemptible=False)
    scheduler.step(0)
    scheduler.submit("owner", SPEED, partition="condo", preemptible=False)
    assert list(scheduler.step(360).running) == ["guest"]

    scheduler = condo_site()
    scheduler.submit("first", SPEED, workers=2, partition="condo", preemptible=False)
    scheduler.submit("guest", SPEED, workers=2, partition="scavenger", preemptible=False)
    scheduler.step(0)
    scheduler.submit("wide", SPEED, workers=4, partition="condo", preemptible=False)
    assert not scheduler.step(360).stop
    scheduler.finish("first")
    assert scheduler.step(400).stop == ["guest"]
    assert "higher tier took its GPUs" in scheduler.status("guest").reason


def test_a_job_that_starts_again_is_planned_with_all_of_its_time():
    scheduler = condo_site()
    scheduler.submit("guest", SPEED, workers=4, partition="scavenger", preemptible=False, time_limit_s=1000)
    scheduler.step(0)
    scheduler.submit("owner", SPEED, partition="condo", preemptible=False)
    scheduler.step(900)
    scheduler.finish("owner")
    scheduler.step(1000)
    scheduler.submit("next", SPEED, partition="scavenger", preemptible=False)
    scheduler.step(1000)
    assert scheduler.status("next").expected_start_s == 2000


def test_each_partition_has_a_reservation_of_its_own():
    scheduler = condo_site()
    for partition in ("condo", "gpu"):
        for name, workers, limit_s in (("runs", 2, 1000), ("wide", 4, 100), ("long", 2, 9000)):
            job = {"partition": partition, "preemptible": False, "time_limit_s": limit_s, "kind": name}
            scheduler.submit(f"{partition} {name}", SPEED, workers, **job)
            plan = scheduler.step(0)
    assert set(plan.running) == {"condo runs", "gpu runs"}
    assert "reserved for job 'gpu wide'" in scheduler.status("gpu long").reason


def test_a_job_does_not_wait_for_idle_gpus_of_another_partition():
    servers = [sc.Servers("h100", 1, 1, partitions=[name]) for name in ("condo", "gpu")] + [sc.Servers("v100", 1, 1)]
    scheduler = sc.Scheduler(servers, rules=CONDO)
    for job, limit_s in (("long", 1e6), ("short", 1000)):
        scheduler.submit(job, {"h100": 3, "v100": 1}, partition="gpu", preemptible=False, time_limit_s=limit_s)
        plan = scheduler.step(0)
    assert plan.running["short"].gpu_type == "v100"


@pytest.mark.parametrize("allocator", ["exact", "aw", "eb"])
def test_a_higher_tier_or_qos_is_served_first_and_the_rest_is_shared(allocator):
    rules = {"partitions": {"high": {"tier": 2}, "low": {}}, "qos": {"urgent": {"priority": 5}}}
    scheduler = sc.Scheduler([sc.Servers("a100", 1, 4)], allocator, rules=rules)
    for job in range(8):
        scheduler.submit(job, SPEED, partition="high" if job > 5 else "low", qos="urgent" if job == 5 else None)
    for now in range(0, 36_000, 360):
        assert {5, 6, 7} < set(scheduler.step(now).running)
    assert [scheduler.status(job).fractions["a100"] for job in range(8)] == pytest.approx([0.2] * 5 + [1] * 3, abs=0.02)
    assert scheduler.rank(range(8))[2] == 5


def test_caps_cut_across_teams_and_the_allocation_knows_them():
    rules = {"qos": {"normal": {"gpus_per_user": 2}, "big": {"gpus": 3}}}
    scheduler = sc.Scheduler([sc.Servers("a100", 2, 8)], teams={"a": {}, "b": {}}, rules=rules)
    for team in "ab":
        for number in range(6):
            scheduler.submit(f"ann {team} {number}", SPEED, team=team, user="ann", qos="normal")
            scheduler.submit(f"big {team} {number}", SPEED, team=team, user=f"u{number}", qos="big")
            scheduler.submit(f"free {team} {number}", SPEED, team=team, user="bo")
    for now in range(0, 36_000, 360):
        held = collections.Counter(job.split()[0] for job in scheduler.step(now).running)
        assert (held["ann"] <= 2, held["big"] <= 3, held.total()) == (True, True, 16)
    assert gpus_by(scheduler, lambda job: job.split()[0]) == {"ann": 2, "big": 3, "free": 11}


@pytest.mark.parametrize("preemptible", [False, True])
@pytest.mark.parametrize(
    ("cap", "most", "said"),
    [
        ({"gpus_per_user": 5}, {"ann": 2, "bo": 2}, "GPUs of user"),
        ({"jobs_per_user": 3}, {"ann": 3, "bo": 3}, "jobs of user"),
        ({"gpus_per_team": 8}, 4, "GPUs of team 'lab'"),
        ({"gpus": {"a100": 2, "v100": 4}}, 3, "GPUs of all its jobs"),
    ],
)
def test_each_kind_of_cap(cap, most, said, preemptible):
    scheduler = sc.Scheduler([sc.Servers("a100", 2, 8), sc.Servers("v100", 2, 8)], rules={"qos": {"q": cap}})
    jobs = [(user, number) for user in ("ann", "bo") for number in range(6)]
    for user, number in jobs:
        owner = {"user": user, "team": f"lab/{user}", "qos": "q", "preemptible": preemptible}
        scheduler.submit(f"{user} {number}", {"a100": 1, "v100": 1}, 2, **owner)
    running = scheduler.step(0).running
    by_user = collections.Counter(job.split()[0] for job in running)
    assert (by_user if isinstance(most, dict) else by_user.total()) == most
    waiting = next(job for job in scheduler.fair_shares() if job not in running)
    assert f"cap of QOS 'q' on the {said}" in scheduler.status(waiting).reason
    assert gpus_by(scheduler, lambda job: "all") == {"all": len(running)}  # Only what whole jobs can fill.


def test_a_partitions_qos_overrides_the_same_cap_of_the_job():
    rules = {"partitions": {"p": {"qos": "wide"}}, "qos": {"wide": {"gpus_per_user": 4}, "own": {"gpus_per_user": 1}}}
    scheduler = sc.Scheduler([sc.Servers("a100", 1, 8)], rules=rules)
    for job in range(8):
        scheduler.submit(job, SPEED, partition="p", qos="own", user="ann")
    assert len(scheduler.step(0).running) == 4
    scheduler.set_rules(rules | {"partitions": {"p": {}}})
    assert len(scheduler.step(360).running) == 1


def test_use_in_one_tier_does_not_count_in_another():
    """The owners of a condo still get their half of what all share."""
    scheduler = condo_site()
    scheduler.set_teams({"owners": {}, "others": {}})
    scheduler.submit("own", SPEED, 4, team="owners", partition="condo", preemptible=False)
    for job in range(400):
        scheduler.submit(job, SPEED, team=("owners", "others")[job % 2], partition="gpu", preemptible=False)
    started = []
    for hour in range(40):
        started += (shared := [job for job in scheduler.step(3600 * hour).running if job != "own"])
        for job in shared:
            scheduler.finish(job)
    assert np.mean([job % 2 for job in started]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("asked", "servers"),
    [
        ({"constraint": "ib"}, {1, 2}),
        ({"constraint": "ib&big"}, {2}),
        ({"constraint": "old|big"}, {0, 2}),
        ({"constraint": "ib&(old|big)"}, {2}),
        ({"gpu_memory": 60}, {2}),
        ({"gpu_memory": 40, "allowed_servers": [0, 1]}, {1}),
    ],
)
def test_features_and_gpu_memory(asked, servers):
    shapes = ((16, ["old"]), (40, ["ib"]), (80, ["ib", "big"]))
    scheduler = sc.Scheduler([sc.Servers("a100", 1, 1, gpu_memory=size, features=names) for size, names in shapes])
    for job in range(3):
        scheduler.submit(job, SPEED, **asked)
    assert {seat.servers[0] for seat in scheduler.step(0).running.values()} == servers
    assert gpus_by(scheduler, lambda job: "all") == {"all": len(servers)}


def test_two_gpu_types_share_their_nodes_cores():
    node = [sc.Servers(name, 1, gpus, cores=30, node_label="m") for name, gpus in (("a100", 3), ("1g.10gb", 7))]
    scheduler = sc.Scheduler(node)
    scheduler.submit("whole", SPEED, workers=3, cores=8, preemptible=False)
    assert scheduler.step(0).start == ["whole"]
    for job in range(7):
        scheduler.submit(job, {"1g.10gb": 1}, cores=2)
    assert len(scheduler.step(360).start) == 3
    assert sum(scheduler.status(job).fractions["1g.10gb"] for job in range(7)) == pytest.approx(3)
    scheduler.finish("whole")
    assert len(scheduler.step(361).running) == 7
    shares = sc.allocate(sc.cluster_problem([[1, 0], [0, 1]], [3, 7], [1, 1], node, cores=[10, 30 / 7])).rates
    assert shares.sum() == pytest.approx(1)


def test_a_job_keeps_off_a_type_on_which_the_site_would_end_it():
    def starts(rules):
        scheduler = sc.Scheduler([sc.Servers("h100", 1, 1), sc.Servers("k80", 1, 1)], rules=rules)
        job = {"throughputs": {"h100": 3, "k80": 1}, "preemptible": False, "time_limit_s": 1000, "kind": "train"}
        scheduler.submit("earlier", **job)
        scheduler.step(0)
        scheduler.finish("earlier")
        scheduler.submit("long", {"h100": 1}, preemptible=False, time_limit_s=1e6)
        scheduler.step(900)
        scheduler.submit("next", **job)
        return scheduler.step(901).start

    assert (starts(None), starts({"ends_jobs_at_time_limit": True})) == (["next"], [])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.submit("j", SPEED, partition="gpus"), "partition 'gpus' is not in the rules; known: condo"),
        (lambda s: s.submit("j", SPEED, constraint="ib"), "with the features 'ib'"),
        (lambda s: s.submit("j", SPEED, constraint="(ib"), "constraint must be features"),
        (lambda s: s.submit("j", SPEED, constraint="ib&"), "constraint must be features"),
        (lambda s: s.set_rules({"partitions": {"condo": {"tier": 10**400}}}), "tier must be"),
        (lambda s: s.submit("j", SPEED, 5, partition="gpu"), "in the partition 'gpu'"),
        (lambda s: s.submit("j", SPEED, partition="gpu", running_on=[0]), "not in its partition"),
        (lambda s: s.submit("j", SPEED, user=5), "user must be text"),
        (lambda s: s.set_rules({"partitions": {"gpu": {}}}), "job 'there': its partition 'condo'"),
        (lambda s: s.set_rules({"partitions": {"condo": {"tier": -1}}}), "rules: partitions: condo: tier must be"),
        (lambda s: s.set_rules({"partitions": {"condo": {"preempt": "suspend"}}}), "must be requeue or cancel"),
        (lambda s: s.set_rules({"qos": {"q": {"gpus_per_usr": 1}}}), "unknown key 'gpus_per_usr'"),
        (lambda s: s.add_servers([sc.Servers("a", 1, 1, node_label="x")] * 2), "another GPU type"),
        (lambda s: sc.Servers("a", 1, 1, features="ib"), "features must be a list of names"),
    ],
)
def test_a_bad_call_changes_nothing(call, message):
    scheduler = condo_site()
    scheduler.submit("there", SPEED, partition="condo")
    before = scheduler.to_dict()
    with pytest.raises(sc.InputError, match=message):
        call(scheduler)
    assert scheduler.to_dict() == before


def test_a_cap_on_a_gpu_type_that_no_server_has_is_named():
    with pytest.warns(UserWarning, match="A cap on A100 has no effect"):
        sc.Scheduler([sc.Servers("a100", 1, 4)], rules={"qos": {"q": {"gpus_per_user": {"A100": 1, "all": 4}}}})


class Site:
    """Random calls on a scheduler and on a twin that is stored and restored, beside books of our own."""

    TIERS = {"condo": 3, "gpu": 2, "scavenger": 1, "spot": 1}  # noqa: RUF012

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        shapes = []
        for index in range(random.integers(2, 5)):
            partitions = [name for name in self.TIERS if random.random() < 0.6]
            size = {
                "count": int(random.integers(1, 3)),
                "cores": 24,
                "partitions": partitions,
                "node_label": str(index),
            }
            shapes += [
                sc.Servers(str(name), gpus=4, **size) for name in random.permutation(["a", "b"])[: 1 + index % 2]
            ]
        self.servers = [(shape, (shape.node_label, at)) for shape in shapes for at in range(shape.count)]
        self.preempt = {"scavenger": "requeue", "spot": "cancel", "gpu": "requeue" if seed % 4 == 0 else None}
        teams = {"x": {"limit": 10}, "y": {}} if seed % 2 else None
        draws = random.integers([2, 1, 4], [9, 4, 12]).tolist()
        self.caps = {"gpus_per_user": draws[0], "jobs_per_user": draws[1], "gpus": {"a": draws[2]}}
        partitions = {name: {"tier": tier, "preempt": self.preempt.get(name)} for name, tier in self.TIERS.items()}
        rules = {"partitions": partitions, "qos": {"capped": self.caps, "urgent": {"priority": 1}}}
        self.scheduler, self.twin = (sc.Scheduler(shapes, teams=teams, rules=rules) for _ in range(2))
        self.jobs, self.running, self.now, self.count = {}, {}, 0.0, 0
        self.checkpoints = (0, 0.5, 1)[seed % 3]

    def call(self, method, *arguments, **named):
        result = getattr(self.scheduler, method)(*arguments, **named)
        assert getattr(self.twin, method)(*arguments, **named) == result
        return result

    def submit(self):
        random, self.count = self.random, self.count + 1
        job = {
            "throughputs": {name: float(random.integers(1, 4)) for name in ("a", "b")},
            "workers": int(random.choice([1, 1, 2, 4])),
            "cores": int(random.choice([1, 4, 6])),
            "preemptible": random.random() < self.checkpoints,
            "time_limit_s": random.choice([None, 500, 5000]),
            "partition": str(random.choice(list(self.TIERS))),
            "qos": random.choice([None, "capped", "capped", "urgent"]),
            "user": str(random.choice(["ann", "bo"])),
            "team": str(random.choice(["x", "y"])),
        }
        if self.scheduler.fitting_types(job["workers"], cores=job["cores"], partition=job["partition"]):
            self.jobs[self.count] = job
            self.call("submit", self.count, **job)

    def finish(self):
        if self.running:
            name = list(self.running)[self.random.integers(len(self.running))]
            self.call("finish", name)
            del self.jobs[name], self.running[name]

    def restore(self):
        self.twin = sc.Scheduler.from_dict(json.loads(json.dumps(self.twin.to_dict())))
        assert self.twin.to_dict() == self.scheduler.to_dict()

    def step(self):
        self.now += self.random.choice([5, 120, 360])
        plan = self.call("step", self.now)
        for name in plan.stop:
            job = self.jobs[name]
            if name in plan.cancel or not job["preemptible"]:
                assert (self.preempt.get(job["partition"]) == "cancel") == (name in plan.cancel)
                assert self.preempt.get(job["partition"])
                assert any(self.TIERS[self.jobs[new]["partition"]] > self.TIERS[job["partition"]] for new in plan.start)
        for name in plan.cancel:
            del self.jobs[name]
        self.running = plan.running
        self.check_rules()
        for name in self.jobs:
            assert (self.call("status", name).expected_start_s is None) == (name in self.running)

    def check_rules(self):
        held = collections.Counter()
        for name, seat in self.running.items():
            job = self.jobs[name]
            for server in seat.servers:
                shape, node = self.servers[server]
                assert job["partition"] in (shape.partitions or self.TIERS)
                held.update({(server, 4): 1, (node, 24): job["cores"]})
            if job["qos"] == "capped":
                held[job["user"], "GPUs", self.caps["gpus_per_user"]] += job["workers"]
                held[job["user"], "jobs", self.caps["jobs_per_user"]] += 1
                held["a", self.caps["gpus"]["a"]] += job["workers"] * (seat.gpu_type == "a")
        assert all(amount <= key[-1] for key, amount in held.items()), held


# Rare events: a job that is cancelled among teams (35), and one that gives way under a cap to a job which then takes
# its cores on the other GPU type of its node (152).
@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("SOROUSH_CS_CASES", 18))), 35, 152}))
@pytest.mark.long
def test_the_rules_always_hold_and_every_job_gets_its_turn(seed):
    site = Site(seed)
    for action in site.random.choice(
        [site.submit, site.finish, site.step, site.restore], 300, p=[0.38, 0.22, 0.35, 0.05]
    ):
        action()
    for _ in range(2 * len(site.jobs)):
        site.step()
        while site.running:
            site.finish()
    assert all("wider than the cap" in site.scheduler.status(name).reason for name in site.jobs)
