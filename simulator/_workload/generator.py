"""The paper's generated workload."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from soroush_cs import InputError
from soroush_cs._config.content import content
from soroush_cs._config.files.tree import Node, read_tree
from soroush_cs._config.speeds.catalogue import Catalogue
from soroush_cs._support.types import Floats, Ints

from .trace import Trace, job_table


class People(NamedTuple):
    """Who submits the jobs."""

    users: int
    teams: Sequence[str]  # may be empty


def generate(
    jobs: int, seed: int, arrival_rate: float | None, catalogue: Catalogue, people: People | None = None
) -> Trace:
    """Draw jobs that all arrive at time 0, or in a Poisson stream of `arrival_rate` an hour."""
    shape = read_tree(content("traces") / "philly.yaml").document(["workers", "priorities", "durations"])
    # A stream for each field: a longer workload begins with the jobs of a shorter one.
    widths, types, priorities, ranges, lengths, gaps, owners = np.random.default_rng(seed).spawn(7)
    workers = _draw(widths, shape["workers"], jobs)
    spans = [span.fields(["chance", "from", "to"]) for span in shape["durations"].items()]
    chance, low, high = (np.array([span[key].number() for span in spans]) for key in ("chance", "from", "to"))
    span = ranges.choice(len(spans), jobs, p=chance)
    arrivals = np.zeros(jobs)
    if arrival_rate:
        arrivals[1:] = np.cumsum(gaps.exponential(3600 / arrival_rate, jobs - 1))
    table = job_table(
        jobs,
        job_type=draw_types(usable_types(catalogue, []), workers, types.random(jobs)),
        workers=workers,
        priority=_draw(priorities, shape["priorities"], jobs),
        duration_s=np.round(60 * 10 ** lengths.uniform(low[span], high[span]), 1),
        arrival_s=np.round(arrivals, 1),
        **(_owners(owners, people, jobs) if people else {}),
    )
    return Trace(f"generated with seed {seed}", "generated", table)


def _owners(random: np.random.Generator, people: People, jobs: int) -> dict[str, Any]:
    """Each job's user and team. The k-th user has 1/k of the first one's jobs, and the k-th team of its users."""

    def unequal(random: np.random.Generator, count: int, draws: int) -> Ints:
        chances = 1 / np.arange(1, count + 1)
        return random.choice(count, draws, p=chances / chances.sum())

    for_users, for_jobs = random.spawn(2)
    users, teams = max(people.users, len(people.teams)), np.array(people.teams or [""], object)
    team_of = np.append(
        np.arange(len(teams)), unequal(for_users, len(teams), users - len(teams))
    )  # Each team has a user.
    user_of = unequal(for_jobs, users, jobs)
    return {"user": np.array([f"user{n + 1}" for n in range(users)], object)[user_of], "team": teams[team_of[user_of]]}


def usable_types(catalogue: Catalogue, gpu_types: Sequence[str]) -> dict[int, list[str]]:
    """By measured worker count, the job types that run on the reference GPU and, if any do, on all of these."""
    usable = {}
    for count in sorted({count for job_type in catalogue.job_types.values() for count in job_type.throughput}):
        rows = {
            t.name: t.throughput[count]
            for t in catalogue.job_types.values()
            if t.is_modern == catalogue.draws_modern and t.throughput.get(count, {}).get(catalogue.reference)
        }
        if rows:
            usable[count] = [name for name, row in rows.items() if all(map(row.get, gpu_types))] or list(rows)
    if not usable:
        raise InputError(f"no job type has a throughput on {catalogue.reference}, on which durations count")
    return usable


def draw_types(usable: dict[int, list[str]], workers: Floats, draws: Floats) -> np.ndarray:
    """A job type for each job, uniform among those measured at its worker count or the next one below."""
    measured = list(usable)
    nearest = np.maximum(np.searchsorted(measured, workers, side="right") - 1, 0)
    names = np.empty(len(workers), object)
    for index, count in enumerate(measured):
        choices = np.array(usable[count], object)
        names[nearest == index] = choices[(draws[nearest == index] * len(choices)).astype(int)]
    return names


def _draw(random: np.random.Generator, chances: Node, jobs: int) -> Floats:
    entries = chances.mapping()
    return random.choice([float(value) for value in entries], jobs, p=[node.number() for node in entries.values()])
