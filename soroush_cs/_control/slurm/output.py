"""Keeps a requeue from costing a job its output.

Slurm empties a job's output file at each start, unless the job appends. Whether it does shows in no list of jobs. So
we check how it was submitted, and if that does not show it to append, its next run gets a file of its own.
"""

import os
import pwd
import re
import secrets
import stat
from collections.abc import Sequence
from pathlib import PurePosixPath

from .commands import RefusalError, Slurm
from .reading.config import Config
from .reading.queue import Job
from .state import Record

_MODE = re.compile(r"""(?<!\S)--op[a-z-]*[= ]\s*["']?([at])""")  # sbatch takes --open-mode cut short, too
_LONGEST_NAME = 200


def find_out_who_appends(slurm: Slurm, config: Config, jobs: Sequence[Job]) -> dict[str, bool]:
    """By id. The command line wins over the script, and that over Slurm's own setting.

    A job is left out if its command line is not in the accounting yet, which takes some seconds.
    """
    lines = _command_lines(slurm, jobs) if config.has_accounting and jobs else {}
    answers = {}
    for job in (job for job in jobs if lines.get(job.raw_id) or not config.has_accounting):
        line = lines.get(job.raw_id, "")
        # Where in doubt, it does not append, which costs it no more than a file.
        modes = ["t"] if "t" in _MODE.findall(line) else _MODE.findall(_options(line, job))
        modes = modes or _MODE.findall(_directives(slurm, job))
        answers[job.id] = set(modes) == {"a"} if modes else config.appends
    return answers


def _options(line: str, job: Job) -> str:
    """The part of a command line that is surely for sbatch itself: that before the job's script, or its --wrap."""
    words, script = line.split(), PurePosixPath(job.script.partition(" ")[0]).name
    for at, word in enumerate(words[1:], 1):
        if word.startswith("--wr") or (script and PurePosixPath(word).name == script):
            return " ".join(words[:at])
    return "" if script else line


def _command_lines(slurm: Slurm, jobs: Sequence[Job]) -> dict[int, str]:
    """A command line is its user's text. The mark between fields is one that no user can have foreseen."""
    mark, ids = secrets.token_hex(16), ",".join(job.id for job in jobs)
    try:
        answer = slurm.ask(
            "sacct", "-a", "-X", "-n", "-p", f"--delimiter={mark}", "-j", ids, "-o", "JobIDRaw,SubmitLine"
        )
    except RefusalError:
        return {}
    cells = answer.split(mark)
    return {int(raw): line for raw, line in zip(cells[::2], cells[1::2], strict=False) if raw.strip().isdecimal()}


def _directives(slurm: Slurm, job: Job) -> str:
    """Those that sbatch reads: before the first command, and without comments."""
    try:
        script = slurm.ask("scontrol", "write", "batch_script", str(job.raw_id), "-")
    except RefusalError:
        return ""
    lines = []
    for line in script.split("\n"):
        if line.strip() and not line.lstrip().startswith("#"):
            break
        lines += [line.removeprefix("#SBATCH").partition("#")[0]] if line.startswith("#SBATCH") else []
    return "\n".join(lines)


def is_at_risk(job: Job) -> bool:
    """Whether it writes to any file."""
    return job.has_own_errors or job.output != "/dev/null"


def why_it_must_append(job: Job) -> str | None:
    """None if its next run could have a new file instead."""
    folder, _, name = job.output.rpartition("/")
    is_device = folder.startswith(("/dev", "/proc")) and not folder.startswith("/dev/shm")
    # Slurm would take a % in the folder's name for a pattern, and then fail the job.
    is_odd = "%" in folder or "\\" in job.output or "\ufffd" in job.output or len(name.encode()) > _LONGEST_NAME
    if job.has_own_errors:
        return "a requeue would empty its file of errors"
    has_no_other_file = is_at_risk(job) and (is_device or is_odd or _is_in_a_closed_folder(job))
    return "a requeue would empty its output" if has_no_other_file else None


def _is_in_a_closed_folder(job: Job) -> bool:
    """Whether the file is in a folder in which its user can make no other. False if we cannot see the file."""
    if not job.uid or not os.path.isfile(job.output):
        return False
    try:
        folder = os.stat(os.path.dirname(job.output))
        user = pwd.getpwuid(job.uid)
        is_in_group = folder.st_gid in os.getgrouplist(user.pw_name, user.pw_gid)
    except KeyError:  # This host does not know the user.
        is_in_group = True
    except OSError:
        return False
    rights = stat.S_IWUSR if folder.st_uid == job.uid else stat.S_IWOTH | (stat.S_IWGRP if is_in_group else 0)
    return not folder.st_mode & rights


def next_output(job: Job, record: Record) -> str | None:
    """The file for the next run of a job that need not append, or None to keep the one that it has."""
    if record.appends or not is_at_risk(job):
        return None
    # Newer versions of Slurm show the file that we gave it with its pattern filled in.
    if not (record.first_output and record.output and job.output.endswith(record.output.rpartition(".")[2])):
        record.first_output = job.output
    name = record.first_output.rpartition("/")[2]
    has_id = "%j" in name or str(job.raw_id) in re.findall(r"\d+", name)
    return f"{record.first_output}{'' if has_id else f'.job{job.raw_id}'}.run{job.restarts + 2}"
