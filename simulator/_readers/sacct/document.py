"""The output of `sacct --json`, as the records that its text would have."""

import re
from typing import Any

from soroush_cs._config.files import jsons
from soroush_cs._config.files.lines import Row, title_note
from soroush_cs._config.files.text import Text
from soroush_cs._support.checks import show

from ..options import Options
from .fields import EXPORT, Records

_OPENING = re.compile(r'\{\s*"(?:meta|jobs|errors|warnings)"', re.IGNORECASE)
_TIMES = {"Submit": "submission", "Eligible": "eligible", "Start": "start", "End": "end"}
_AS_THEY_ARE = {"User": "user", "Account": "account", "Cluster": "cluster", "Constraints": "constraints"}
_AS_THEY_ARE |= {"JobName": "name", "Partition": "partition", "QOS": "qos", "Priority": "priority"}
_AS_THEY_ARE |= {"NodeList": "nodes"}
_HEADER = ["JobID", *_TIMES, "ElapsedRaw", "TimelimitRaw", "State", "AllocTRES", "ReqTRES", "Comment", *_AS_THEY_ARE]
_NOT_SET = (0xFFFFFFFE, 0xFFFFFFFF)  # Slurm's NO_VAL and INFINITE


def is_json(text: Text, start: int) -> bool:
    """Whether the JSON is sacct's, as its first key shows."""
    return bool(_OPENING.match(text.content, start))


def records(text: Text, start: int, options: Options) -> Records:
    """In the order of sacct's text: by id, and then by submission."""
    found, jobs = Records(text, options), []
    found.notes += title_note(text, text.content.count("\n", 0, start) + 1)
    found.begin(Row(1, "", _HEADER))
    for line, job in jsons.items_under(text, start, "jobs"):
        if isinstance(job, dict) and "time" not in job and "job_state" in job:
            raise text.error(f"is the JSON of squeue, not of sacct. {EXPORT}", line)
        try:
            jobs.append((_order(job), line, _cells(job)))
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            cause = (
                f"has no {show(error.args[0])}"
                if isinstance(error, KeyError)
                else f"is not as sacct writes it ({error})"
            )
            found.add_unreadable(line, f"a job {cause}")
    for _, line, cells in sorted(jobs, key=lambda job: job[0]):
        found.add(line, cells)
    return found


def _number(value: Any) -> int | None:
    """From Slurm 23.02 on, a number may be wrapped."""
    if isinstance(value, dict):
        value = value["number"] if value.get("set") and not value.get("infinite") else None
    return None if value is None or value in _NOT_SET else int(value)


def _whole_and_part(job: dict[str, Any]) -> tuple[int, str, int | None]:
    """An array's id and task, a heterogeneous job's id and part, or else just the job's id."""
    for group, mark, part in (("array", "_", "task_id"), ("het", "+", "job_offset")):
        if whole := _number((job.get(group) or {}).get("job_id")):
            return whole, mark, _number(job[group].get(part))
    return int(job["job_id"]), "", None


def _order(job: dict[str, Any]) -> tuple[int, float, int]:
    whole, _, part = _whole_and_part(job)
    return whole, float("inf") if part is None else part, _number(job["time"]["submission"]) or 0


def _cells(job: dict[str, Any]) -> list[str]:
    whole, mark, part = _whole_and_part(job)
    tasks = f"[{_tasks(str(job['array'].get('task') or ''))}]" if mark == "_" else 0
    states = job["state"]["current"]
    states = states if isinstance(states, list) else [states]  # A flag such as REQUEUED follows the plain state.
    cells = [
        f"{whole}{mark}{tasks if part is None else part}" if mark else whole,
        *(_number(job["time"].get(key)) or "" for key in _TIMES.values()),
        _number(job["time"]["elapsed"]),
        _number(job["time"].get("limit")),
        next((state for state in states if state in ("REQUEUED", "RESIZING", "REVOKED")), states[0] if states else ""),
        *(_resources(job["tres"].get(key) or []) for key in ("allocated", "requested")),
        (job.get("comment") or {}).get("job"),
        *(_number(value) if isinstance(value := job.get(key), dict) else value for key in _AS_THEY_ARE.values()),
    ]
    # JSON can spell half of a character, which no encoding can write.
    return ["" if cell is None else str(cell).encode(errors="backslashreplace").decode() for cell in cells]


def _tasks(tasks: str) -> str:
    """Some versions give the tasks that wait as a mask in hexadecimal."""
    if not tasks.startswith("0x"):
        return tasks
    bits = f"{int(tasks, 16):b}"
    return ",".join(str(task) for task, bit in enumerate(reversed(bits)) if bit == "1")


def _resources(entries: list[dict[str, Any]]) -> str:
    """As in AllocTRES. Memory is in MB, and what was not measured has no count or a negative one."""
    counts = {"/".join(filter(None, (entry["type"], entry.get("name")))): _number(entry["count"]) for entry in entries}
    return ",".join(f"{name}={count}" for name, count in counts.items() if count is not None and count >= 0)
