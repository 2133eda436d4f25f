"""Puts what the cache holds in the controller's terms. It changes nothing."""

import dataclasses
from collections.abc import Mapping

from ..._config.teams.outline import Outline
from ..backend import Cluster, Phase
from ..mirror import Mirror, Sharing
from ..teams import LiveTeams
from .budgets import Budgets
from .cache import Cache, Objects
from .needs import Interpreter
from .past import Past
from .site import Site, shapes_of
from .snapshot import KubeSnapshot, Sorter

TO_BIND_S = 30.0  # for a Job's pods to be made and bound, once it has been resumed on idle GPUs
_LONGEST_GRACE_S = 3600.0


class View:
    """Its attributes are what its two methods last read, in their order."""

    objects: Objects
    site: Site
    cluster: Cluster
    teams: LiveTeams
    mirror: Mirror
    interpreter: Interpreter
    budgets: Budgets
    snapshot: KubeSnapshot

    def __init__(self, cache: Cache, sharing: Sharing) -> None:
        self._cache, self._sharing, self.past, self.now = cache, sharing, Past(cache), 0.0
        self.restart_cost_s: float = sharing.scheduler.get("restart_cost_s", 0.0)
        self._shapes: list[tuple[object, ...]] | None = None
        self._places: dict[str, int] = {}  # of the nodes
        self._uids: dict[str, str] = {}
        self._is_interpreted, self._adds_gpu_toleration = False, True

    def read_cluster(self, now: float) -> Cluster:
        """A new node goes after those that are known."""
        self.objects, self.now = self._without_namesakes(self._cache.objects()), max(now, self.now)
        nodes = [node for node in self.objects.nodes.values() if node.gpus]
        nodes.sort(key=lambda node: (self._places.get(node.key, len(self._places)), node.key))
        if (shapes := shapes_of(nodes)) != self._shapes:
            site = Site(nodes)
            if self._shapes is None or site.gpu_types != self.site.gpu_types:
                outline = self._sharing.teams or Outline("the namespaces")
                self.teams = LiveTeams(outline, self._sharing.fair_among, site.gpu_types)
            self.site, self._shapes, self._is_interpreted = site, shapes, False
            self._places = {node.key: place for place, node in enumerate(nodes)}
        graces = (one.grace_s for one in self.objects.workloads.values() if one.is_preemptible and one.mark)
        stop_s, down = min(max(graces, default=0), _LONGEST_GRACE_S), self.site.down(self.objects.nodes)
        self.cluster = Cluster(self.now, self.site.servers, self.site.names, down, stop_s, stop_s + TO_BIND_S)
        return self.cluster

    def _without_namesakes(self, objects: Objects) -> Objects:
        """A workload that has taken the name of another is left out once, so that the scheduler forgets that one."""
        known, self._uids = self._uids, {key: one.uid for key, one in objects.workloads.items()}
        for key in [key for key, uid in self._uids.items() if known.get(key, uid) != uid]:
            del objects.workloads[key]
            self._cache.news.set()
        return objects

    def read_jobs(self, mirror: Mirror, backed_off: Mapping[tuple[str, Phase], str]) -> KubeSnapshot:
        """Sort the objects that were read with the cluster."""
        objects, self.mirror = self.objects, mirror
        with_gpus = [*objects.workloads.values(), *(pod for pod in objects.pods.values() if pod.ask.gpus)]
        for namespace in sorted({one.namespace for one in with_gpus}):
            self.teams.team_of(namespace, "")
        if not self._is_interpreted:
            self.interpreter = Interpreter(self.site, mirror, self._sharing.catalogue, self._adds_gpu_toleration)
        self._is_interpreted, self.budgets = True, Budgets(objects)
        known = self.site, self.cluster.down, mirror, self.interpreter, self.teams, self.budgets, backed_off
        least_left_s = max(self._sharing.round_s, 60)
        snapshot = Sorter(objects, *known, self.now, least_left_s, self.restart_cost_s).sort()
        tree, runs = self.teams.tree(), self.past.news(objects, self.site, self.interpreter, mirror, self.now)
        teams = tree.teams if tree else None
        self.snapshot = dataclasses.replace(snapshot, teams=teams, outline=self.teams.outline, past_runs=runs)
        return self.snapshot

    def note_no_gpu_toleration(self) -> bool:
        """A pod has come without the toleration that we took for granted. Return whether that is news."""
        is_news, self._adds_gpu_toleration, self._is_interpreted = self._adds_gpu_toleration, False, False
        return is_news
