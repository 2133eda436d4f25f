"""Problems, files and checks that several tests use."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import soroush_cs as sc
from simulator._workload.generator import generate
from simulator._workload.workload import build
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.speeds.catalogue import built_in

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
PROBLEMS = json.loads((CASES / "problems.json").read_text())


def outside(name):
    """A file of someone else's, or a skip."""
    path = Path(os.environ.get("SOROUSH_CS_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not ours to ship; set SOROUSH_CS_DATA to a folder that has it")
    return path


def distinct(jobs):
    """The paper's scenario with no two jobs alike, and its exact levels."""
    table = np.loadtxt(CASES / f"distinct_{jobs}.csv", delimiter=",", skiprows=1)
    return sc.gpu_problem(table[:, :3], table[:, 3], table[:, 4], [jobs // 4] * 3), table[:, 5]


def scenario_workload(jobs, seed=0, gpus_only=True, gpus=None):
    """The paper's scenario from the catalogue."""
    cluster = assumed_cluster(dict.fromkeys(("v100", "p100", "k80"), gpus or jobs // 4))
    return build(generate(jobs, seed, None, built_in()), built_in(), cluster.gpus_only() if gpus_only else cluster)


def scenario(jobs, *arguments, **options):
    return scenario_workload(jobs, *arguments, **options).problem(np.arange(jobs))


def random_spec(seed, demands=6, resources=5, paths=6, ties=None, weight_span=1):
    """A general problem. With `ties` its numbers are small and whole, so that many choices are equally good."""
    random = np.random.default_rng(seed)
    ties = seed % 2 if ties is None else ties

    def value():
        return float(random.integers(1, 4)) if ties else float(random.uniform(0.5, 4))

    def some(prefix, count, most):
        return [f"{prefix}{i}" for i in random.choice(count, random.integers(1, min(most, count) + 1), replace=False)]

    spec = {
        "resources": {f"e{i}": value() * demands / 3 for i in range(resources)},
        "paths": {f"p{i}": some("e", resources, 3) for i in range(paths)},
        "demands": {},
    }
    for k in range(demands):
        demand = {
            "weight": value() * weight_span ** float(random.integers(2) if ties else random.random()),
            "paths": {path: value() for path in some("p", paths, 3)},
            "uses": {resource: value() for resource in some("e", resources, resources)},
        }
        if random.random() < 0.8:
            demand["request"] = value() / 2
        spec["demands"][f"d{k}"] = demand
    return spec


def random_cluster(seed, jobs):
    """A cluster with one or more of the traits that make ties or several stages."""
    random = np.random.default_rng(seed)
    types = int(random.integers(1, 7))
    speeds = (
        random.integers(1, 5, (jobs, types)) * 1.0 if random.random() < 0.5 else random.lognormal(size=(jobs, types))
    )
    priorities, workers = random.choice([1.0, 2, 4, 8], jobs), random.choice([1, 1, 2, 4], jobs)
    has = random.random(8) < 0.3
    if has[0]:  # equally fast on every type
        level = random.random(jobs) < random.choice([0.5, 1])
        speeds[level] = speeds[level, :1]
    if has[1]:  # a type that nobody wants
        speeds[:, -1] *= random.choice([0, 1e-3])
    if has[2]:  # jobs that run on only some types
        speeds *= random.random(speeds.shape) < 0.5
    if has[3]:  # weights that span 10^7
        priorities = 10 ** random.uniform(0, 7, jobs) if has[4] else random.choice([1, 1e7], jobs)
    if has[5]:  # copies
        copied = random.integers(0, max(jobs // 4, 1), jobs)
        speeds, priorities, workers = speeds[copied], priorities[copied], workers[copied]
    if has[6]:  # ties but for rounding
        speeds = speeds * 0.1 * random.choice([3, 0.3 / 0.1], speeds.shape)
    counts = random.integers(1, max(int(jobs / types * random.choice([0.1, 0.5, 1.5])), 2) + 1, types)
    if not has[7]:
        return sc.gpu_problem(speeds, workers, priorities, 4 * counts)
    servers = [sc.Servers(f"t{t}", count, 4, 24, 256) for t, count in enumerate(counts)]
    needs = {"cores": random.choice([1, 6, 12], jobs), "memory": random.choice([16, 64, 128], jobs)}
    return sc.cluster_problem(speeds, workers, priorities, servers, **needs)


def dense(spec):
    """The spec as plain matrices, read without the library: q, r by demand, path and resource, and the vectors."""
    demands, paths = spec["demands"].values(), spec["paths"]
    utility = np.array([[d["paths"].get(p, 0) for p in paths] for d in demands], float)
    use = np.array(
        [[[d.get("uses", {}).get(e, 1) * (e in paths[p]) for e in spec["resources"]] for p in paths] for d in demands]
    )
    request = np.array([d.get("request", np.inf) for d in demands])
    weight = np.array([d.get("weight", 1) for d in demands])
    return utility, use, request, weight, np.array(list(spec["resources"].values()), float)


def assert_feasible(spec, result):
    utility, use, request, weight, capacity = dense(spec)
    rates = result.rates.toarray()
    assert (rates >= 0).all()
    assert not rates[utility == 0].any()
    assert (rates.sum(axis=1) <= request * (1 + 1e-11)).all()
    assert (np.einsum("kp,kpe->e", rates, use) <= capacity * (1 + 1e-11)).all()
    np.testing.assert_allclose(result.levels, (rates * utility).sum(axis=1) / weight, rtol=1e-12)


def solve(spec, allocator="exact", **options):
    return sc.allocate(sc.Problem.from_dict(spec), allocator, **options)


def gavel_line(steps, workers=1, arrival=0, priority=1, job_type="LM (batch size 20)"):
    return f"{job_type}\ttrain\t.\t--steps\t0\t{steps}\t{workers}\t{priority}\t-1\t{arrival}\n"


def steps_for(seconds, workers=1, job_type="lm (batch size 20)"):
    """The work of so many seconds on V100s."""
    return seconds * built_in().job_types[job_type].speeds(workers, ["v100"])[0]
