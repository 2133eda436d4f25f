"""What one of four busy teams gains by a trick, when no job can be stopped."""

import heapq

import numpy as np

import soroush_cs as sc

# What the team multiplies by: the jobs that it keeps submitted, their lengths, and their time limits.
TRICKS = {"flooding": (20, 1.0, 1.0), "short jobs": (1, 0.05, 1.0), "understated limits": (1, 1.0, 0.01)}
_GPUS, _TEAMS, _JOBS, _USUAL_S = 32, 4, 12, 4 * 3600.0


def gpus_gained(trick: str, seed: int, days: float = 60) -> float:
    """The first team's GPU time over the mean of the others', less 1. Each of its jobs has a kind of its own."""
    random, habits = np.random.default_rng(seed), [TRICKS[trick], *[(1, 1.0, 1.0)] * (_TEAMS - 1)]
    teams = sc.Teams.from_dict({str(team): {} for team in range(_TEAMS)})
    scheduler, used = sc.Scheduler([sc.Servers("v100", _GPUS // 8, 8)], teams=teams), np.zeros(_TEAMS)
    jobs: list[tuple[int, int, float]] = []
    endings: list[tuple[float, int]] = []

    def submit(team: int) -> None:
        workers, run_s = int(random.choice([1, 1, 2, 4, 8])), habits[team][1] * _USUAL_S * random.lognormal(0, 0.7)
        limit_s, kind = 2 * run_s * habits[team][2], str(team or f"new {len(jobs)}")
        scheduler.submit(
            len(jobs), {"v100": 1}, workers, team=str(team), preemptible=False, time_limit_s=limit_s, kind=kind
        )
        jobs.append((team, workers, run_s))

    for team, habit in enumerate(habits):
        for _ in range(_JOBS * habit[0]):
            submit(team)
    now, end = 0.0, days * 86400
    while now < end:
        for job in map(int, scheduler.step(now).start):
            team, workers, run_s = jobs[job]
            used[team] += workers * min(run_s, end - now)
            heapq.heappush(endings, (now + run_s, job))
        now, job = heapq.heappop(endings)
        scheduler.finish(job)
        submit(jobs[job][0])
    return float(used[0] / used[1:].mean() - 1)
