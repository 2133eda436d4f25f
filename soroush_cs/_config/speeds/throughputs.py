"""--throughputs: Gavel's JSON, or our YAML."""

import math
import re
from dataclasses import replace
from typing import Any

from ..._support.checks import show
from ..files import jsons
from ..files.text import Text, read_text
from ..files.tree import MOST_BYTES, parse_tree
from .catalogue import FASTEST, SLOWEST, Catalogue, JobType, built_in, catalogue_of, from_tree, job_type_like
from .modern import shipped

# A Python tuple as text. It is matched, never evaluated.
_JOB_KEY = re.compile(r"""\(\s*u?(['"])(.{1,500}?)\1\s*,\s*([1-9]\d{0,6})\s*\)""", re.ASCII)
_SPREAD = "_unconsolidated"  # after a GPU type: its speeds for jobs that are spread over servers
_LEAST_PART = 0.01


def read_throughputs(path: str) -> Catalogue:
    """Read either format. Ours may also be written as JSON."""
    text = read_text(path, MOST_BYTES)
    start = jsons.start_of(text)
    table = None if start is None else jsons.document(text, start)
    if isinstance(table, dict) and not {"job_types", "gpu_types"} & {key.lower() for key in table}:
        return _from_gavel(text, table)
    return from_tree(parse_tree(text), shipped())


def _from_gavel(text: Text, table: dict[str, Any]) -> Catalogue:
    measured: dict[str, dict[int, dict[str, float]]] = {}
    spread: dict[str, dict[int, dict[str, float]]] = {}
    for gpu, jobs in table.items():
        name = gpu.strip().lower()
        if not isinstance(jobs, dict):
            raise text.error(f"must map jobs to throughputs, not be {show(jobs)}", field=gpu[:80])
        for key, partners in jobs.items():
            job, where = _JOB_KEY.fullmatch(key.strip()), f"{gpu[:80]}, {key[:80]}"
            if not job:
                raise text.error("must be a key such as ('A3C', 1)", field=where)
            alone = {k.lower(): v for k, v in partners.items()}.get("null") if isinstance(partners, dict) else None
            speed = alone if isinstance(alone, int | float) and not isinstance(alone, bool) else math.nan
            if not (speed == 0 or SLOWEST <= speed <= FASTEST):
                cause = f'"null" must give its steps a second alone, 0 or from {SLOWEST:g} to {FASTEST:g}'
                raise text.error(f"{cause}, not {show(alone)}", field=where)
            by_job = spread if name.endswith(_SPREAD) else measured
            by_job.setdefault(job[2], {}).setdefault(int(job[3]), {})[name.removesuffix(_SPREAD)] = float(speed)
    if not measured:
        raise text.error("holds no throughputs")
    job_types = (job_type_like(name, rows, built_in()) for name, rows in measured.items())
    return catalogue_of([replace(one, spread_speed=_parts(one, spread.get(one.name, {}))) for one in job_types])


def _parts(job_type: JobType, spread: dict[int, dict[str, float]]) -> dict[int, dict[str, float]]:
    """Some of Gavel's jobs were measured to be faster when spread. They count as just as fast."""
    parts: dict[int, dict[str, float]] = {}
    for workers, row in job_type.throughput.items():
        for gpu, speed in spread.get(workers, {}).items():
            if row.get(gpu):
                parts.setdefault(workers, {})[gpu] = min(max(speed / row[gpu], _LEAST_PART), 1.0)
    return parts
