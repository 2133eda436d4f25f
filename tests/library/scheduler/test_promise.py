"""What docs/scheduler.md promises each job, checked on books that the test keeps from the plans alone."""

import numpy as np
import pytest

import soroush_cs as sc

ROUNDS = 4
LEAST_LEEWAY, ROUNDS_BELOW_IT = 0.02, 12


def shortfalls(seed, leeway, round_s=360, restart_cost_s=0):
    """How far each job is behind after each round, beyond its leeway, in turns on its fastest GPU."""
    random = np.random.default_rng(seed)
    servers = [sc.Servers(f"type {index}", int(random.integers(1, 6)), 2) for index in range(random.integers(1, 5))]
    scheduler, jobs, behind = sc.Scheduler(servers, "exact", round_s, leeway, restart_cost_s), {}, []
    usual = random.uniform(0.7, 5) * sum(2 * entry.count for entry in servers)
    changing = random.choice([0, 0.02, 0.5])
    for index in range(600):
        for _ in range(int(usual) + 1 if index == 0 else random.poisson(changing)):
            speeds = {entry.gpu_type: random.uniform(1, 6) for entry in servers}
            name = f"{index} {len(jobs)}"
            scheduler.submit(name, speeds, priority=random.choice([1, 1, 2, 8]))
            jobs[name] = {"speeds": speeds, "promised": 0.0, "made": 0.0}
        running = scheduler.step(round_s * index).running
        for name, job in list(jobs.items()):
            job["promised"] += sum(
                job["speeds"][kind] * part for kind, part in scheduler.status(name).fractions.items()
            )
            job["made"] += job["speeds"][running[name].gpu_type] if name in running else 0
            turn = max(job["speeds"].values()) * (1 + restart_cost_s / round_s)
            behind.append(((1 - max(leeway, LEAST_LEEWAY)) * job["promised"] - job["made"]) / turn)
            if random.random() < changing / usual:
                scheduler.finish(name)
                del jobs[name]
    return behind


@pytest.mark.parametrize("leeway", [0, 0.02, 0.1, 0.3])
@pytest.mark.parametrize("seed", [*range(8), 67, 86])  # In the last two, jobs on two types want the scarce one.
@pytest.mark.long
def test_no_job_falls_behind_by_more_than_its_leeway_and_a_few_rounds(seed, leeway):
    assert max(shortfalls(seed, leeway)) <= (ROUNDS if leeway >= LEAST_LEEWAY else ROUNDS_BELOW_IT)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.long
def test_where_restarts_cost_time_a_turn_is_a_round_and_a_restart(seed):
    assert max(shortfalls(seed, 0.1, round_s=60, restart_cost_s=300)) <= ROUNDS


@pytest.mark.parametrize(("old", "gpus", "short", "rounds"), [(12, 4, 2, 1), (3, 4, 2, 1), (20, 8, 6, 1), (5, 4, 3, 3)])
def test_a_stream_of_short_jobs_takes_no_more_than_the_leeway_from_long_ones(old, gpus, short, rounds):
    scheduler, left = sc.Scheduler([sc.Servers("v100", gpus, 1)]), {}
    promised, made = np.zeros((2, old))
    for job in range(old):
        scheduler.submit(job, {"v100": 1})
    for index in range(800):
        for name in [f"{index} {count}" for count in range(short if index > 200 and index % rounds == 0 else 0)]:
            scheduler.submit(name, {"v100": 1})
            left[name] = rounds
        running = scheduler.step(360 * index).running
        promised += [scheduler.status(job).fractions["v100"] for job in range(old)]
        made += [job in running for job in range(old)]
        assert (made >= 0.9 * promised - ROUNDS).all()
        for name in left.keys() & running.keys():
            left[name] -= 1
            if not left[name]:
                scheduler.finish(name)
                del left[name]
    assert len(left) < 100


def test_a_job_that_is_far_ahead_gives_way_to_one_that_is_behind():
    scheduler, made = sc.Scheduler([sc.Servers("v100", 1, 1)]), 0
    scheduler.submit("small", {"v100": 1})
    scheduler.submit("large", {"v100": 1}, priority=9)
    for index in range(3000):
        made += "small" in scheduler.step(360 * index).running
        assert made <= (1 + 0.1 / 3) * 0.1 * (index + 1) + 2.5
