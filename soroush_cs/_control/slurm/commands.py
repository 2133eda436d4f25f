"""Runs Slurm's commands: never through a shell, and always with a time limit."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from ... import InputError
from ..backend import BackendError

# These variables filter or reformat what the commands print, or send them to another cluster.
_SETTINGS = ("SQUEUE_", "SINFO_", "SACCT_", "SACCTMGR_", "SCONTROL_", "SLURM_TIME_FORMAT", "SLURM_CLUSTERS")
_NO_ANSWER = re.compile(r"Unable to contact|timed out|Connection re|Zero Bytes|Communication|standby mode", re.I)


class SlurmError(BackendError):
    """Slurm is slow or down, or its answer cannot be read."""


class RefusalError(SlurmError):
    """Slurm answered, and said no."""


class Slurm:
    """The commands on PATH, and the clock by which their answers are judged."""

    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self._environment = {name: value for name, value in os.environ.items() if not name.startswith(_SETTINGS)}

    def require(self, *programs: str) -> None:
        """Raises `InputError` unless they are installed."""
        for program in programs:
            if not shutil.which(program):
                raise InputError(f"Slurm's {program} is not on PATH; run this where Slurm's commands work")

    def now(self) -> float:
        """Unix time, which must agree with Slurm's."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        """Let so much of that time pass."""
        time.sleep(max(seconds, 0))

    def ask(self, *command: str) -> str:
        """What a command prints that changes nothing."""
        return self._run(command, command[0], self._environment)

    def change(self, commands: Sequence[Sequence[str]]) -> None:
        """Run each if the one before has succeeded, even if we are killed between them. Times in them are in UTC."""
        chain = [sys.executable, "-I", "-S", str(Path(__file__).with_name("chain.py")), json.dumps(commands)]
        self._run(chain if len(commands) > 1 else commands[0], commands[0][0], self._environment | {"TZ": "UTC0"})

    def _run(self, command: Sequence[str], name: str, environment: dict[str, str]) -> str:
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        try:
            process = subprocess.Popen(command, env=environment, start_new_session=True, **streams)  # type: ignore[call-overload]
        except OSError as error:
            raise SlurmError(f"{name} could not be run: {error.strerror}") from None
        with process:
            try:
                out, err = process.communicate(timeout=self.timeout_s)
            except BaseException as error:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                if isinstance(error, subprocess.TimeoutExpired):
                    raise SlurmError(f"{name} gave no answer in {self.timeout_s:g} s") from None
                raise
        if process.returncode:
            said = " ".join((err or out)[:1000].decode(errors="replace").split())[:300]
            kind = SlurmError if process.returncode < 0 or _NO_ANSWER.search(said) else RefusalError
            raise kind(f"{name} failed: {said or f'exit code {process.returncode}'}")
        return str(out.decode(errors="replace"))
