"""Searches for the servers that a budget should buy."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import soroush_cs as sc
from soroush_cs._config.cluster import Cluster, assumed_cluster
from soroush_cs._config.site import in_partition
from soroush_cs._config.speeds.catalogue import Catalogue

from .._reports.results import Summary

Mix = tuple[int, ...]  # how many servers of each kind

_ALL_TRIED_UP_TO = 30  # mixes
_PARTS_OF_THE_BUDGET = (0.25, 0.5, 0.75)  # at which mixes are tried too, to show what less money would buy
_MOST_STEPS = 4  # from the best mix to a better one beside it


@dataclass(frozen=True)
class Shop:
    """One server of each kind, and its price."""

    kinds: Sequence[sc.Servers]
    prices: Sequence[float]
    budget: float

    def cost(self, mix: Mix) -> float:
        """Of all its servers."""
        return sum(count * price for count, price in zip(mix, self.prices, strict=True))

    def bought(self, mix: Mix) -> dict[str, int]:
        """Servers by GPU type."""
        return {kind.gpu_type: count for kind, count in zip(self.kinds, mix, strict=True) if count}

    def added_to(self, cluster: Cluster, mix: Mix) -> Cluster:
        """The cluster with these servers too."""
        for kind, count in zip(self.kinds, mix, strict=True):
            cluster = cluster.with_more(replace(kind, count=count)) if count else cluster
        return cluster

    def search(self, replay: Callable[[list[Mix]], list[Summary]]) -> dict[Mix, Summary]:
        """The mixes that were tried, the best first. Where there are few, all are.

        Otherwise a grid is: the money goes to one kind, to two in several ratios, or to all alike. From the best of
        those it goes on to mixes with a little of one kind exchanged for another, for as long as that helps.
        """
        tried: dict[Mix, Summary] = {}

        def best_after(mixes: Iterator[Mix]) -> Mix:
            new = [mix for mix in dict.fromkeys(mixes) if any(mix) and mix not in tried]
            tried.update(zip(new, replay(new), strict=True))
            return min(tried, key=lambda mix: self._badness(mix, tried[mix]))

        affordable = list(itertools.islice(self._affordable(self.budget, 0), _ALL_TRIED_UP_TO + 1))
        if len(affordable) <= _ALL_TRIED_UP_TO:
            best_after(iter(affordable))
        else:
            best = best_after(self._grid())
            for step in range(_MOST_STEPS):
                money = self.budget / 8 / 2**step
                best, before = best_after(self._beside(best, money)), best
                if best == before and money <= min(self.prices):
                    break
        return dict(sorted(tried.items(), key=lambda pair: self._badness(*pair)))

    def _badness(self, mix: Mix, run: Summary) -> tuple[float, float, float]:
        """Of mixes that serve the jobs alike, the cheapest is best."""
        is_ok = run["status"] == "ok" and run["mean_jct_s"] is not None
        return (run["skipped"], round(run["mean_jct_s"], 3), self.cost(mix)) if is_ok else (math.inf, 0, 0)

    def _most(self, money: float, kind: int) -> int:
        return int(max(money, 0) / self.prices[kind] * (1 + 1e-12))

    def _affordable(self, money: float, kind: int) -> Iterator[Mix]:
        if kind == len(self.prices):
            yield ()
            return
        for count in range(self._most(money, kind) + 1):
            yield from ((count, *rest) for rest in self._affordable(money - count * self.prices[kind], kind + 1))

    def _filled(self, mix: list[int], money: float, kinds: Sequence[int]) -> Mix:
        """With what is left of the money spent on these kinds, the dearest first."""
        for kind in sorted(kinds, key=lambda kind: -self.prices[kind]):
            mix[kind] += self._most(money - self.cost(tuple(mix)), kind)
        return tuple(mix)

    def _spent(self, money: float, parts: Mapping[int, float]) -> Mix:
        mix = [self._most(money * parts.get(kind, 0), kind) for kind in range(len(self.prices))]
        return self._filled(mix, money, list(parts))

    def _grid(self) -> Iterator[Mix]:
        kinds = range(len(self.prices))
        for part in (*_PARTS_OF_THE_BUDGET, 1):
            yield from (self._spent(part * self.budget, {kind: 1}) for kind in kinds)
            yield self._spent(part * self.budget, dict.fromkeys(kinds, 1 / len(kinds)))
        for one, other in itertools.combinations(kinds, 2):
            ratios = (0.25, 0.5, 0.75) if len(kinds) < 4 else (0.5,)
            yield from (self._spent(self.budget, {one: part, other: 1 - part}) for part in ratios)

    def _beside(self, best: Mix, money: float) -> Iterator[Mix]:
        for sold, got in itertools.permutations(range(len(best)), 2):
            mix, fewer = list(best), math.ceil(max(money, self.prices[got]) / self.prices[sold])
            mix[sold] = max(mix[sold] - fewer, 0)
            yield self._filled(list(self._filled(mix, self.budget, [got])), self.budget, [sold])


def server_for(gpu_type: str, cluster: Cluster, catalogue: Catalogue, now: Summary) -> sc.Servers:
    """A new one is like most of the site's own of that type, and joins the partition whose jobs wait longest in all."""
    waits = {name: own["jobs"] * own["mean_wait_s"] for name, own in now["by_partition"].items()}
    busiest = max((name for name in waits if name in cluster.rules.partitions), key=waits.__getitem__, default="")
    is_in = in_partition(cluster.pools, [busiest]) | (not busiest)
    own = [
        (flag, not s.node_label, s.count, s)
        for flag, s in zip(is_in, cluster.pools, strict=True)
        if s.gpu_type == gpu_type
    ]
    usual = assumed_cluster({gpu_type: 1024}, catalogue.modern).pools[0]
    if not any(entry.cores or entry.memory for entry in cluster.pools):
        usual = replace(usual, cores=None, memory=None)
    is_there, *_, kind = max(own, key=lambda each: each[:3]) if own and not cluster.assumed else (not busiest, usual)
    return replace(kind, count=1, node_label=None, partitions=kind.partitions if is_there else [busiest])
