"""Reads Slurm, and puts what it holds in the controller's terms. It changes nothing."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ... import InputError
from ..._config.speeds.typical import typical_speeds
from ..._config.teams.outline import Outline
from ..._support.checks import listing, show
from ..backend import Cluster, Phase
from ..mirror import Mirror, Sharing
from ..teams import LiveTeams
from .commands import Slurm, SlurmError
from .hazards import Hazards
from .limits import Limits, Usage
from .needs import Interpreter
from .past import Past
from .reading.config import Config, read_config
from .reading.nodes import Nodes, read_nodes
from .reading.queue import Queue, read_queue
from .rules import Rules, read_tables
from .site import Site
from .snapshot import Circumstances, SlurmSnapshot, take_snapshot
from .state import State
from .teams import ask_for_associations, outline_of, with_exact_types


class View:
    """Its attributes are what its three methods last read, in their order."""

    config: Config
    rules: Rules
    limits: Limits
    nodes: Nodes
    queue: Queue
    site: Site
    cluster: Cluster
    teams: LiveTeams
    mirror: Mirror
    past: Past
    hazards: Hazards
    usage: Usage
    snapshot: SlurmSnapshot

    def __init__(self, slurm: Slurm, sharing: Sharing, state: State, state_file: Path | None) -> None:
        self.state, self._slurm, self._sharing, self._state_file = state, slurm, sharing, state_file
        self.now = slurm.now()
        self._associations: str | None = None
        self._outline = sharing.teams or Outline("the queue")
        self._made_for: tuple[object, ...] | None = None  # what the site and the teams were made from
        self._places: dict[str, int] = {}  # of the nodes
        self._interpreter: Interpreter | None = None
        self.orders, self.partitions = sharing.orders, sharing.partitions
        self.unknown_types: list[str] = []  # for which `orders` has no typical speeds
        self._rules_from: tuple[object, ...] | None = None
        self._for_scheduler: dict[str, Any] = {}
        self._taught: object = None  # the scheduler for which `past` is

    @property
    def knows_limits(self) -> bool:
        """Whether the teams are Slurm's associations, whose limits Slurm itself keeps."""
        return self._associations is not None

    @property
    def backfills(self) -> bool:
        """Whether Slurm starts later jobs while an earlier one waits."""
        settings = self.config.settings
        return "builtin" not in settings.get("SchedulerType", "") and "bf_interval=-1" not in settings.get(
            "SchedulerParameters", ""
        )

    def read_settings(self) -> None:
        """What seldom changes: the configuration, the partitions, the QOS and the associations."""
        self.config = read_config(self._slurm)
        self.state.claim(self.config.cluster, self._state_file)
        if self._sharing.fair_among == "teams" and not self._sharing.teams and self.config.has_accounting:
            answer = ask_for_associations(self._slurm, self.config.cluster)
            if answer != self._associations:
                self._outline, self._associations = outline_of(answer), answer
        tables = read_tables(self._slurm, self.config)
        if (made_from := (tables, self.config.settings, self.knows_limits)) != self._rules_from:
            self.rules, self._rules_from = Rules(tables, self.config.settings), made_from
            self.limits = Limits(self.rules, self._sharing.fair_among == "teams", self.knows_limits)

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
        self.cluster = Cluster(
            self.now, site.servers, names, site.on(down), stop_s, stop_s + self.config.time_to_start_s
        )
        return self.cluster

    def read_jobs(self, mirror: Mirror, backed_off: Mapping[tuple[str, Phase], str]) -> SlurmSnapshot:
        """Sort the queue that was read with the cluster."""
        for team, user in sorted({(job.team, job.user) for job in self.queue.values()}):
            self.teams.team_of(team, user)
        self.mirror = mirror
        self._interpreter = self._interpreter or Interpreter(
            self.site, mirror, self._sharing.catalogue, self._typical()
        )
        if mirror.scheduler is not self._taught:
            partitions = self.nodes.partitions_with_gpus if self.config.has_accounting else frozenset()
            self.past, self._taught = Past(self._slurm, partitions), mirror.scheduler
        rules = self.rules.for_scheduler(self.nodes.partitions_with_gpus, self._sharing.fair_among == "teams")
        self._for_scheduler = self._for_scheduler if rules == self._for_scheduler else rules
        self.hazards, self.usage = (
            Hazards(self.queue, self.nodes, self.config, self.rules, self.limits),
            Usage(self.limits),
        )
        known = Circumstances(
            site=self.site,
            hazards=self.hazards,
            usage=self.usage,
            rules=rules,
            partitions=self._sharing.partitions,
            down=self.cluster.down,
            config=self.config,
            interpreter=self._interpreter,
            team_of=self.teams.team_of,
            fits_limits=lambda needs, team: self.teams.fits_limits(needs, team, mirror.fitting(needs)),
            records=self.state.jobs,
            backed_off=backed_off,
            now=self.now,
            least_left_s=max(self._sharing.round_s, 60),
        )
        tree = self.teams.tree()
        self.snapshot = dataclasses.replace(
            take_snapshot(self.queue, known),
            teams=tree.teams if tree else None,
            rules=self._for_scheduler,
            outline=self.teams.outline,
            past_runs=self.past.news(self.queue, self.site, self._interpreter, mirror),
        )
        return self.snapshot

    def _typical(self) -> list[float] | None:
        """One GPU type whose speed is unknown could be the fastest, so then all count alike."""
        if not self.orders:
            return None
        speeds = typical_speeds(self._sharing.catalogue, self.site.gpu_types)
        unknown = [name for name, speed in zip(self.site.gpu_types, speeds, strict=True) if not speed]
        self.unknown_types = unknown if len(speeds) > 1 else []
        return [1.0] * len(speeds) if unknown else speeds
