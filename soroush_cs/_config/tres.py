"""What a record says that a job was granted, or asked for: TRES, and the GRES of Slurm before 20.11."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

from .speeds import gpu_names
from .speeds.gpu_names import mix_of

# What a replay reads of `sacct`. Constraints and JobName may hold a |, so fields of a fixed form lie between them.
SACCT_FIELDS = (
    "JobID,User,Account,Partition,QOS,Submit,Eligible,Start,End,ElapsedRaw,TimelimitRaw,Constraints,ReqTRES,AllocTRES,"
    "NodeList,State,JobName"
)
_AMOUNT = re.compile(r"(\d{1,15}(?:\.\d{1,9})?)([kmgtp]?)", re.ASCII)
_GRES = re.compile(
    r"(?:per_(?:node|job):)?(?:gres[:/])?([^:(]+)(?::([^:(]*[a-z][^:(]*|\d+(?=:\d)))?(?::(\d{1,9}))?(?:\(.*\))?"
)
_GPU_BY_NUMBER = "7696487"  # Some versions print the hash of "gpu".
_SHARES = ("gres/shard", "gres/mps", "gres/mig")
_SLICES_OF_A_GPU = 7


class Resources(NamedTuple):
    """Of one record."""

    gpus: float = 0.0  # whole ones, and parts of a kind that the cluster has as a GPU type
    part: float = 0.0  # how much of a GPU its other parts come to; NaN if there are any and that is unknown
    cores: float = math.nan
    memory_gb: float = math.nan
    nodes: float = math.nan
    types: str = ""  # a `mix_of` GPU types


def from_tres(tres: str, cluster: Collection[str]) -> Resources | None:
    """Such as cpu=8,gres/gpu:a100=1,gres/gpu=1,mem=64G. None if it is not of that form."""
    amounts: dict[str, float] = {}
    for entry in tres.lower().split(","):
        key, equals, value = (part.strip() for part in entry.partition("="))
        if key in ("cpu", "mem", "node") or key.partition(":")[0] in ("gres/gpu", *_SHARES) or not equals:
            amount = _AMOUNT.fullmatch(value)
            if not amount or "|" in key:
                return None
            if key == "mem":
                amounts[key] = float(amount[1]) * 1024.0 ** ("kmgtp".index(amount[2] or "m") - 2)
            elif amount[2] not in ("", "k") or (not amount[2] and float(amount[1]) % 1):
                return None
            else:
                amounts[key] = round(float(amount[1]) * (1024 if amount[2] else 1))
    gpus = _gpus(amounts, cluster)
    return gpus._replace(
        cores=amounts.get("cpu", math.nan), memory_gb=amounts.get("mem", math.nan), nodes=amounts.get("node", math.nan)
    )


def from_gres(gres: str, cluster: Collection[str]) -> Resources | None:
    """Such as gpu:v100:4, gpu:3090:2 or gpu:2."""
    amounts: dict[str, float] = {}
    for entry in re.split(r",(?![^(]*\))", gres.lower()[:2000]):
        found = _GRES.fullmatch(entry.strip())
        name = "gpu" if found and found[1] == _GPU_BY_NUMBER else found and found[1]
        if not found and entry.strip().startswith("gpu"):
            return None
        if found and f"gres/{name}" in ("gres/gpu", *_SHARES):
            key = f"gres/{name}:{found[2]}" if found[2] else f"gres/{name}"
            amounts[key] = amounts.get(key, 0) + int(found[3] or 1)
    return _gpus(amounts, cluster)


def _gpus(amounts: dict[str, float], cluster: Collection[str]) -> Resources:
    """A typed GPU is listed twice, once without its type."""
    typed = {key.partition(":")[2]: count for key, count in amounts.items() if key.startswith("gres/gpu:") and count}
    untyped = amounts.get("gres/gpu", 0) - sum(typed.values())
    if untyped > 0:
        typed[""] = typed.get("", 0) + untyped
    if not typed:
        for kind in _SHARES:
            shares = amounts.get(kind) or sum(count for key, count in amounts.items() if key.startswith(f"{kind}:"))
            if shares:
                typed[gpu_names.SHARD] = shares
    part = 0.0
    for name in list(typed):
        if (slice_name := gpu_names.slice_of(name)) and not gpu_names.spelt_alike(name, cluster):
            size = int(slice_name[0]) / _SLICES_OF_A_GPU if slice_name[0].isdigit() else math.nan
            part += size * typed.pop(name)
    return Resources(gpus=sum(typed.values()), part=part, types=mix_of(typed))
