"""What the makers' data sheets say of GPUs: their memory, and the likely speed of those that were not measured."""

import functools
import math
from typing import Any

from ..content import content
from ..files.tree import read_tree
from . import gpu_names


@functools.cache
def _sheets() -> dict[str, Any]:
    return dict(read_tree(content("job_types") / "gpus.yaml").plain())


def estimates() -> dict[str, tuple[str, float]]:
    """For each whole GPU that was not measured: one that was, and how many times as fast as that it is."""
    return {
        name: (sheet["like"], round(math.sqrt(math.prod(a / b for a, b in (sheet["tflops"], sheet["bandwidth"]))), 2))
        for name, sheet in _sheets()["estimated"].items()
    }


def slice_estimate(name: str) -> tuple[str, float] | None:
    """Likewise for a MIG slice."""
    profile, mig = gpu_names.slice_of(name), _sheets()["mig"]
    if not (profile and profile[0].isdigit() and int(profile[0])):
        return None
    named = gpu_names.of_family(gpu_names.whole_of(name), mig) or list(mig)
    whole = next((gpu for gpu in named if profile in mig[gpu]["profiles"]), named[0])
    return whole, round(min(int(profile[0]) / mig[whole]["slices"], 1), 3)


def usual_memory_gb(name: str) -> float | None:
    """Of a GPU of this name, if it is known."""
    known = _sheets()["memory_gb"]
    return gpu_names.stated_memory_gb(name) or known.get(gpu_names.same_gpu(name, known))
