"""The GPUs in Slurm's lists of generic resources, such as gpu:v100:4(S:0-1) or gres/gpu=2."""

import functools
import re

_GPU = re.compile(r"(?:gres[:/])?gpu(?::(?!\d+$)([^:=]*))?(?::no_consume)?(?:[:=](\d{1,9}))?", re.ASCII)


@functools.lru_cache(4096)
def gpus_in(text: str) -> tuple[tuple[str, int], ...]:
    """Each type, or "" for any, with its count. Raises `ValueError` if an entry for GPUs is not of that form."""
    counts: dict[str, int] = {}
    plain = re.sub(r"\((?!cnt:)[^)]*\)", "", text.lower()).replace("(cnt", "").replace(")", "")
    for entry in map(str.strip, plain.split(",")):
        if found := _GPU.fullmatch(entry):
            counts[found[1] or ""] = counts.get(found[1] or "", 0) + int(found[2] or 1)
        elif re.match(r"(?:gres[:/])?gpu[:=]", entry):
            raise ValueError(f"{entry[:60]!r} is no count of GPUs")
    return tuple((name, count) for name, count in counts.items() if count)


def total(text: str) -> int:
    """Of all types."""
    return sum(count for _, count in gpus_in(text))
