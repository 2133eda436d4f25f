"""Reads Slurm, and keeps a scheduler that has the same nodes, teams and jobs."""

import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._config.speeds.catalogue import Catalogue
from ..._config.teams.outline import Outline
from ..._scheduler.follower import Accounts, Follower, Needs, Where
from ..._support.types import Flags
from .census import Census, Circumstances, take_census
from .commands import Slurm, SlurmError
from .needs import Interpreter
from .reading.config import Config, read_config
from .reading.nodes import read_nodes
from .reading.queue import Job, Phase, read_queue
from .site import Site
from .state import State
from .teams import LiveTeams, ask_for_accounts, outline_of


@dataclasses.dataclass(frozen=True)
class Sharing:
    """How the cluster is to be shared."""

    fair_among: str  # "jobs", "users" or "teams"
    teams: Outline | None  # in place of Slurm's accounts
    catalogue: Catalogue
    round_s: float = 360.0
    scheduler: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # its other arguments


class Mirror:
    """Each look at Slurm is `read`, then `count`, then `place`. Their results are its attributes.

    The scheduler is made anew when the nodes or the teams change, and takes over the accounts.
    """

    config: Config
    queue: dict[str, Job]
    now: float
    site: Site
    down: Flags  # by server
    teams: LiveTeams
    follower: Follower
    census: Census

    def __init__(self, slurm: Slurm, sharing: Sharing, state: State, state_file: Path | None) -> None:
        self.state, self._slurm, self._sharing, self._state_file = state, slurm, sharing, state_file
        self.began = self.now = slurm.now()
        self._accounts_text: str | None = None
        self._outline = sharing.teams or Outline("the queue")
        self._made_for: tuple[object, ...] | None = None  # what the site and the teams were made from
        self._team_count: int | None = None  # when the scheduler was made
        self._told: dict[str, tuple[Needs, str | None]] = {}
        self._down: set[int] = set()

    @property
    def knows_limits(self) -> bool:
        """Whether the teams are Slurm's accounts, whose limits Slurm itself keeps."""
        return self._accounts_text is not None

    def read_settings(self) -> None:
        """What seldom changes: the configuration and the accounts."""
        self.config = read_config(self._slurm)
        self.state.claim(self.config.cluster, self._state_file)
        if self._sharing.fair_among == "teams" and not self._sharing.teams and self.config.has_accounting:
            answer = ask_for_accounts(self._slurm, self.config.cluster)
            if answer != self._accounts_text:
                self._outline, self._accounts_text = outline_of(answer), answer

    def read(self) -> None:
        """The nodes and the queue, in two calls."""
        nodes, down = read_nodes(self._slurm)
        if not nodes:
            raise SlurmError("sinfo lists no node with GPUs")
        self.queue = read_queue(self._slurm)
        self.now = max(self._slurm.now(), self.now)
        self.state.catch_up(self.queue, self.now)
        made_for = nodes, self.config.counts_memory, self._accounts_text
        if made_for != self._made_for:
            self.site = Site(nodes, self.config.counts_memory)
            self.teams = LiveTeams(self._outline, self._sharing.fair_among, self.site.gpu_types)
            self._made_for, self._team_count = made_for, None
        self.down = self.site.on(down)

    def count(self, resting: Mapping[tuple[str, Phase], str]) -> bool:
        """Take the census, and tell the scheduler who is there. Returns whether that is a new one."""
        for account, user in {(job.account, job.user) for job in self.queue.values()}:
            self.teams.team_of(account, user)
        if is_new := self._team_count != len(self.teams.outline.entries):
            self._renew()
        known = Circumstances(
            site=self.site,
            down=self.down,
            config=self.config,
            interpreter=self._interpreter,
            team_of=self.teams.team_of,
            fits_limits=self.follower.fits_limits,
            knows_limits=self.knows_limits,
            records=self.state.jobs,
            resting=resting,
            now=self.now,
            least_left_s=max(self._sharing.round_s, 60),
        )
        self.census = take_census(self.queue, known)
        jobs, down = self.census.jobs, set(self.down.nonzero()[0].tolist())
        for job_id in [job_id for job_id in self._told if job_id not in jobs]:
            self.follower.finish(job_id)
        for server in sorted(down ^ self._down):
            self.follower.set_server(server, up=server not in down)
        self.follower.put({job_id: job for job_id, job in jobs.items() if self._told.get(job_id) != job})
        self._told, self._down = jobs, down
        return is_new

    def place(self, leaving: Mapping[str, object], coming: Mapping[str, Where]) -> list[str]:
        """Tell the scheduler where the jobs are, as if these had left and come. Returns those that cannot come."""
        real = {job_id: seat for job_id, seat in self.census.seats.items() if job_id not in leaving}
        return self.follower.observe(real, coming, self.census.other_load)

    def keep_accounts(self) -> None:
        """Copy them into the state."""
        accounts = self.follower.accounts()
        self.state.job_accounts, self.state.team_accounts = accounts.jobs, accounts.teams

    def _renew(self) -> None:
        teams, settings = self.teams.tree(), dict(self._sharing.scheduler)
        if not teams:
            settings.pop("half_life_s", None)
        accounts = Accounts(self.state.job_accounts, self.state.team_accounts)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Overbooked quotas are shared out.
            self.follower = Follower(
                self.site.servers,
                self.began,
                self.now,
                accounts,
                teams=teams,
                round_s=self._sharing.round_s,
                **settings,
            )
        self._interpreter = Interpreter(self.site, self.follower, self._sharing.catalogue)
        self._team_count, self._told, self._down = len(self.teams.outline.entries), {}, set()
