"""Any of our allocators as a policy for Gavel's scheduler. Nothing is imported from Gavel."""

import struct
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from . import _allocators
from ._model.allocation import Allocation
from ._model.cluster import gpu_problem
from ._model.teams.entities import checked_policies, teams_of_entities
from ._solve.allocate import allocate, load_for_teams
from ._support import checks
from ._support.errors import InputError

__all__ = ["GavelPolicy"]

_Job = TypeVar("_Job", bound=Hashable)


class GavelPolicy:
    """Stands in for Gavel's `MaxMinFairnessPolicyWithPerf`, and for its `MaxMinFairnessWaterFillingPolicyWithPerf`.

    >>> policy = GavelPolicy("exact")
    >>> policy.get_allocation({"a": {"v100": 4.0}, "b": {"v100": 2.0}}, {"a": 1, "b": 1}, {"a": 3, "b": 1}, {"v100": 1})
    {'a': {'v100': 0.75}, 'b': {'v100': 0.25}}

    `name` and `options` are those of `soroush_cs.allocate`. `exact` starts each solve from the last one.
    `priority_reweighting_policies` is Gavel's: for each entity, "fairness" (the default) or "fifo".
    """

    def __init__(
        self, name: str = "exact", *, priority_reweighting_policies: Mapping[Any, str] | None = None, **options: Any
    ) -> None:
        _allocators.find(name, options)
        self._policies = checked_policies(priority_reweighting_policies)
        if self._policies is not None:
            _allocators.check_for_teams(name, options)
            load_for_teams()
        self._allocator, self._options = name, options
        # Gavel chooses its arguments by this prefix, and uses throughputs only if it finds "Perf". POP reads `_name`.
        # Gavel's benchmarks pass entities if they find "WaterFilling".
        self._name = f"MaxMinFairness{'WaterFilling' * (self._policies is not None)}_Perf_Soroush_{name}"
        self._last: Allocation | None = None

    @property
    def name(self) -> str:
        """The name by which Gavel knows how to call this policy."""
        return self._name

    def get_allocation(
        self,
        throughputs: Mapping[_Job, Mapping[str, float]],
        scale_factors: Mapping[_Job, float],
        priority_weights: Mapping[_Job, float],
        cluster_spec: Mapping[str, float],
        entity_weights: Mapping[Any, float] | None = None,
        entity_to_job_mapping: Mapping[Any, Iterable[_Job]] | None = None,
        verbose: bool = False,
        *more: Any,
        **named: Any,
    ) -> dict[_Job, dict[str, float]] | None:
        """The fraction of time that each job gets on each GPU type, or None if there are no jobs or no types.

        Args:
            throughputs: Steps a second, by job and GPU type. These are the jobs that are allocated.
                A job cannot run on a type that it has no entry for.
            scale_factors: How many GPUs each job needs at once.
            priority_weights: A job with twice the weight is owed twice the share.
            cluster_spec: How many GPUs there are of each type.
            entity_weights: To be fair among entities first: the weight of each. By default they are equal.
            entity_to_job_mapping: The jobs of each entity. Those in none count together as one more, of weight 1.
            verbose: Has no effect.
            *more: Gavel's `return_effective_throughputs`, which is refused unless it is false.
            **named: Likewise.
        """
        for what, value in [*(("an eighth argument", value) for value in more), *named.items()]:
            if value is not None and value is not False:
                raise InputError(f"{what} is not supported: GavelPolicy returns only fractions of time")
        # Until its first worker registers, Gavel knows no GPU type.
        if all(isinstance(row, Mapping) and not row for row in checks.mapping(throughputs, "throughputs").values()):
            return None
        jobs, teams, team_of = throughputs, None, None
        # False means the same as None.
        weights, members = (None if value is False else value for value in (entity_weights, entity_to_job_mapping))
        if not (weights is None and members is None and self._policies is None):
            teams, teams_of_jobs = teams_of_entities(throughputs, weights, members, self._policies)
            throughputs, team_of = {job: throughputs[job] for job in teams_of_jobs}, list(teams_of_jobs.values())
        arguments = (throughputs, scale_factors, priority_weights, cluster_spec)
        try:
            types, *arrays = _as_arrays(*arguments)
            problem = gpu_problem(*arrays, teams=teams, team_of=team_of)
        except (AttributeError, KeyError, TypeError, ValueError, struct.error):
            _name_the_fault(*arguments)
            raise
        self._last = allocate(problem, self._allocator, start=self._last, **self._options)
        fractions = dict(zip(throughputs, _as_dicts(self._last, types), strict=True))
        return fractions if teams is None else {job: fractions[job] for job in jobs}


