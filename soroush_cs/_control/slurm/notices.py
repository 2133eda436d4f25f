"""The site's settings that matter to a controller, each with what it will therefore not do."""

import math
from collections.abc import Iterator

from ..._support.checks import listing
from .hazards import BUDGETS, against_any_stop, exclusive_setting
from .reading import rules as slurms
from .reading.rules import is_set
from .view import View

_LIMITS = ("GrpTRES", "MaxTRESPU", "MaxTRESPA", "GrpJobs", "MaxJobsPU", "MaxJobsPA", "MaxJobs")
_MOST_NAMED, _LEAST_TIME_TO_SAVE_S = 6, 10


def notices(view: View) -> list[str]:
    """One line each."""
    return [*_of_preemption(view), *_of_partitions(view), *_of_limits(view), *_of_stops(view), *_of_the_queue(view)]


def _named(names: list[str]) -> str:
    return listing(sorted(set(names)), _MOST_NAMED)


def _of_preemption(view: View) -> Iterator[str]:
    rules, settings = view.rules, view.config.settings
    if rules.preempts:
        yield (
            f"PreemptType={settings['PreemptType']}: no job is changed while Slurm could preempt another for it, and "
            "none is stopped for one that it could preempt"
        )
    kinds = [(name, "") for name in view.nodes.partitions_with_gpus] + [("", name) for name in rules.qos]
    for setting in sorted({setting for kind in kinds if (setting := rules.preempts_by_priority(*kind))}):
        yield f"{setting}: the jobs whose priority counts for that are left alone, since a change could get one killed"
    exempt = [f"the QOS {name}" for name, row in rules.qos.items() if is_set(row["PreemptExemptTime"])]
    if exempt := exempt + ["the cluster"] * is_set(settings.get("PreemptExemptTime")):
        yield f"PreemptExemptTime of {_named(exempt)}: no job is stopped before it has run so long"


def _of_partitions(view: View) -> Iterator[str]:
    rows = {name: view.rules.partitions.get(name, {}) for name in sorted(view.nodes.partitions_with_gpus)}
    if len({slurms.tier_of(row) for row in rows.values()}) > 1:
        tiers = _named([f"{name}={slurms.tier_of(row)}" for name, row in rows.items()])
        yield f"PriorityTier of {tiers}: no job is stopped for one of a lower tier, nor put before one of a higher"
    for name, row in rows.items():
        if setting := exclusive_setting(row):
            yield f"{setting} of the partition {name}: its jobs are never stopped"
    if limited := [name for name in rows if view.nodes.max_time_s.get(name, math.inf) < math.inf]:
        yield f"MaxTime of {_named(limited)}: a job that names one and has a longer time limit is never stopped"
    if coming := [one.name for one in view.rules.tables.reservations if one.begins > view.now]:
        yield f"the reservations {_named(coming)}: no job on their nodes is stopped that might not run again before"


def _of_limits(view: View) -> Iterator[str]:
    tables = view.rules.tables
    if tables.qos is None or tables.associations is None:
        yield "sacctmgr refuses to show the QOS or the associations: no job is stopped, since any limit could hold"
    rows = [(f"the QOS {name}", row) for name, row in view.rules.qos.items()]
    rows += ((f"the account {row['Account']}", row) for row in tables.associations or ())
    effects = {
        _LIMITS: "no job is stopped for one that these would hold back",
        ("MaxWall",): "a job with a longer time limit is never stopped",
        BUDGETS: "their jobs are never stopped, since they could escape that or not start again",
    }
    for fields, effect in effects.items() if slurms.enforces_limits(view.config.settings) else ():
        if found := [(field, name) for field in fields for name, row in rows if row.get(field)]:
            yield f"{_named([field for field, _ in found])} of {_named([name for _, name in found])}: {effect}"


def _of_stops(view: View) -> Iterator[str]:
    config, settings = view.config, view.config.settings
    if why := against_any_stop(settings):
        yield f"{why}: no job is stopped"
    elif config.kill_wait_s < _LEAST_TIME_TO_SAVE_S:
        yield f"KillWait={config.kill_wait_s}: a job that we stop has only so many seconds to save its work"
    if settings.get("JobRequeue", "").lower() in ("0", "no"):
        yield "JobRequeue=0: only a job with --requeue is ever stopped"
    if config.loses_licences:
        yield f"Slurm {settings['SLURM_VERSION']} can lose a job's licences at a requeue: none with licences is stopped"
    if not config.has_accounting:
        yield "no accounting: we do not see a command line's --open-mode, nor how long the jobs before our start ran"


def _of_the_queue(view: View) -> Iterator[str]:
    settings = view.config.settings
    if view.config.hides_jobs:
        yield f"PrivateData={settings['PrivateData']}: unless we run as an operator, we do not see others' jobs"
    if is_set(settings.get("JobSubmitPlugins")):
        yield f"JobSubmitPlugins={settings['JobSubmitPlugins']}: a job whose change is refused or undone is left alone"
    if not view.orders:
        return
    if len({view.rules.qos_priority(name) for name in view.rules.qos}) > 1:
        yield f"PriorityWeightQOS={settings['PriorityWeightQOS']}: no job passes one of a higher QOS"
    if not view.backfills:
        yield "Slurm does not backfill (SchedulerType, bf_interval): no job is steered, which would hold up others"
    if view.unknown_types:
        yield f"no speeds are known for {_named(view.unknown_types)}: only a job whose comment gives its own is steered"
