"""What an allocation says about a cluster: its bottleneck, and what one more server would add."""

import collections
import dataclasses
from collections.abc import Iterator

import numpy as np

import soroush_cs as sc
from soroush_cs._config.cluster import assumed_cluster
from soroush_cs._config.site import as_dict
from soroush_cs._support.words import counted

from .._policies.decision import Decision, Moment
from .._policies.preset import Preset
from .._reports.results import Summary
from .._reports.words import server_text
from .._workload.workload import Workload

_NOUNS = {"gpu": "GPUs", "cpu": "cores", "memory": "memory"}


def one_more_server(workload: Workload, policy: Preset, now: Decision) -> list[Summary]:
    """For each kind of server, what adding one does to the jobs' speeds. It is found by solving again."""
    cluster, before = workload.cluster, (now.fractions * workload.speeds).sum(axis=1)
    kinds = [kind for kind in cluster.pools if not kind.node_label]  # One GPU type of a node cannot be added alone.
    if cluster.assumed:  # A whole server, even of a type that has only a part of one now.
        whole = assumed_cluster(dict.fromkeys(cluster.gpus, 1024), cluster.modern)
        kinds = list((whole if cluster.pools[0].cores else whole.gpus_only()).pools)
    gains = []
    for kind in (dataclasses.replace(kind, count=1) for kind in kinds):
        moment = Moment.on_arrival(workload.with_more(kind), np.arange(len(before)))
        after = (policy.decide(moment).fractions * workload.speeds).sum(axis=1)
        ratios = after[before > 0] / before[before > 0]
        gains.append(
            {
                "server": as_dict(kind),
                "mean_speed_gain": float(ratios.mean() - 1) if len(ratios) else 0.0,
                "jobs_faster": int((ratios > 1 + 1e-6).sum()),
                "jobs_slower": int((ratios < 1 - 1e-6).sum()),
                "jobs_newly_running": int((after[before == 0] > 0).sum()),
            }
        )
    return gains


def bottleneck(result: sc.Allocation) -> str | None:
    """The resource that stops most jobs; of several, the one whose capacity is worth most."""
    known = set(result.problem.resources)
    stopped = collections.Counter(name for names in result.limited_by for name in names if name in known)
    resources = result.resource_frame()
    worth = (resources["price"] * resources["capacity"]).fillna(0)
    return max(map(str, stopped), key=lambda name: (stopped[name], worth[name]), default=None)


def in_words(result: sc.Allocation, gains: list[Summary]) -> Iterator[str]:
    """Sentences on the bottleneck and on each further server."""
    name = bottleneck(result)
    if name is None:
        yield "No resource is a bottleneck: none that is full holds a job back."
    else:
        path, _, edge = name.rpartition("/")
        held = counted(sum(name in names for names in result.limited_by), "job")
        what = f"{_NOUNS[edge]} of the {path} servers" if edge in _NOUNS else name
        yield f"The bottleneck is the {what}: all in use, and holding back {held}."
    for gain in gains:
        effect = f"change the jobs' speeds by {gain['mean_speed_gain']:+.2%} on average"
        effect = effect if gain["jobs_faster"] or gain["jobs_slower"] else "speed no job up"
        new = f", and let {counted(gain['jobs_newly_running'], 'more job')} run" if gain["jobs_newly_running"] else ""
        yield f"One more {gain['server']['gpu_type']} server ({server_text(gain['server'])}) would {effect}{new}."
