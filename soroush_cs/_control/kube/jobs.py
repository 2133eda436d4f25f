"""The adapter for batch/v1 Jobs."""

import re
from typing import Any

from ..._support.checks import show
from . import names
from .api import JOBS
from .records import Object, ask_of, controller_of, gates_of, identity, moment, true_conditions, why_not_placed_by_us
from .workloads import Workload, read_mark

_ENDS = ("Complete", "Failed", "SuccessCriteriaMet", "FailureTarget")
_LABEL = re.compile(r"[A-Za-z0-9][\w./ -]{0,199}", re.ASCII)


class Jobs:
    """A `Kind`."""

    resource, name, api_version = JOBS, "Job", "batch/v1"

    def read(self, one: Object) -> Workload | None:
        meta, spec, status = one["metadata"], one["spec"], one.get("status", {})
        notes, template, conditions = meta.get("annotations") or {}, spec["template"]["spec"], true_conditions(one)
        opts_in = (meta.get("labels") or {}).get(names.MANAGED) == "true"
        if not (opts_in or names.MARK in notes or names.GATE in gates_of(template)):
            return None
        anothers = _why_anothers(one)
        try:
            mark, why_not = read_mark(notes.get(names.MARK), meta["uid"]), _why_not(one)
        except ValueError as error:
            mark, why_not = None, f"its annotation {names.MARK} {error}"
        end = next((conditions[name] for name in _ENDS if name in conditions), None)
        created, is_queue = moment(meta.get("creationTimestamp")) or 0.0, spec.get("completions") is None
        return Workload(
            *identity(one),
            kind=self,
            opts_in=opts_in,
            why_not=anothers or why_not,
            is_anothers=bool(anothers),
            mark=mark,
            is_marked=names.MARK in notes,
            label=_label(one),
            throughputs=notes.get(names.THROUGHPUTS),
            is_preemptible=notes.get(names.PREEMPTIBLE) == "true",
            ask=ask_of(template),
            pod_labels=(spec["template"].get("metadata") or {}).get("labels") or {},
            pods=_pods(spec, status),
            most_pods=spec.get("parallelism", 1),
            grace_s=template.get("terminationGracePeriodSeconds", 30),
            gates=gates_of(template),
            deadline=spec.get("activeDeadlineSeconds"),
            is_suspended=bool(spec.get("suspend")),
            is_settled=not status.get("active") and ("Suspended" in conditions or not status.get("startTime")),
            # Without `completions` it is complete as soon as one pod has succeeded and no other runs.
            may_end_if_stopped=is_queue and (spec.get("parallelism", 1) > 1 or bool(status.get("succeeded"))),
            created=created,
            resumed=moment(status.get("startTime")),
            ended=(moment(end.get("lastTransitionTime")) or created) if end else None,
        )

    def change(self, is_suspended: bool, deadline: int | None, gates: tuple[str, ...] | None) -> dict[str, Any]:
        spec: dict[str, Any] = {"suspend": is_suspended, "activeDeadlineSeconds": deadline}
        if gates is not None:
            spec["template"] = {"spec": {"schedulingGates": [{"name": name} for name in gates] or None}}
        return {"spec": spec}

    def clear_start(self) -> dict[str, Any]:
        return {"status": {"startTime": None}}


def _pods(spec: Object, status: Object) -> int:
    parallelism, done = spec.get("parallelism", 1), status.get("succeeded", 0)
    if spec.get("completions") is None:
        return int(status.get("active", 0) if done else parallelism)
    for part in filter(None, status.get("failedIndexes", "").split(",")):
        done += int(part.rpartition("-")[2]) - int(part.partition("-")[0]) + 1
    return int(max(min(parallelism, spec["completions"] - done), 0))


def _label(one: Object) -> str:
    meta, owner = one["metadata"], controller_of(one) or {}
    given = (meta.get("annotations") or {}).get(names.KIND, "")
    return str(given if _LABEL.fullmatch(given) else owner.get("name") or meta.get("generateName") or meta["name"])


def _why_anothers(one: Object) -> str | None:
    owner, labels = controller_of(one), one["metadata"].get("labels") or {}
    if any(label.startswith("kueue.x-k8s.io/") for label in labels):
        return "Kueue manages it"
    if (manager := one["spec"].get("managedBy", "kubernetes.io/job-controller")) != "kubernetes.io/job-controller":
        return f"{manager} manages it"
    return f"it belongs to a {owner['kind']}, which suspends it" if owner and owner["kind"] != "CronJob" else None


def _why_not(one: Object) -> str | None:
    notes, template = one["metadata"].get("annotations") or {}, one["spec"]["template"]["spec"]
    if notes.get(names.PREEMPTIBLE, "false") not in ("true", "false"):
        return f'its annotation {names.PREEMPTIBLE} must be "true" or "false", not {show(notes[names.PREEMPTIBLE])}'
    if names.KIND in notes and not _LABEL.fullmatch(notes[names.KIND]):
        return f"its annotation {names.KIND} must be a name of up to 200 letters, digits, spaces and _./-"
    return "its template names a node" if template.get("nodeName") else why_not_placed_by_us(template)
