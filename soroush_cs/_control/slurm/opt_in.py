"""The comment by which a job opts in, and gives its speeds or reports them."""

import re
from collections.abc import Sequence

from ..._config.speeds import gpu_names
from ..._config.speeds.catalogue import Catalogue, key_of
from ..._support.checks import listing, show
from ..reports import Report, report_in
from ..speeds import by_cluster_type, scaled

_MARK = re.compile(r"\s*soroush:", re.I | re.ASCII)
_LEARN = re.compile(r"\s*soroush:\s*learn\b(.{0,200})", re.I | re.ASCII)
LEARN = "soroush: learn"
_SPEED = re.compile(r"([^=]{1,100})=((?:\d{1,15}\.?\d{0,20}|\.\d{1,20})(?:e[+-]?\d{1,2})?)", re.ASCII)
_LONGEST = 2000
_SOURCE = "its comment"


def opts_in(comment: str) -> bool:
    """Whether it is meant for us, be it right or not."""
    return _MARK.match(comment) is not None


def as_read(comment: str) -> str:
    """Without any report, which changes all the time. It is "" unless the job opts in."""
    return (LEARN if _LEARN.fullmatch(comment) else comment) if opts_in(comment) else ""


def report_of(comment: str, restarts: int) -> Report | None:
    """One that the job has made in its present run."""
    found = _LEARN.fullmatch(comment)
    return report_in(found[1], restarts) if found else None


def nearly_opts_in(comment: str) -> bool:
    """Whether one that does not opt in looks as if it was meant to."""
    return "=" in comment and re.search(r"\bsor\w{1,3}sh\b", comment, re.I) is not None


def speeds_in(comment: str, workers: int, cluster: Sequence[str], catalogue: Catalogue) -> tuple[float, ...]:
    """By the cluster's GPU types, with the fastest as 1. Raises `ValueError` with the reason if the comment is bad."""
    text = comment.partition(":")[2].strip()
    if len(text) > _LONGEST or not text.isprintable() or not text:
        raise ValueError(f"its comment must be one line such as {_example(cluster)}")
    if text.lower().startswith("type="):
        speeds = _of_job_type(text[len("type=") :].strip(" '\""), workers, cluster, catalogue)
    else:
        speeds = _given(text, cluster)
    return scaled(speeds, cluster, _SOURCE)


def _example(cluster: Sequence[str]) -> str:
    speeds = " ".join(f"{name}={speed}" for name, speed in zip(cluster, ("1", "2.5"), strict=False))
    return f"'soroush: {speeds}', 'soroush: type=NAME' or '{LEARN}'"


def _given(text: str, cluster: Sequence[str]) -> list[float]:
    given: dict[str, float] = {}
    for entry in text.lower().replace(",", " ").split():
        found = _SPEED.fullmatch(entry)
        if not found:
            raise ValueError(f"{show(entry)} in its comment is no GPU type with a speed, as in {_example(cluster)}")
        if found[1] in given:
            raise ValueError(f"its comment names {show(found[1])} twice")
        given[found[1]] = float(found[2])
    return by_cluster_type(given, cluster, _SOURCE)


def _of_job_type(name: str, workers: int, cluster: Sequence[str], catalogue: Catalogue) -> list[float]:
    job_type = catalogue.job_types.get(key_of(name))
    if job_type is None:
        known = listing([known.name for known in catalogue.job_types.values()], 3)
        raise ValueError(f"its comment names the job type {show(name)}, but speeds are known only for {known}")
    return job_type.speeds(workers, [gpu_names.same_gpu(own, catalogue.known_gpus) or own for own in cluster])
