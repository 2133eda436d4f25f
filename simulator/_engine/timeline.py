"""Moves the clock, and records busy GPUs, waiting jobs and some teams' GPUs in a fixed number of buckets."""

from soroush_cs._scheduler import replay
from soroush_cs._support.jit import inlined, scalar

from .state import State


@scalar
def pass_time(s: State, to: float) -> None:
    """Move the clock on while nothing changes."""
    clock, types = s.clock[0], len(s.gpu_types)
    if to <= clock.now:
        return
    start, end, buckets = clock.now - clock.began, to - clock.began, len(s.timeline)
    while end >= buckets * clock.bucket_s:  # Out of buckets: join them in pairs.
        for at in range(buckets):
            for column in range(s.timeline.shape[1]):
                joined = s.timeline[2 * at, column] + s.timeline[2 * at + 1, column] if 2 * at < buckets else 0.0
                s.timeline[at, column] = joined
        clock.bucket_s *= 2
    for at in range(int(start / clock.bucket_s), int(end / clock.bucket_s) + 1):
        seconds = min(end, (at + 1) * clock.bucket_s) - max(start, at * clock.bucket_s)
        s.timeline[at, types] += (clock.arrived - clock.completed - clock.running) * seconds
        for t in range(types):
            busy = s.gpu_types[t].busy * seconds
            s.timeline[at, t] += busy
            clock.busy_gpu_s += busy
        for place in range(len(s.charted)):
            team = s.charted[place]
            s.timeline[at, types + 1 + 2 * place] += team.gpus * seconds
            s.timeline[at, types + 2 + 2 * place] += (
                replay.fair_gpus(s.scheduler, team.node) * (team.jobs > 0) * seconds
            )
    clock.now = to
    replay.set_time(s.scheduler, to)


@inlined
def count_for_charts(s: State, j: int, jobs: int, gpus: int) -> None:
    """The charted teams that job j is in have so many more jobs, and hold so many more GPUs."""
    for place in range(len(s.charted)):
        team = s.charted[place]
        if team.node <= s.requests[j].team < team.end:
            team.jobs, team.gpus = team.jobs + jobs, team.gpus + gpus