def _as_dicts(allocation: Allocation, types: list[str]) -> list[dict[str, float]]:
    """Most fractions are 0, so copying a row of those and mending it is three times as quick as building each."""
    a, zeros = allocation.problem._arrays, dict.fromkeys(types, 0.0)
    rows, used = [zeros.copy() for _ in range(len(a.weight))], np.flatnonzero(allocation._rates > 0)
    jobs = np.repeat(np.arange(len(rows)), np.diff(a.first))[used]
    for job, path, fraction in zip(jobs.tolist(), a.path[used].tolist(), allocation._rates[used].tolist(), strict=True):
        rows[job][types[path]] = fraction
    return rows


def _as_arrays(throughputs: Any, scale_factors: Any, priority_weights: Any, cluster_spec: Any) -> tuple[Any, ...]:
    """The quick way, which leaves it to `_name_the_fault` to say what went wrong."""
    rows = throughputs.values()
    try:
        types, speeds = _speeds(rows)
    except (KeyError, struct.error):
        zeros = dict.fromkeys(chain.from_iterable(row.keys() for row in rows), 0.0)
        types, speeds = _speeds([{**zeros, **row} for row in rows])
    return (
        types,
        speeds,
        _floats([scale_factors[job] for job in throughputs]),
        _floats([priority_weights[job] for job in throughputs]),
        [cluster_spec[name] for name in types],
    )


def _speeds(rows: Any) -> tuple[list[str], Any]:
    """Raises `KeyError` or `struct.error` unless all jobs name the same types. A `defaultdict` gains no entry."""
    types = list(next(iter(rows)))
    if set(map(len, rows)) != {len(types)}:
        raise KeyError("the jobs have different GPU types")
    return types, np.column_stack([_floats([row.get(name) for row in rows]) for name in types])


def _floats(numbers: list[Any]) -> Any:
    """Twice as quick as `np.array`, which first looks at the type of each."""
    if numbers and np.asarray(numbers[0]).dtype.kind not in "iufO":  # It may be all flags, which are refused.
        return np.array(numbers)
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))


def _name_the_fault(throughputs: Any, scale_factors: Any, priority_weights: Any, cluster_spec: Any) -> None:
    show = checks.show
    try:
        for job, row in throughputs.items():
            where = f"job {show(job)}"
            if any(isinstance(value, list | tuple) for value in checks.mapping(row, f"{where}: throughputs").values()):
                raise InputError(f"{where}: pairs of jobs that share a GPU (Gavel's packing) are not supported")
            for name, value in row.items():
                checks.number(value, f"{where}: throughput on {show(name)}")
                checks.number(_entry(cluster_spec, "cluster_spec", name), f"cluster_spec[{show(name)}]")
            for what, values in (("scale_factors", scale_factors), ("priority_weights", priority_weights)):
                checks.number(_entry(values, what, job), f"{what}[{show(job)}]", positive=True)
    except InputError as error:
        raise error from None


def _entry(values: Any, what: str, key: Hashable) -> Any:
    if key not in checks.mapping(values, what):
        raise InputError(f"{what} has no entry for {checks.show(key)}")
    return values[key]
