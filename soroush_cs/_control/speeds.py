"""Speeds that a job gives by names of its own for GPU types."""

import functools
from collections.abc import Mapping, Sequence

from .._config.speeds import gpu_names, gpu_types
from .._support.checks import listing, show

# Speeds that are further apart could make an allocation fail, which would cost the other jobs too.
_WIDEST_RATIO = 1e4


def by_cluster_type(given: Mapping[str, float], cluster: Sequence[str], source: str) -> list[float]:
    """Raises `ValueError`, with a reason that names the `source`, if a name can only be a mistake."""
    return [given[name] if name else 0.0 for name in _name_for_each(tuple(given), tuple(cluster), source)]


def scaled(speeds: Sequence[float], cluster: Sequence[str], source: str) -> tuple[float, ...]:
    """With the fastest as 1. Raises `ValueError` likewise."""
    if not (fastest := max(speeds, default=0)):
        raise ValueError(f"{source} gives no speed on any of the cluster's GPU types, which are {listing(cluster)}")
    if fastest > _WIDEST_RATIO * min(filter(None, speeds)):
        raise ValueError(f"the speeds in {source} are more than {_WIDEST_RATIO:,.0f} times apart")
    return tuple([speed / fastest for speed in speeds])


@functools.lru_cache(1024)
def _name_for_each(names: tuple[str, ...], cluster: tuple[str, ...], source: str) -> tuple[str | None, ...]:
    """For each of the cluster's types. A name may stand for a family, as a100 does, but a type's very name wins."""
    chosen: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (name in cluster, not gpu_names.is_bare(name))):
        meant = gpu_types.satisfying(name, cluster)
        if not meant and not gpu_names.is_gpu(name):  # A script may be for several clusters, but a typo is named.
            raise ValueError(f"{source} names the GPU type {show(name)}, but the cluster's are {listing(cluster)}")
        chosen |= dict.fromkeys(meant, name)
    return tuple(map(chosen.get, cluster))
