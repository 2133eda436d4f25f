"""All that decides a workload, so that a study can change one thing and build it again."""

from dataclasses import dataclass

from soroush_cs._config.cluster import Cluster
from soroush_cs._config.speeds.catalogue import Catalogue
from soroush_cs._config.teams.outline import Outline

from .flexibility import KNOWN, with_elastic, with_speeds_told, with_spread_speeds
from .peak import with_suggestion
from .preemption import Stoppable, with_preemptible
from .spread import with_node_counts
from .teams import among
from .trace import Trace
from .workload import Workload, build


@dataclass(frozen=True)
class Recipe:
    """The files have been read."""

    trace: Trace
    catalogue: Catalogue
    cluster: Cluster
    logged: Cluster  # on which the log was made
    seed: int
    holds: str  # as in `places`
    interactive: tuple[str, ...]
    fair_among: str
    outline: Outline | None
    stoppable: Stoppable | None  # None if every job can be stopped, whatever its row says
    keeps_node_counts: bool
    is_invented: bool  # the cluster, for a log
    elastic: float = 0.0  # the part of the jobs
    spread_speed: float | None = None  # in place of the catalogue's
    told: str = KNOWN  # as in `flexibility`

    def workload(self, seed: int | None = None) -> Workload:
        """With another `seed`, the speeds that a log lacks are drawn anew."""
        drawn_with = self.seed if seed is None else seed
        workload = build(
            self.trace, self.catalogue, self.cluster, drawn_with, self.holds, self.interactive, self.logged
        )
        if self.stoppable is not None:
            workload = with_preemptible(workload, self.stoppable, self.seed)
        if self.fair_among != "jobs":
            workload = among(workload, self.fair_among, self.outline)
        if self.keeps_node_counts:
            workload = with_node_counts(workload)
        workload = with_elastic(workload, self.catalogue, self.elastic, self.seed)
        workload = with_speeds_told(
            with_spread_speeds(workload, self.catalogue, self.spread_speed), self.told, self.trace
        )
        return with_suggestion(workload, self.catalogue) if self.is_invented else workload
