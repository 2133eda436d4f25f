"""Slurm's associations as a tree of teams."""

import copy
from collections.abc import Sequence

from ... import InputError
from ..._config.files.text import Text
from ..._config.teams import slurm as slurms
from ..._config.teams.outline import Outline
from .commands import Slurm, SlurmError

_SOURCE = "the answer of sacctmgr"


def ask_for_associations(slurm: Slurm, cluster: str) -> str:
    """Slurm's own tree, as text."""
    *command, fields = slurms.COMMAND.split()
    return slurm.ask(*command, f"cluster={cluster}", fields)


def outline_of(answer: str) -> Outline:
    """What that text says."""
    text = Text(_SOURCE, answer)
    try:
        if header := slurms.find_header(text):
            return slurms.read(text, header)
    except InputError as error:
        raise SlurmError(str(error)) from None
    raise SlurmError(f"{_SOURCE} has no header")


def with_exact_types(given: Outline, gpu_types: Sequence[str]) -> Outline:
    """Without limits on types that no node has by that very name. To Slurm, one on a100 is none on a100_80gb."""
    outline = copy.deepcopy(given) if given.is_slurms else given
    for settings in (entry.settings for entry in outline.entries.values() if given.is_slurms):
        if isinstance(limit := settings.get("limit"), dict):
            settings["limit"] = {name: gpus for name, gpus in limit.items() if name.lower() in ("all", *gpu_types)}
    return outline
