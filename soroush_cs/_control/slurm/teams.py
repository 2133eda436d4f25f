"""The tree of teams for a live cluster, which gains an account or a user when its first job is seen."""

import copy
from collections.abc import Sequence

import soroush_cs as sc

from ..._config.files.text import Text
from ..._config.teams import membership
from ..._config.teams import slurm as slurms
from ..._config.teams.outline import Outline
from .commands import Slurm, SlurmError

_SOURCE = "the answer of sacctmgr"


def ask_for_accounts(slurm: Slurm, cluster: str) -> str:
    """Slurm's own tree, as text."""
    *command, fields = slurms.COMMAND.split()
    return slurm.ask(*command, f"cluster={cluster}", fields)


def outline_of(answer: str) -> Outline:
    """What that text says."""
    text = Text(_SOURCE, answer)
    try:
        if header := slurms.find_header(text):
            return slurms.read(text, header)
    except sc.InputError as error:
        raise SlurmError(str(error)) from None
    raise SlurmError(f"{_SOURCE} has no header")


class LiveTeams:
    """No job is refused for its team. One that the tree lacks is added at the top, with a weight of 1."""

    def __init__(self, given: Outline, fair_among: str, gpu_types: Sequence[str]) -> None:
        self.outline, self._fair_among = copy.deepcopy(given), fair_among
        for settings in (entry.settings for entry in self.outline.entries.values() if given.is_slurms):
            # To Slurm, a limit on a100 is none on a100_80gb.
            if isinstance(limit := settings.get("limit"), dict):
                settings["limit"] = {name: gpus for name, gpus in limit.items() if name.lower() in ("all", *gpu_types)}
        membership.use_cluster_types(self.outline, list(gpu_types))
        self._known: dict[tuple[str, str], str | None] = {}

    def team_of(self, account: str, user: str) -> str | None:
        """None if the cluster is shared among jobs."""
        if (account, user) not in self._known:
            by_user = self._fair_among == "users"
            is_shared = self._fair_among != "jobs"
            self._known[account, user] = (
                membership.joined(self.outline, "" if by_user else account, user) if is_shared else None
            )
        return self._known[account, user]

    def has_limit(self, team: str | None) -> bool:
        """Whether it has one, or a team above it has."""
        entry = None if team is None else self.outline.entries[team]
        return entry is not None and (entry.settings.get("limit", {}) != {} or self.has_limit(entry.parent))

    def tree(self) -> sc.Teams | None:
        """With all whose jobs have been seen."""
        return self.outline.teams() if self._fair_among != "jobs" and self.outline.entries else None
