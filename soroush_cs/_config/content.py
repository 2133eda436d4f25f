"""Finds the presets, job types and traces that ship with the project."""

from pathlib import Path
from typing import Literal

# Gavel's own GPU types, in the order in which it writes their counts and fills them.
GAVEL_ORDER = ("v100", "p100", "k80")


def content(folder: Literal["policies", "job_types", "traces"]) -> Path:
    """The folder: inside the package in an installation, beside it in a checkout."""
    package = Path(__file__).parent.parent
    installed = package / "_data"
    return (installed if installed.is_dir() else package.parent) / folder


def preset_names() -> list[str]:
    """The presets that ship with the project."""
    return sorted(file.stem for file in content("policies").glob("*.yaml"))
