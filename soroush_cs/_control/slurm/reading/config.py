"""The few of Slurm's settings that matter to us."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..commands import RefusalError, Slurm, SlurmError

_SETTING = re.compile(r"^(\w+) *= (.*)$", re.M)
_SCHED_INTERVAL_S = 60  # By default Slurm goes through its whole queue once a minute.


class Config(NamedTuple):
    """From `scontrol show config`."""

    cluster: str
    has_accounting: bool
    records_gpus: bool
    counts_memory: bool  # otherwise Slurm places jobs whatever memory they need
    hides_jobs: bool  # from other users, unless they are operators
    appends: bool  # to a job's output, unless the job says otherwise
    is_multifactor: bool
    kill_wait_s: int  # from SIGTERM to SIGKILL
    requeue_delay_s: int  # for which Slurm keeps a requeued job from starting
    loses_licences: bool  # of a job that is requeued, which then runs without them
    time_to_start_s: float  # within which Slurm starts a job for which GPUs are free
    settings: Mapping[str, str]  # all of them, as they are shown


def read_config(slurm: Slurm) -> Config:
    """Raises `SlurmError` if the answer is not a list of settings."""
    return config_of(read_settings(slurm))


def read_settings(slurm: Slurm) -> dict[str, str]:
    """All of them, by name."""
    settings = {name: value.strip() for name, value in _SETTING.findall(slurm.ask("scontrol", "show", "config"))}
    if "ClusterName" not in settings:
        raise SlurmError("the answer of `scontrol show config` has no ClusterName")
    return settings


def database_hides_jobs(slurm: Slurm) -> bool | None:
    """Whether slurmdbd.conf does, which `scontrol` does not show. If we may not even see that, it may well.

    None from 26.05, whose `sacctmgr` shows the PrivateData of slurm.conf in its place.
    """
    try:
        settings = _SETTING.findall(slurm.ask("sacctmgr", "show", "config"))
    except RefusalError:
        return True
    if any(name == "PrivateData" and "jobs" in value.lower() for name, value in settings):
        return True
    version = tuple(map(int, re.findall(r"\d{1,9}", dict(settings).get("SLURM_VERSION", ""), re.ASCII)))
    return None if version >= (26, 5) else False


def config_of(settings: Mapping[str, str]) -> Config:
    """What they mean for us."""

    def text(name: str) -> str:
        return settings.get(name, "").strip().lower()

    def seconds(name: str, before: str, default: int) -> int:
        found = re.search(rf"{before}(\d{{1,9}})", text(name), re.ASCII)
        return int(found[1]) if found else default

    intervals = (seconds("SchedulerParameters", f"{name}_interval=", 0) for name in ("sched", "bf"))
    version = tuple(map(int, re.findall(r"\d{1,9}", text("SLURM_VERSION"), re.ASCII)))
    return Config(
        cluster=text("ClusterName"),
        has_accounting="slurmdbd" in text("AccountingStorageType"),
        records_gpus="gres/gpu" in text("AccountingStorageTRES"),
        counts_memory="memory" in text("SelectTypeParameters"),
        hides_jobs="jobs" in text("PrivateData"),
        appends=text("JobFileAppend") in ("1", "yes"),
        is_multifactor="multifactor" in text("PriorityType"),
        kill_wait_s=seconds("KillWait", "", 30),
        requeue_delay_s=seconds("SchedulerParameters", "requeue_delay=", seconds("AuthInfo", "cred_expire=", 120)),
        loses_licences=(25, 5) <= version < (25, 11, 7),
        time_to_start_s=1.5 * max(*intervals, _SCHED_INTERVAL_S) + seconds("CompleteWait", "", 0),
        settings=settings,
    )
