"""The file of --record: a table of the GPU work that has ended, which the simulator replays."""

import contextlib
import csv
import datetime
import io
import os
from collections.abc import Callable
from pathlib import Path

from ..._config.files.place import located
from .past import Ended

_COLUMNS = (
    "job_id,team,kind,workers,submit_time,start_time,duration_s,gpu_type,cores,memory_gb,time_limit_s,preemptible"
)


class Trace:
    """It adds to a file that it has begun before, and writes no job twice. Raises `InputError` if it cannot."""

    def __init__(self, path: Path, log: Callable[[str], None]) -> None:
        self._path, self._log, self._unwritten = path, log, b""
        try:
            with open(path, "a+b") as file:
                file.seek(0)
                content = file.read()
                if content and not content.startswith(f"{_COLUMNS}\n".encode()):
                    raise located(str(path), "is no trace that --record has written, so it is left as it is")
                file.truncate(content.rfind(b"\n") + 1)  # A host may have died in the middle of a row.
                file.write(b"" if content else f"{_COLUMNS}\n".encode())
        except OSError as error:
            raise located(str(path), f"cannot be written to: {error.strerror}") from None
        self._known = {line.partition(b",")[0] for line in content.split(b"\n")[:-1]}

    def add(self, ended: Ended) -> None:
        """A row that cannot be written is kept."""
        job_id, ask, row = f"{ended.key}/{ended.uid[:8]}", ended.ask, io.StringIO()
        if job_id.encode() in self._known:
            return
        times = (
            datetime.datetime.fromtimestamp(int(at), datetime.UTC).isoformat()
            for at in (ended.created, max(ended.started, ended.created))
        )
        work = f"{max(ended.ran_s, 1):.1f}", ended.gpu_type
        amounts = (f"{amount * ended.pods:.6g}" if amount else "" for amount in (ask.cores, ask.memory))
        what = job_id, ended.key.partition("/")[0], ended.label, ask.gpu_count * ended.pods
        csv.writer(row, lineterminator="\n").writerow(
            [*what, *times, *work, *amounts, ended.deadline, int(ended.is_preemptible)]
        )
        had_failed, self._unwritten = bool(self._unwritten), self._unwritten + row.getvalue().encode()
        try:
            self._append()
        except OSError as error:
            if not had_failed:
                self._log(f"{self._path}: cannot be written to, so its rows are kept for later: {error.strerror}")

    def _append(self) -> None:
        with open(self._path, "ab", buffering=0) as file:
            size = file.tell()
            try:
                rest = self._unwritten if size else f"{_COLUMNS}\n".encode() + self._unwritten
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                with contextlib.suppress(OSError):
                    os.ftruncate(file.fileno(), size)
                raise
        self._unwritten = b""
