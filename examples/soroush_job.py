"""Tells a soroush-cs controller how fast a training runs, and tells the training when to save a checkpoint.

Copy this file beside your script. It needs only Python 3.8, and outside Slurm and Kubernetes it reports nothing.

    progress = Progress()
    for batch in batches:
        train(batch)
        if progress.step(len(batch)):
            save_checkpoint()
            progress.exit_if_stopping()
"""

from __future__ import annotations

import json
import os
import signal
import socket
import ssl
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

_COMMENT = "soroush: learn"
_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
_TIMEOUT_S = 20


class Progress:
    """Make it in the main thread, since it takes over SIGTERM. Of several processes, only the first reports.

    Args:
        report_every_s: Each report is one request to the cluster manager.
        save_every_s: In case a server fails. None saves only when the job is told to stop.
    """

    def __init__(self, report_every_s: float = 60, save_every_s: float | None = 1800) -> None:
        self.is_stopping = self._has_said_stop = False
        self._report_every_s, self._save_every_s = report_every_s, save_every_s
        self._saved_at, self._work, self._reports, self._has_warned = time.monotonic(), 0.0, 0, False
        self._since: float | None = None
        self._sender = threading.Thread()
        ranks = (os.environ.get(name, "0") for name in ("RANK", "SLURM_PROCID", "JOB_COMPLETION_INDEX"))
        self._is_first = all(rank == "0" for rank in ranks)
        signal.signal(signal.SIGTERM, self._note_stop)

    def step(self, work: float = 1) -> bool:
        """Return whether to save a checkpoint now.

        `work` is what all of the job's processes together did in this step, in one unit for all jobs of its name.
        """
        now = time.monotonic()
        if self._since is None:  # The time until the end of the first step is for loading, or for saving.
            self._since, self._work = now, 0.0
        else:
            self._work += work
        if now - self._since >= self._report_every_s and self._work > 0 and not self.is_stopping:
            self._report(self._work / (now - self._since))
            self._since, self._work = now, 0.0
        is_due = self._save_every_s is not None and now - self._saved_at >= self._save_every_s
        if is_due:
            self._saved_at, self._since = now, None
        self._has_said_stop = self.is_stopping
        return is_due or self._has_said_stop

    def exit_if_stopping(self) -> None:
        """Call it once the checkpoint is saved. The exit code is not 0, which would mean that the job is done."""
        if self._has_said_stop:
            sys.exit(128 + signal.SIGTERM)

    def _note_stop(self, *_: object) -> None:
        self.is_stopping = True

    def _report(self, speed: float) -> None:
        if self._is_first and not self._sender.is_alive():  # Training never waits for it.
            self._reports += 1
            self._sender = threading.Thread(
                target=self._send, args=(f"speed={speed:.6g} n={self._reports}",), daemon=True
            )
            self._sender.start()

    def _send(self, report: str) -> None:
        try:
            if "SLURM_JOB_ID" in os.environ:
                _tell_slurm(report)
            elif "KUBERNETES_SERVICE_HOST" in os.environ:
                _tell_kubernetes(report)
        except (OSError, subprocess.SubprocessError) as error:
            if not self._has_warned:
                print(f"soroush_job: the speed was not reported, and training goes on: {error}", file=sys.stderr)
            self._has_warned = True


def _tell_slurm(report: str) -> None:
    """In the job's own comment, unless its user has since put something else there."""
    job, run = os.environ["SLURM_JOB_ID"], os.environ.get("SLURM_RESTART_COUNT", "0")
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # The last task has the id of the whole array.
        job = "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    comment = subprocess.check_output(["squeue", "-h", "-j", job, "-o", "%k"], timeout=_TIMEOUT_S)
    if b"".join(comment.lower().split()).startswith(b"soroush:learn"):
        update = ["scontrol", "update", f"JobId={job}", f"Comment={_COMMENT} {report} run={run}"]
        subprocess.run(update, check=True, timeout=_TIMEOUT_S, capture_output=True)


def _tell_kubernetes(report: str) -> None:
    """In an annotation of its own pod, whose service account must be allowed to patch pods."""
    account = Path(os.environ.get("SOROUSH_JOB_ACCOUNT", _ACCOUNT))
    host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ.get("KUBERNETES_SERVICE_PORT", "443")
    namespace, name = (account / "namespace").read_text().strip(), os.environ.get("POD_NAME") or socket.gethostname()
    request = urllib.request.Request(
        f"https://{f'[{host}]' if ':' in host else host}:{port}/api/v1/namespaces/{namespace}/pods/{name}",
        json.dumps({"metadata": {"annotations": {"soroush-cs/report": report}}}).encode(),
        {
            "Authorization": f"Bearer {(account / 'token').read_text().strip()}",
            "Content-Type": "application/merge-patch+json",
        },
        method="PATCH",
    )
    trust = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=str(account / "ca.crt")))
    urllib.request.build_opener(urllib.request.ProxyHandler({}), trust).open(request, timeout=_TIMEOUT_S).close()
