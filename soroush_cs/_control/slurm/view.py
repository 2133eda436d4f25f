"""Reads Slurm, and puts what it holds in the controller's terms. It changes nothing."""

from collections.abc import Mapping
from pathlib import Path

from ... import InputError
from ..._config.teams.outline import Outline
from ..._support.checks import listing, show
from ..backend import Cluster, Phase
from ..mirror import Mirror, Sharing
from ..teams import LiveTeams
from .commands import Slurm, SlurmError
from .needs import Interpreter
from .reading.config import Config, read_config
from .reading.nodes import Nodes, read_nodes
from .reading.queue import Queue, read_queue
from .site import Site
from .snapshot import Circumstances, SlurmSnapshot, take_snapshot
from .state import State
from .teams import ask_for_associations, outline_of, with_exact_types

_TIME_TO_START_S = 90  # beyond KillWait. By default Slurm goes through its whole queue once a minute


class View:
    """Its attributes are what its three methods last read, in their order."""

    config: Config
    nodes: Nodes
    queue: Queue
    site: Site
    cluster: Cluster
    teams: LiveTeams
    mirror: Mirror
    snapshot: SlurmSnapshot

    def __init__(self, slurm: Slurm, sharing: Sharing, state: State, state_file: Path | None) -> None:
        self.state, self._slurm, self._sharing, self._state_file = state, slurm, sharing, state_file
        self.now = slurm.now()
        self._associations: str | None = None
        self._outline = sharing.teams or Outline("the queue")
        self._made_for: tuple[object, ...] | None = None  # what the site and the teams were made from
        self._places: dict[str, int] = {}  # of the nodes
        self._interpreter: Interpreter | None = None

    @property
    def knows_limits(self) -> bool:
        """Whether the teams are Slurm's associations, whose limits Slurm itself keeps."""
        return self._associations is not None

    def read_settings(self) -> None:
        """What seldom changes: the configuration and the associations."""
        self.config = read_config(self._slurm)
        self.state.claim(self.config.cluster, self._state_file)
        if self._sharing.fair_among == "teams" and not self._sharing.teams and self.config.has_accounting:
            answer = ask_for_associations(self._slurm, self.config.cluster)
            if answer != self._associations:
                self._outline, self._associations = outline_of(answer), answer

    def read_cluster(self) -> Cluster:
        """The nodes and the queue, in two calls. A new node goes after those that are known."""
        self.nodes = found = read_nodes(self._slurm)
        if not found.with_gpus:
            raise SlurmError("sinfo lists no node with GPUs")
        if self._made_for is None and (others := sorted(self._sharing.partitions - found.partitions_with_gpus)):
            known = listing(sorted(found.partitions_with_gpus))
            raise InputError(f"--partition: {show(others[0])} is no partition with GPUs; those are {known}")
        nodes = sorted(found.with_gpus, key=lambda node: self._places.get(node.name, len(self._places)))
        self.queue = read_queue(self._slurm)
        self.now = max(self._slurm.now(), self.now)
        self.state.catch_up(self.queue, self.now)
        made_for = nodes, self.config.counts_memory, found.partitions_without_gpus, self._associations
        if made_for != self._made_for:
            site = Site(nodes, self.config.counts_memory, found.partitions_without_gpus)
            outline = with_exact_types(self._outline, site.gpu_types)
            self.teams, self.site = LiveTeams(outline, self._sharing.fair_among, site.gpu_types), site
            self._places = {node.name: place for place, node in enumerate(nodes)}
            self._made_for, self._interpreter = made_for, None
        site, stop_s = self.site, self.config.kill_wait_s
        names, down = [node.name for node in site.node_of], found.down | self.queue.in_doubt
        self.cluster = Cluster(self.now, site.servers, names, site.on(down), stop_s, stop_s + _TIME_TO_START_S)
        return self.cluster

    def read_jobs(self, mirror: Mirror, backed_off: Mapping[tuple[str, Phase], str]) -> SlurmSnapshot:
        """Sort the queue that was read with the cluster."""
        for team, user in sorted({(job.team, job.user) for job in self.queue.values()}):
            self.teams.team_of(team, user)
        self.mirror = mirror
        self._interpreter = self._interpreter or Interpreter(self.site, mirror, self._sharing.catalogue)
        known = Circumstances(
            site=self.site,
            nodes=self.nodes,
            partitions=self._sharing.partitions,
            down=self.cluster.down,
            config=self.config,
            interpreter=self._interpreter,
            team_of=self.teams.team_of,
            fits_limits=lambda needs, team: self.teams.fits_limits(needs, team, mirror.fitting(needs)),
            knows_limits=self.knows_limits,
            records=self.state.jobs,
            backed_off=backed_off,
            now=self.now,
            least_left_s=max(self._sharing.round_s, 60),
        )
        tree = self.teams.tree()
        self.snapshot = take_snapshot(self.queue, known, tree.teams if tree else None)
        return self.snapshot
