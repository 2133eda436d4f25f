"""Allocations for jobs that may each use only some servers."""

import pytest

import soroush_cs as sc
from soroush_cs._scheduler import offer


def shares_of_pairs(servers):
    """Two jobs may use only each even server, and three only the last of those. No job wants the odd ones."""
    scheduler = sc.Scheduler([sc.Servers("v100", servers, 1)])
    for job, server in enumerate([*range(0, servers, 2), *range(0, servers, 2), servers - 2]):
        scheduler.submit(job, {"v100": 1}, allowed_servers=[server])
    scheduler.step(0)
    return [scheduler.status(job).fractions["v100"] for job in range(servers // 2)]


def test_a_hundred_sets_of_servers_are_told_apart():
    assert shares_of_pairs(200) == pytest.approx([1 / 2] * 99 + [1 / 3])


def test_beyond_the_most_pools_the_sets_of_most_jobs_still_count(monkeypatch):
    monkeypatch.setattr(offer, "_MOST_POOLS", 3)
    first, *_, last = shares_of_pairs(20)
    assert (first, last) == pytest.approx((1 / 2, 1 / 3))


def test_the_sets_that_are_told_apart_do_not_depend_on_the_order_of_updates():
    scheduler = sc.Scheduler([sc.Servers("a", count=320, gpus=1)])
    for job in range(640):
        scheduler.submit(job, {"a": 1}, priority=1 + job // 2 % 7, allowed_servers=[job // 2] if job > 1 else None)
    scheduler.step(0)
    for job in (0, 1):
        scheduler.update(job, allowed_servers=[0])
    assert sc.Scheduler.from_dict(scheduler.to_dict()).fair_shares() == scheduler.fair_shares()


def test_sets_that_change_no_share_make_no_pools_and_those_that_do_so_together_still_count():
    scheduler = sc.Scheduler([sc.Servers("a", 200, 4)])
    for job in range(2000):
        scheduler.submit(job, {"a": 1}, allowed_servers=set(range(200)) - {job % 100} if job < 400 else None)
    assert len(scheduler._roster.pooling().pools.gpu_type) <= 16
    for job in range(8):  # Any one of them would fit.
        scheduler.submit(f"x{job}", {"a": 1}, workers=4, priority=1e4, allowed_servers=[198, 199][: 1 + job % 2])
    shares = scheduler.fair_shares()
    assert sum(shares[f"x{job}"]["a"] for job in range(8)) == pytest.approx(2)


def test_a_shape_may_have_no_servers():
    scheduler = sc.Scheduler([sc.Servers("v", 1, 1), sc.Servers("k", 0, 1), sc.Servers("p", 2, 1)])
    for job in "ab":
        scheduler.submit(job, {"p": 1}, allowed_servers=[1])
    assert [share["p"] for share in scheduler.fair_shares().values()] == pytest.approx([0.5, 0.5])
