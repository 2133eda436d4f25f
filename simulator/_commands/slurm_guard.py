"""A process beside `slurm run --order` that outlives it, however it ends, and gives jobs their nodes back."""

import contextlib
import fcntl
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from soroush_cs import InputError
from soroush_cs._control.slurm.commands import Slurm, SlurmError
from soroush_cs._control.slurm.state import read_state
from soroush_cs._control.slurm.steering.reopen import reopen

from .._reports.live import log

# It loads nothing until its input ends, which is when the controller does.
_PROGRAM = f"import sys; sys.stdin.read(); from {__name__} import main; main(*sys.argv[1:])"
_RETRY_S, _TRIES = 30, 2880


@contextlib.contextmanager
def guarded(file: Path, lock: int, timeout_s: float) -> Iterator[None]:
    """`lock` is as from `locked`. On leaving, wait a while for the guard to do its work."""
    folders = filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])
    guard = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, file, str(lock), str(timeout_s)],
        stdin=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(folders)},
        pass_fds=[lock],
        start_new_session=True,
    )
    try:
        yield
    finally:
        with contextlib.suppress(subprocess.TimeoutExpired):
            guard.communicate(timeout=_RETRY_S)


def main(file: str, lock: str, timeout_s: str) -> None:
    """While Slurm gives no answer, try again for a day, unless another process takes over the state."""
    with contextlib.suppress(BlockingIOError, InputError):
        for _ in range(_TRIES):
            try:
                return reopen(Slurm(float(timeout_s)), read_state(Path(file), must_exist=True), Path(file), _log)
            except SlurmError as error:
                _log(f"jobs may still be kept off some of their nodes, since {error}")
            fcntl.flock(int(lock), fcntl.LOCK_UN)
            time.sleep(_RETRY_S)
            fcntl.flock(int(lock), fcntl.LOCK_EX | fcntl.LOCK_NB)


def _log(text: str) -> None:
    """Whatever read the controller's output may have ended with it."""
    with contextlib.suppress(OSError, SystemExit):
        log(text)
