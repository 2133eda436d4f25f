"""What --policy names: something that turns the jobs of the moment into fractions of time."""

import re
from dataclasses import replace

from soroush_cs import InputError
from soroush_cs._config.content import preset_names
from soroush_cs._support.checks import listing, show

from .baseline import BASELINES, Baseline
from .decision import Policy
from .outside import import_policy
from .preset import Preset
from .steered import STEERED, Steered

AnyPolicy = Policy | Baseline


def load_policy(name: str, merge: bool = False) -> AnyPolicy:
    """A baseline, a preset by name or file, or the user's own class. Only this name, never a file, causes an import."""
    if name.lower() in BASELINES:
        return BASELINES[name.lower()]
    if name.lower() == STEERED.name:
        return STEERED
    if preset := Preset.find(name):
        return replace(preset, options={**preset.options, "merge": True}) if merge else preset
    if re.fullmatch(r"\w[\w.]*:[\w.]+", name):
        return import_policy(name)
    raise InputError(
        f"--policy: unknown policy {show(name)}; "
        f"give a .yaml file, package.module:Name or one of {listing([*preset_names(), *BASELINES, STEERED.name])}"
    )


def load_policies(names: list[str], merge: bool = False) -> list[AnyPolicy]:
    """Several policies, whose names must tell them apart."""
    policies = [load_policy(name, merge) for name in names]
    seen = [policy.name for policy in policies]
    for name in seen:
        if seen.count(name) > 1:
            raise InputError(f"--policy: two policies are called {show(name)}")
    return policies


def keeps_a_queue(policy: object) -> bool:
    """Whether Slurm or another queue starts its jobs, so that it has no allocation to show."""
    return isinstance(policy, Baseline | Steered)


def portable(policy: AnyPolicy) -> Preset | Baseline | str:
    """What another process needs to run it. The user's own goes by name, and is made anew for each run."""
    return policy if isinstance(policy, Preset | Baseline) else policy.name
