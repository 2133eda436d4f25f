"""How long the jobs of the last days took, from `sacct`."""

import secrets
from collections.abc import Collection
from typing import NamedTuple

from ..commands import Slurm
from .queue import Ask
from .rules import gpus_in_tres

_DAYS, _MOST_RUNS = 3, 20_000
_FIELDS = "JobIDRaw,User,JobName,Partition,Constraints,ReqTRES,NodeList,TimelimitRaw,ElapsedRaw"


class Ended(NamedTuple):
    """A job that has run once, to its end."""

    raw_id: int
    user: str
    name: str
    ask: Ask
    comment: str
    nodes: str
    limit_min: int | None
    ran_s: float


def read_history(slurm: Slurm, partitions: Collection[str]) -> list[Ended]:
    """Of jobs with GPUs, the oldest first. A name is its user's text, so no user can know the mark between fields."""
    mark, window = secrets.token_hex(16), ("-S", f"now-{_DAYS}days", "-E", "now", "-s", "CD,F,TO,CA,OOM")
    options = ("-a", "-X", "-n", "-p", f"--delimiter={mark}", *window, f"--partition={','.join(sorted(partitions))}")
    cells, runs = iter(slurm.ask("sacct", *options, "-o", _FIELDS).split(mark)), []
    for raw_id, user, name, partition, features, tres, nodes, limit, ran in zip(*[cells] * 9, strict=False):
        if raw_id.strip().isdecimal() and ran.isdecimal() and int(ran) and (gpus := gpus_in_tres(tres)):
            gpu_type = next((name for name in gpus if name != "all"), None)
            per_job = f"gpu:{gpu_type}:{gpus[gpu_type]}" if gpu_type else f"gpu:{gpus['all']}"
            ask = Ask(tres, per_job, "", "", "", "", 1, partition, features, "", False)
            runs.append(
                Ended(int(raw_id), user, name, ask, "", nodes, int(limit) if limit.isdecimal() else None, int(ran))
            )
    return runs[-_MOST_RUNS:]
