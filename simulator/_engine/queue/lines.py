"""Each association's line of the jobs that wait, in order of arrival."""

from soroush_cs._support.jit import scalar

from .state import NONE, Queue


@scalar
def join(q: Queue, j: int) -> None:
    """A job that was preempted, or whose server failed, gets its old place back."""
    job, counts = q.jobs[j], q.counts[0]
    association = q.associations[job.association]
    job.next = association.first if association.last > j else NONE
    while job.next != NONE and job.next < j:
        job.next = q.jobs[job.next].next
    job.previous = association.last if job.next == NONE else q.jobs[job.next].previous
    _link(q, j, j, j)
    q.waiting[job.rank] += 1
    job.is_waiting = True
    if not association.is_listed:
        association.is_listed, q.order[counts.listed] = True, job.association
        counts.listed += 1


@scalar
def leave(q: Queue, j: int) -> None:
    """The job has started."""
    _link(q, j, q.jobs[j].next, q.jobs[j].previous)
    q.waiting[q.jobs[j].rank] -= 1
    q.jobs[j].is_waiting = False


@scalar
def _link(q: Queue, j: int, after_previous: int, before_next: int) -> None:
    """Say what follows the job's previous one, and what comes before its next."""
    job = q.jobs[j]
    if job.previous == NONE:
        q.associations[job.association].first = after_previous
    else:
        q.jobs[job.previous].next = after_previous
    if job.next == NONE:
        q.associations[job.association].last = before_next
    else:
        q.jobs[job.next].previous = before_next
