"""What happens between two of the scheduler's decisions."""

from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOWHERE
from soroush_cs._support.jit import kernel

from ..mechanism import FINISHED, PAUSED
from ..progress import admit_arrivals, complete, drop_finished, follow_seats, next_arrival
from ..state import State
from ..timeline import pass_time

STEP = -1


@kernel
def go_to_next_step(s: State, until: float) -> int:
    """End the jobs that are done by then. Return STEP, or else why the mechanism must stop."""
    clock = s.clock[0]
    while clock.completed < len(s.jobs):
        event = next_arrival(s)
        if clock.completed < clock.arrived:
            event = min(event, clock.now if clock.servers_changed else clock.round_end)
        for j in s.active[: clock.active]:
            event = min(event, s.jobs[j].ends) if s.jobs[j].running != NOWHERE else event
        pass_time(s, min(event, until))
        if event > clock.now:
            return PAUSED
        for j in s.active[: clock.active]:
            if s.jobs[j].running != NOWHERE and s.jobs[j].ends <= clock.now:
                complete(s, j)
        if clock.completed < clock.arrived or next_arrival(s) <= clock.now:
            return STEP
        follow_seats(s)
    return FINISHED


@kernel
def begin_step(s: State) -> bool:
    """Return whether a round begins."""
    admit_arrivals(s)
    drop_finished(s)
    return replay.begin_step(s.scheduler)


@kernel
def end_step(s: State, begins_round: bool, round_end: float) -> None:
    """Start and stop jobs as the scheduler has decided."""
    clock = s.clock[0]
    follow_seats(s)
    clock.in_round, clock.round_end, clock.servers_changed = True, round_end, False
    if begins_round:
        clock.round_start, clock.rounds = clock.now, clock.rounds + 1
