"""Tells which GPU a name means. Slurm sites write one model in many ways, such as A100-SXM4-80GB and a100_80."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

SHARD = "shard"  # Slurm's name for a part of a GPU that is shared without MIG

_BRANDS = re.compile(r"nvidia|tesla|geforce|quadro|^gpu|gpu$")
_FAMILY = r"(?:rtx)?(k80|p100|v100|a100|a10|h100|h200|b200|a6000|8000|3090|4090|6000ada|ada6000|l40s|l4|a40|a30|t4)"
_MEMORY = r"m?(12|16|24|32|40|48|80|94|96|141|180|192)(?:gib|gb|g)?"
_MODEL = re.compile(rf"{_FAMILY}((?:sxm\d?|pcie?|nvlink|nvl|hbm\d?e?|{_MEMORY}|generation|gen\d|dgxs?|hgx|s){{0,6}})")
_OUR_FAMILIES = {
    "8000": "rtx8000",
    "3090": "rtx3090",
    "4090": "rtx4090",
    "6000ada": "rtx6000ada",
    "ada6000": "rtx6000ada",
}
# Families of which two forms were measured: what marks the second form, and its name.
_SECOND_FORMS = {"a100": ("40", "a100-40gb"), "h100": ("pci|nvl(?!ink)", "h100-pcie")}
_SLICE = re.compile(r"(?:(?<![a-z])mig[._-]?)?(?<!\d)(\d)g[._-]?(\d{1,3})gb|(?<![a-z])(?:mig|shard|slice)(?![a-z])")
# Common GPUs that were not measured, and a measured one of about their generation and class.
_KIN = {
    "gh200": "h200",
    "b300": "b200",
    "h800": "h100",
    "a800": "a100",
    "a5000": "rtx3090",
    "l40": "l40s",
    "2080": "rtx8000",
}


class _Model(NamedTuple):
    family: str
    name: str  # ours, which may name a form as well
    is_bare: bool  # the name gave only the family


def _spelling(name: str) -> str:
    return _BRANDS.sub("", "".join(filter(str.isalnum, name[:200].casefold())))


def _model(name: str) -> _Model | None:
    found = _MODEL.fullmatch(_spelling(name))
    if not found:
        return None
    family = _OUR_FAMILIES.get(found[1], found[1])
    mark, second = _SECOND_FORMS.get(family, ("", family))
    return _Model(family, second if re.search(mark, found[2]) else family, not found[2])


def is_gpu(name: str) -> bool:
    """Whether it is a name of a GPU whose speeds we know."""
    return _model(name) is not None


def slice_of(name: str) -> str | None:
    """Such as "1g.10gb", if the name is that of a part of a GPU."""
    found = _SLICE.search(name[:200].casefold())
    return found and (f"{found[1]}g.{found[2]}gb" if found[1] else found[0])


def whole_of(name: str) -> str:
    """What the name of a slice says of its GPU, such as "a100" for a100_1g.10gb."""
    return _SLICE.split(name[:200].casefold())[0]


def stated_memory_gb(name: str) -> float | None:
    """Of a name such as a100_80, mi300x-192gb or 1g.10gb."""
    part, model = _SLICE.search(name[:200].casefold()), _MODEL.fullmatch(_spelling(name))
    other = re.search(r"(?<![^\W_])(\d{1,4})gi?b(?![^\W_])", name[:200].casefold())
    stated = part[2] if part else model[3] if model else other and other[1]
    return float(stated) if stated else None


def spelt_alike(name: str, names: Iterable[str]) -> str | None:
    """The first of the names that differs at most in case, punctuation and brand, or is the same slice of a GPU."""
    names = list(names)
    for key in (str.casefold, _spelling, slice_of):
        for other in names if key(name) else ():
            if key(other) == key(name):
                return other
    return None


def same_gpu(name: str, names: Collection[str]) -> str | None:
    """The one of the names that means the same GPU; failing that, another form of it."""
    return spelt_alike(name, names) or next(iter(of_family(name, names)), None)


def of_family(name: str, names: Iterable[str]) -> list[str]:
    """The names of any form of this GPU, those of the very same form first, and of those the ones as full as it."""
    model = _model(name)
    family = [(other, each) for other in names if model and (each := _model(other)) and each.family == model.family]
    if model:
        family.sort(key=lambda pair: (pair[1].name != model.name, pair[1].is_bare != model.is_bare))
    return [other for other, _ in family]


def is_bare(name: str) -> bool:
    """Whether the name leaves open which form of the GPU it is, as a100 does."""
    model = _model(name)
    return model is not None and model.is_bare


def nearest(name: str, names: Collection[str]) -> list[str]:
    """Up to three names to suggest for an unknown one."""
    spelling = _spelling(name)
    kin = [known for mark, known in _KIN.items() if re.search(rf"{mark}(?!\d)", spelling) and known in names]
    within = [known for known in sorted(names, key=len, reverse=True) if _spelling(known) in spelling]
    return list(dict.fromkeys([*kin[:1], *within[:1], *difflib.get_close_matches(spelling, names, 3, 0)]))[:3]


def mix_of(amounts: Mapping[str, float]) -> str:
    """The GPU types on which a job had these amounts of GPU time, as text such as "k80=0.25|v100=0.75"."""
    total = sum(amounts.values())
    if len(amounts) == 1 or not total:
        return next(iter(amounts), "")
    return "|".join(f"{name}={amount / total:.9g}" for name, amount in sorted(amounts.items()) if amount)


def parts_of(mix: str) -> dict[str, float]:
    """The reverse of `mix_of`. The name is empty where the log has none."""
    if "=" not in mix:
        return {mix: 1.0}
    return {name: float(part) for name, _, part in (entry.rpartition("=") for entry in mix.split("|"))}
