"""What a learner knows, as plain data and back."""

import math
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from ..._support.errors import InputError
from .kinds import MOST_JOBS, Kind, Sample
from .learner import MOST_KINDS, Learner, Subject
from .readings import WINDOW, Readings

_T = TypeVar("_T")
_Log = Annotated[float, msgspec.Meta(ge=-100, le=100)]
_Number = Annotated[float, msgspec.Meta(ge=-1e150, le=1e150)]
_Count = Annotated[int, msgspec.Meta(ge=1, le=2**53)]
_Whole = Annotated[int, msgspec.Meta(ge=0, le=2**52)]
_SPEEDS_OF_A_FILE = (1e-12, 1e12)


class _Kind(msgspec.Struct, forbid_unknown_fields=True):
    team: str | None
    kind: str
    news: _Whole
    # A job's serial number, a GPU type, a size, the logarithm of a speed, and its variance.
    samples: list[tuple[_Count, str, _Count, _Log, Annotated[float, msgspec.Meta(ge=1e-6, le=100)]]]


class _Kinds(msgspec.Struct, forbid_unknown_fields=True):
    jobs_seen: _Whole
    kinds: Annotated[list[_Kind], msgspec.Meta(max_length=MOST_KINDS)]


class _Job(msgspec.Struct, forbid_unknown_fields=True):
    """As a `Subject` has them."""

    serial: _Count
    since: _Number | None
    run: _Number | None
    reports: _Whole
    size: _Whole
    drift: _Number
    hope: Annotated[float, msgspec.Meta(ge=0, le=10)]
    is_stale: bool
    heard: _Log
    planned: list[list[Annotated[float, msgspec.Meta(ge=0, le=1e100)]]]
    readings: list[
        tuple[str, _Count, Annotated[list[_Log], msgspec.Meta(min_length=1, max_length=WINDOW)], _Log, _Number, _Count]
    ]


_AS_THEY_ARE = _Job.__struct_fields__[:-2]


def written_kinds(learner: Learner) -> dict[str, Any]:
    """What all kinds have measured."""
    kinds = [
        {
            "team": team,
            "kind": name,
            "news": kind.news,
            "samples": [[one.job, *one.cell, *one[2:]] for own in kind.cells.values() for one in own.values()],
        }
        for (team, name), kind in learner.kinds.items()
    ]
    return {"jobs_seen": learner.serials, "kinds": kinds}


def read_kinds(learner: Learner, stored: Any, what: str) -> None:
    """In place of the learner's own. Raises `InputError`, and changes nothing, unless they are valid."""
    given, kinds = _checked(stored, _Kinds, what), {}
    for one in given.kinds:
        kind = kinds[one.team, one.kind] = Kind()
        kind.news = one.news
        for job, gpu_type, size, *measured in one.samples:
            kind.cells.setdefault((gpu_type, size), {})[job] = Sample(job, (gpu_type, size), *measured)
        if not kind.cells or max(map(len, kind.cells.values())) > MOST_JOBS or len(kind.cells) > 4096:
            raise InputError(f"{what}: a kind has no samples, or too many")
    learner.kinds, learner.serials = kinds, given.jobs_seen


def written_job(subject: Subject) -> dict[str, Any]:
    """All but what the job's arguments say."""
    readings = [[*cell, list(own.values), own.value, own.drift, own.reports] for cell, own in subject.readings.items()]
    own = {name: getattr(subject, name) for name in _AS_THEY_ARE}
    return own | {"planned": subject.planned.tolist(), "readings": readings}


def read_job(subject: Subject, stored: Any, what: str) -> None:
    """Into a subject that has just been added."""
    given, (sizes, types) = _checked(stored, _Job, what), subject.planned.shape
    is_shaped = [len(row) for row in given.planned] == [types] * sizes
    if not is_shaped or ((np.array(given.planned) > 0) != (subject.planned > 0)).any():
        raise InputError(f"{what}: planned must have a speed for each size and GPU type on which it runs")
    for name in _AS_THEY_ARE:
        setattr(subject, name, getattr(given, name))
    subject.planned = np.array(given.planned)
    subject.readings = {(gpu_type, size): Readings(*own) for gpu_type, size, *own in given.readings}  # type: ignore[arg-type]


def _checked(stored: Any, form: type[_T], what: str) -> _T:
    try:
        return msgspec.convert(stored, form)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"{what}: {error}") from None


def as_throughputs(learner: Learner) -> dict[str, Any]:
    """As a file for --throughputs has them. A kind that several teams have is there once for each."""
    job_types, taken, names = {}, {""}, [kind for _, kind in learner.kinds]
    for team, kind in sorted(learner.kinds, key=lambda group: (group[1], group[0] or "")):
        name = f"{kind} ({team})" if team and names.count(kind) > 1 else kind
        while (key := " ".join(name.casefold().split())) in taken:  # That file tells no such names apart.
            name += "+"
        taken.add(key)
        rows = learner.of_kind((team, kind))
        job_types[name] = {"throughput": {size: {gpu: _shown(row[gpu]) for gpu in row} for size, row in rows.items()}}
    return {"version": 1, "job_types": job_types}


def _shown(speed: float) -> float:
    least, most = _SPEEDS_OF_A_FILE
    speed = min(max(speed, least), most)
    return round(speed, 3 - math.floor(math.log10(speed)))
