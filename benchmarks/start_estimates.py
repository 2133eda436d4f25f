"""How far `expected_start_s` is off on KTH's log, for the jobs that have to wait."""

import heapq
from pathlib import Path

import pandas as pd

import soroush_cs as sc

_EVERY = 10  # So many jobs wait for each that is asked about, since the second estimate takes a copy of the scheduler.


def errors_s(path: Path) -> dict[str, list[float]]:
    """Each job is asked about once, just after it came. The other estimate is the same with nothing learned."""
    log = pd.read_csv(path).sort_values("arrival_s", kind="stable").reset_index(drop=True)
    teams = sc.Teams.from_dict({user: {} for user in log["user"]})
    scheduler, coming, waited = sc.Scheduler([sc.Servers("v100", 100, 1)], teams=teams), list(log.itertuples())[::-1], 0
    endings, expected, started = [(float("inf"), -1)], dict[int, list[float | None]](), dict[int, float]()
    while coming or len(endings) > 1:
        now, new = min(endings[0][0], coming[-1].arrival_s if coming else float("inf")), []
        while endings[0][0] <= now:
            scheduler.finish(heapq.heappop(endings)[1])
        while coming and coming[-1].arrival_s <= now:
            job = coming.pop()
            told = {"team": job.user, "kind": job.user, "time_limit_s": job.time_limit}
            scheduler.submit(job.Index, {"v100": 1}, job.workers, preemptible=False, **told)
            new.append(job.Index)
        for number in map(int, scheduler.step(now).start):
            started[number] = now
            heapq.heappush(endings, (now + log["duration_s"][number], number))
        for number in (number for number in new if number not in started):
            if (waited := waited + 1) % _EVERY == 0:
                expected[number] = [each.status(number).expected_start_s for each in (scheduler, _forgetful(scheduler))]
    return {
        what: [abs((times[place] or 0) - started[number]) for number, times in expected.items()]
        for place, what in enumerate(("as predicted", "from time limits alone"))
    }


def _forgetful(scheduler: sc.Scheduler) -> sc.Scheduler:
    state = scheduler.to_dict()
    jobs = [job | {"has_reservation": False} for job in state["jobs"]]  # The time of one comes from predictions.
    return sc.Scheduler.from_dict(state | {"run_times": [], "jobs": jobs})
