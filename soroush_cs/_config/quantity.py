"""Amounts as Kubernetes writes them, such as 500m or 16Gi."""

import functools
import math
import re

_POWERS = {"n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15, "E": 18}
_UNITS = {unit: 10.0**power for unit, power in _POWERS.items()} | {
    f"{u}i": 1024.0**n for n, u in enumerate("KMGTPE", 1)
}
_QUANTITY = re.compile(r"\+?((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)([A-Za-z]{0,2})", re.ASCII)


@functools.lru_cache(4096)
def quantity(text: str) -> float:
    """Raises `ValueError` unless it is one that is not negative."""
    found = _QUANTITY.fullmatch(text)
    if not (found and found[2] in _UNITS and math.isfinite(amount := float(found[1]) * _UNITS[found[2]])):
        raise ValueError(text)
    return amount


def is_gpu_resource(name: str) -> bool:
    """Whether NVIDIA's device plugin gives this name to whole GPUs, to MIG slices, or to shares of either."""
    return name in ("nvidia.com/gpu", "nvidia.com/gpu.shared") or name.startswith("nvidia.com/mig-")
