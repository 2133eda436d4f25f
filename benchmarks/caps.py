"""`exact` where most of 300 users are held back by caps of their QOS, and how often limits make it fall back."""

import collections
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import soroush_cs as sc
from soroush_cs._config.site import Rules, Site, problem_at
from soroush_cs._model.teams.tree import tree_of

from .clusters import random_cluster
from .families import spread
from .measure import JOBS, Row, beside_yardstick, job_arrays
from .teams import tree

_USERS, _TEAMS, _RANDOM_CASES = 300, 40, 2000
_CAPS: dict[str, dict[str, Any]] = {
    "16 GPUs a user": {"gpus_per_user": 16},
    "16 GPUs and 8 jobs a user": {"gpus_per_user": 16, "jobs_per_user": 8},
    "16 GPUs a user and 90 a team": {"gpus_per_user": 16, "gpus_per_team": 90},
    "4 of the fastest GPUs a user": {"gpus_per_user": {"0": 4}},
    "4 of the fastest GPUs a user, and 16 in all": {"gpus_per_user": {"0": 4, "all": 16}},
}


def at_a_site(
    arrays: Any, qos: dict[str, Any], owners: list[tuple[str, str, str]], teams: dict[str, Any] | None
) -> Callable[[], sc.Problem]:
    """`arrays` are those of `gpu_problem`, with types named "0", "1" and so on. `owners` are QOS, user and team."""
    speeds, workers, priorities, gpus = (np.array(values, np.float64) for values in arrays)
    servers = [sc.Servers(str(column), 1, int(count)) for column, count in enumerate(gpus)]
    types = [entry.gpu_type for entry in servers]
    tree = None if teams is None else tree_of(sc.Teams.from_dict(teams), types)
    site = Site(types, Rules.from_dict({"qos": qos}), tree)
    group = np.array([tree.group_of[team] if tree else 0 for _, _, team in owners])
    terms = np.array([site.terms(None, *owner, node) for owner, node in zip(owners, group.tolist(), strict=True)])
    needs, allowed = (workers, 0 * workers, 0 * workers), np.ones(speeds.shape, bool)
    return functools.partial(problem_at, site, servers, speeds, priorities, needs, allowed, terms, group)


def _capped(caps: dict[str, Any], seed: int) -> float:
    """Yardsticks. Four jobs in five are in the QOS. With an odd seed the users are unequal, and 2 of 3 have teams."""
    random, chances = np.random.default_rng(seed), 1 / np.arange(1, _USERS + 1) ** (0.7 * (seed % 2))
    users = random.choice(_USERS, JOBS, p=chances / chances.sum())
    owners = [("capped" if random.random() < 0.8 else "free", f"u{user}", f"t{user % _TEAMS}") for user in users]
    teams: dict[str, Any] | None = {f"t{team}": {} for team in range(_TEAMS)} if seed % 3 else None
    build = at_a_site(job_arrays(JOBS, seed, distinct=True), {"capped": caps, "free": {}}, owners, teams)

    def seconds() -> float:
        began = time.perf_counter()
        sc.allocate(build())
        return time.perf_counter() - began

    return beside_yardstick(seconds)[1]


def method_on_random_teams(seed: int) -> str:
    """Up to 1,000 jobs on a random cluster, in up to 100 teams with weights, quotas, `fifo` or limits."""
    random = np.random.default_rng(seed)
    jobs, count = int(10 ** random.uniform(1, 3)), int(10 ** random.uniform(0.3, 2))
    c = random_cluster(jobs, seed)
    teams = tree(("limits", "mixed")[seed % 2], count, sum(s.count * s.gpus for s in c.servers), random)
    named: dict[str, Any] = {"cores": c.cores, "memory": c.memory, "teams": teams}
    team_of = [f"team{team}" for team in random.integers(0, count, jobs)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Quotas may add up to more than there is.
        problem = sc.cluster_problem(c.throughputs, c.workers, c.priorities, c.servers, team_of=team_of, **named)
    return sc.allocate(problem).method


def rows(yardstick: float) -> Iterator[Row]:
    """Yardsticks for one allocation of 8,192 different jobs."""
    sc.precompile()
    for what, caps in _CAPS.items():
        yield Row(what, spread([_capped(caps, seed) for seed in range(6)]))
    fallen = collections.Counter(map(method_on_random_teams, range(_RANDOM_CASES)))["danna"]
    yield Row("Random clusters with teams on which it falls back", f"{fallen} of {_RANDOM_CASES:,}", "0", not fallen)
