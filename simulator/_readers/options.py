"""What a user can say where a file does not, and the names of our columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from soroush_cs import InputError
from soroush_cs._config.files.lines import bare
from soroush_cs._support.checks import listing, show

from .._inputs.times import UNITS

# Our name for each column, and its other spellings. Of several that a file has, text takes the first.
_SPELLINGS = {
    "job_id": "id job jobname name",
    "user": "username userid owner",
    "team": "teamname account project vc virtualcluster tenant group",
    "kind": "",
    "job_type": "model modelname",
    "workers": "gpus gpu numgpus numgpu ngpus gpucount gpunum numberofgpus numworkers scalefactor",
    "gpu_type": "gpumodel gpuname chiptype acceleratortype",
    "priority": "weight priorityweight prio",
    "arrival": "arrivaltime submit submittime submitted submittedat submittedtime submission submissiontime",
    "start": "starttime started startedat begin begintime",
    "end": "endtime ended endedat finish finishtime finished finishedat",
    "duration": "runtime elapsed elapsedtime",
    "steps": "totalsteps numsteps iterations",
    "cores": "cpus cpu numcpus ncpus cpucores cpunum",
    "memory_gb": "memory mem memgb ram ramgb memorygib",
    "time_limit": "walltimelimit requestedtime requestedwalltime",
    "preemptible": "preemptable ispreemptible",
    "partition": "",
    "qos": "",
    "constraint": "constraints",
    "gpu_memory_gb": "gpumemory gpumem gpumemgb vram vramgb",
}
TEXT = ("job_id", "user", "team", "kind", "job_type", "gpu_type", "partition", "qos", "constraint")
MOMENTS = ("arrival", "start", "end")
DATE = -1.0  # in place of a unit's size, for a name that says that the column holds dates
UNIT_ENDINGS = "_us, _ms, _s, _min, _h, _days or _date"
_MEMORY_UNITS = {"gb": 1.0, "gib": 1.0, "mb": 2.0**-10, "mib": 2.0**-10, "kb": 2.0**-20, "bytes": 2.0**-30}


class Meaning(NamedTuple):
    """What a column's name says."""

    name: str  # ours
    unit: float | None = None  # its size in seconds or GB, if the name has one


def _meanings() -> dict[str, Meaning]:
    units = {"duration": UNITS, "time_limit": UNITS, **dict.fromkeys(MOMENTS, UNITS | {"date": DATE})}
    meanings = {
        spelling + unit: Meaning(name, size)
        for name, others in _SPELLINGS.items()
        for spelling in (bare(name), *others.split())
        for unit, size in {"": None, **units.get(name, {})}.items()
    }
    for spelling in ("memory", "mem", "ram"):
        meanings |= {spelling + unit: Meaning("memory_gb", size) for unit, size in _MEMORY_UNITS.items()}
    meanings |= {f"gpumemory{unit}": Meaning("gpu_memory_gb", size) for unit, size in _MEMORY_UNITS.items()}
    return meanings | {"hours": Meaning("duration", 3600.0), "minutes": Meaning("duration", 60.0)}


MEANINGS = _meanings()  # by bare spelling, the most usual first


@dataclass(frozen=True)
class Options:
    """The flags that a reader needs."""

    columns: Mapping[str, str] = field(default_factory=dict)  # our name, with any unit, to the file's
    encoding: str | None = None
    date_order: str | None = None
    present: bool = False  # only the jobs of this moment are wanted, which need no work or arrival
    gpu_types: tuple[str, ...] = ()  # the cluster's
    sheet: str | None = None

    def mapped(self) -> dict[str, tuple[str, float | None]]:
        """By our name: the file's column that `--columns` gives, which is empty to ignore it, and the unit."""
        mapped: dict[str, tuple[str, float | None]] = {}
        for ours, theirs in self.columns.items():
            if bare(ours) not in MEANINGS:
                units = f"A time may end in a unit: {UNIT_ENDINGS}"
                raise InputError(f"--columns: {show(ours)} is none of our columns: {listing(_SPELLINGS)}. {units}")
            name, unit = MEANINGS[bare(ours)]
            if mapped.setdefault(name, (theirs, unit)) != (theirs, unit):
                raise InputError(f"--columns gives the {name} twice")
        return mapped
