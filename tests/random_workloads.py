"""Small seeded workloads on odd clusters."""

from dataclasses import replace

import numpy as np

import soroush_cs as sc
from simulator._workload.generator import generate
from simulator._workload.spread import with_node_counts
from simulator._workload.teams import among
from simulator._workload.workload import build
from soroush_cs._config.cluster import Cluster
from soroush_cs._config.site import Rules
from soroush_cs._config.speeds.catalogue import built_in
from soroush_cs._config.teams.outline import Entry, Outline


def random_workload(seed):
    random = np.random.default_rng(seed)
    trace = generate(int(random.integers(5, 50)), seed, random.choice([0, 4, 60]), built_in())
    trace.jobs["duration_s"] = np.ceil(10 ** random.uniform(1, 3.7, len(trace.jobs)))
    pools = tuple(
        sc.Servers(
            name, int(random.integers(1, 4)), int(random.choice([1, 2, 4, 8])), *random.uniform([8, 60], [40, 400])
        )
        for name in random.choice(["v100", "p100", "k80"], random.integers(1, 5)).tolist()
    )
    return build(trace, built_in(), Cluster(pools, assumed=False))


def with_rules(workload, seed):
    """The same jobs at a site with a condo, two partitions that give way to it, and caps."""
    random, jobs = np.random.default_rng(seed), workload.trace.jobs
    partitions = {"condo": {"tier": 2}, "scavenger": {"preempt": "requeue"}, "spot": {"preempt": "cancel"}}
    qos = {"capped": {"gpus_per_user": 4, "jobs_per_user": 3}, "urgent": {"priority": 1}}
    for column, names in {"partition": partitions, "qos": qos, "user": "uv"}.items():
        jobs[column] = random.choice(list(names), len(jobs))
    first, *others = workload.cluster.pools
    pools = (first, *(replace(pool, partitions=random.permutation(list(partitions))[:2].tolist()) for pool in others))
    rules = Rules.from_dict({"partitions": partitions, "qos": qos})
    return build(workload.trace, built_in(), Cluster(pools, assumed=False, rules=rules))


def with_teams(workload, seed):
    """The same jobs in a tree with a quota, limits and a fifo team."""
    random, outline = np.random.default_rng(seed), Outline("teams")
    outline.add("a", Entry(None, {"limit": int(random.integers(2, 9))}))
    outline.add("b", Entry("a", {"order": "fifo", "limit": {next(iter(workload.cluster.gpus)): 2}}))
    outline.add("c", Entry(None, {"quota": 1}))
    workload.trace.jobs["team"] = random.choice(["a", "b", "c", ""], len(workload.workers))
    workload.trace.jobs["user"] = random.choice(["u", "v"], len(workload.workers))
    return among(workload, "teams", outline)


def with_nodes(workload, seed):
    """The same jobs, as from a log that says how many servers each had. More of them have several GPUs."""
    random, jobs = np.random.default_rng(seed), workload.trace.jobs
    jobs["workers"] = random.choice([1.0, 1, 1, 2, 2, 4], len(jobs))
    jobs["nodes"] = np.minimum(random.choice([1, 1, 2], len(jobs)), jobs["workers"])
    return with_node_counts(build(workload.trace, built_in(), workload.cluster))


def with_unstoppable(workload, seed):
    """The same jobs, of which some cannot be preempted."""
    random = np.random.default_rng(seed)
    return replace(workload, preemptible=random.random(len(workload.workers)) < random.choice([0, 0, 0.5, 0.8]))
