"""Servers that fail and return."""

from soroush_cs._scheduler import replay
from soroush_cs._scheduler.replay import NOBODY, NOWHERE
from soroush_cs._support.jit import kernel

from .progress import stop
from .state import State


@kernel
def set_server(s: State, index: int, up: bool) -> None:
    """Bring a server back, or take it down. Its jobs then lose what they did in this round, and wait for other GPUs."""
    clock, server = s.clock[0], s.servers[index]
    server.down, clock.servers_changed = not up, True
    s.gpu_types[server.gpu_type].gpus += server.gpus if up else -server.gpus
    replay.set_up(s.scheduler, index, up)
    saved_at, j = clock.round_start if clock.in_round else clock.now, replay.next_change(s.scheduler)[0]
    while j != NOBODY:
        if s.jobs[j].running != NOWHERE:
            clock.lost_gpu_s += s.jobs[j].workers * max(clock.now - max(saved_at, s.jobs[j].since), 0.0)
            stop(s, j, saved_at)
            s.jobs[j].failures += 1
        j = replay.next_change(s.scheduler)[0]
