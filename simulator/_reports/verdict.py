"""Would our policy be better than the baseline? The figures, and four sentences that say what they mean."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from soroush_cs._support.words import counted

from .._engine.simulation import Outcome
from .._workload.workload import Workload
from . import gains
from .comparison import last_rung
from .gains import Group, is_longer
from .logged import against_log, replayed_jobs, times_of
from .results import Summary, harm_in
from .words import change, duration, printable

_MUCH_SKIPPED = 0.1  # of the work
_JOBS_OF = {"by_width": "jobs of {}", "by_length": "jobs that run {}"}


class Further(NamedTuple):
    """The verdict's keys that do not follow from its two outcomes."""

    assumes: Summary
    ladder: list[Summary]  # empty for generated jobs
    seeds: list[Summary]  # as in `what_ifs`, but on the verdict's own rung
    what_ifs: Summary | None  # on the last rung
    steered: Summary | None  # for a log: the run of Slurm with our controller, on the verdict's own rung


def verdict(ours: Outcome, theirs: Outcome, further: Further) -> Summary:
    """The `verdict` of a comparison. Both outcomes must have jobs that ran."""
    jobs, restarts = gains.both(ours, theirs), ours.state.jobs["preemptions"] + ours.state.jobs["moves"]
    figures = {
        "policy": ours.policy,
        "baseline": theirs.policy,
        "times": times_of(replayed_jobs(ours)),
        "baseline_times": times_of(replayed_jobs(theirs)),
        "jobs_sooner": int(is_longer(jobs["baseline_jct_s"], jobs["jct_s"]).sum()),
        "jobs_later": int(is_longer(jobs["jct_s"], jobs["baseline_jct_s"]).sum()),
        "restarts_per_job": float(restarts.mean()),
        "most_restarts": int(restarts.max()),
        "teams_are": gains.owner_column(ours.workload),
        **gains.by_group(ours.workload, jobs),
        **further._asdict(),
    }
    figures["gain"] = _split(figures, has_one_type=len(ours.workload.cluster.gpus) == 1)
    sentences = [
        _doubts(theirs) + _times(figures) + _on_slurm(figures),
        _who(figures, len(jobs)),
        _price(figures, ours, theirs),
        _assumptions(figures, ours),
    ]
    return {"sentences": sentences, **figures}


def _split(figures: Summary, has_one_type: bool) -> Summary:
    """Seconds off the mean completion time. What our policy gains even when blind to speeds comes from sharing."""
    last = last_rung(figures)
    if not (last["times"] and last["baseline_times"]):
        return dict.fromkeys(("total_s", "sharing_s", "matching_s"))
    before, after = last["baseline_times"]["mean_jct_s"], last["times"]["mean_jct_s"]
    blind = after if has_one_type else ((figures["what_ifs"] or {}).get("blind_to_speeds") or {}).get("mean_jct_s")
    parts = (None, None) if blind is None else (before - blind, blind - after)
    return {"total_s": before - after, "sharing_s": parts[0], "matching_s": parts[1]}


def _doubts(theirs: Outcome) -> str:
    """What the reader must know before the result."""
    hours, doubts = theirs.workload.gpu_hours, []
    if theirs.policy == "slurm" and (against_log(theirs) or {}).get("is_far"):
        doubts.append("in a replay that is far from the log, and so is weak evidence")
    if (replayed := hours[theirs.rows].sum()) < (1 - _MUCH_SKIPPED) * hours.sum():
        doubts.append(f"for the {max(replayed / hours.sum(), 0.01):.0%} of the work that this cluster can run")
    text = ", and ".join(doubts)
    return text and f"{text[0].upper()}{text[1:]}, "


def _judged(before_s: float, after_s: float) -> str | None:
    return "worse" if is_longer(after_s, before_s) else "better" if is_longer(before_s, after_s) else None


def _own_what_ifs(figures: Summary) -> Summary:
    """Nothing, unless they start from the verdict's own assumptions."""
    return (figures["what_ifs"] or {}) if last_rung(figures)["assumes"] == figures["assumes"] else {}


def _as_asked_s(figures: Summary) -> float | None:
    """The baseline's mean completion time if it holds each job to the GPU types that it asked for."""
    return (_own_what_ifs(figures).get("baseline_as_asked") or {}).get("mean_jct_s")


def _times(figures: Summary) -> str:
    def goes(key: str) -> str:
        before, after = figures["baseline_times"][key], figures["times"][key]
        if duration(before) == duration(after) or abs(after - before) < 1e-3:
            return f"stays at {duration(after)}"
        part = f" ({change(before, after)})" if key.endswith("jct_s") and change(before, after) != "0%" else ""
        return f"{'falls' if after < before else 'rises'} from {duration(before)} to {duration(after)}{part}"

    before, after = figures["baseline_times"], figures["times"]
    mean, tail = (_judged(before[key], after[key]) for key in ("mean_jct_s", "p99_jct_s"))
    judged = f"{mean} than" if mean else "about as good as"
    but = f", but {tail} for the slowest jobs" if tail and tail != mean else ""
    held_s = _as_asked_s(figures)
    if held_s is not None and mean != "worse" and _judged(held_s, after["mean_jct_s"]) not in (mean, "better"):
        but += f" (though not if {figures['baseline']} keeps jobs on the GPU types that they named)"
    return (
        f"{printable(figures['policy'])} would be {judged} {figures['baseline']} on average{but}: the time from "
        f"submission to completion {goes('mean_jct_s')}, and for the slowest 1% it {goes('p99_jct_s')}; the wait for "
        f"a first start {goes('mean_wait_s')}, and for the slowest 1% it {goes('p99_wait_s')}."
    )


def _on_slurm(figures: Summary) -> str:
    run, before = figures["steered"], figures["baseline_times"]
    if not run or run["status"] != "ok":
        return ""
    mean, tail = (f"{duration(run[key])} ({change(before[key], run[key])})" for key in ("mean_jct_s", "p99_jct_s"))
    judged = _judged(before["mean_jct_s"], run["mean_jct_s"])
    return (
        " That is with our Scheduler embedded; on Slurm as it is today, `slurm run --order` would be "
        f"{judged or 'about as good as Slurm alone'}, with a mean of {mean} and {tail} for the slowest 1%."
    )


def _who(figures: Summary, jobs: int) -> str:
    if not (figures["jobs_sooner"] or figures["jobs_later"]):
        return f"No job finishes more than {gains.NOTICED:.0%} sooner or later, so no team, width or length stands out."
    winners: list[str] = []
    losers: list[str] = []
    for kind, words in ({"by_team": f"{figures['teams_are']} {{}}"} | _JOBS_OF).items():
        groups: list[Group] = figures[kind] if len(figures[kind]) > 1 else []
        # One job among thousands is no group to speak of, unless it is much of the work.
        work = sum(group["gpu_hours"] for group in groups)
        groups = [group for group in groups if group["jobs"] >= 0.01 * jobs or group["gpu_hours"] >= 0.01 * work]
        ranked = sorted(groups, key=lambda group: group["mean_jct_s"] / max(group["baseline_mean_jct_s"], 1e-9))
        for group in ranked[:1] + ranked[1:][-1:]:
            before, after = group["baseline_mean_jct_s"], group["mean_jct_s"]
            text = f"{words.format(printable(group['name'][:40]) or '(none)')} ({change(before, after)})"
            winners += [text] * int(group is ranked[0] and is_longer(before, after))
            losers += [text] * int(group is ranked[-1] and is_longer(after, before))
    sooner = figures["jobs_sooner"]
    counts = f"{sooner:,} finish{'es' * (sooner == 1)} sooner and {figures['jobs_later']:,} later"
    if all(len(figures[kind]) < 2 for kind in ("by_team", *_JOBS_OF)):
        return f"Of {counted(jobs, 'job')}, {counts}; they do not differ in team, width or length."
    much = f"more than {gains.NOTICED:.0%} on average"
    gain = f"the best change in completion time is for {_joined(winners)}" if winners else f"no group gains {much}"
    loss = f"it gets worse for {_joined(losers)}" if losers else f"no sizeable group loses {much}"
    return f"Of {counted(jobs, 'job')}, {counts}: {gain}, and {loss}."


def _price(figures: Summary, ours: Outcome, theirs: Outcome) -> str:
    harms = {"cancelled": "cancelled by a higher tier", "past_time_limit": "past the time limit on a slower GPU"}
    own, other = harm_in(ours), harm_in(theirs)
    harm = "".join(
        f"; {what}: {counted(own[key], 'job')}, against {other[key]:,} under {figures['baseline']}"
        for key, what in harms.items()
        if own[key] or other[key]
    )
    if not figures["most_restarts"]:
        return f"No job is restarted{harm}."
    mean, cost_s = figures["restarts_per_job"], ours.settings.restart_cost_s
    each = f"{mean:,.1f} restarts for each job" if mean >= 0.095 else f"one restart for every {1 / mean:,.0f} jobs"
    cases = []
    for case in _own_what_ifs(figures).get("preemption", ()):
        if case["run"]["status"] == "ok":
            result = change(figures["baseline_times"]["mean_jct_s"], case["run"]["mean_jct_s"])
            if case["restart_cost_s"] != cost_s and ours.workload.preemptible.all():
                cases.append(f"{result} if each restart cost {duration(case['restart_cost_s'])}")
            elif not case["preemptible"]:
                cases.append(f"{result} if no job could be stopped")
    others = f"; the change in mean completion time would be {_joined(cases)}" if cases else ""
    most = f"at most {figures['most_restarts']:,} for one"
    restarts, baseline = int((theirs.state.jobs["preemptions"] + theirs.state.jobs["moves"]).sum()), figures["baseline"]
    if restarts:
        totals = f"{round(mean * len(ours.rows)):,} in all, against {restarts:,} under {baseline}"
        return f"The price is {each} ({most}): {totals}{others}{harm}."
    return f"The price is {each} ({most}), where {baseline} makes none{others}{harm}."


def _assumptions(figures: Summary, ours: Outcome) -> str:
    workload, cost_s = ours.workload, ours.settings.restart_cost_s
    part = workload.preemptible[ours.rows].mean()
    which = "every job" if part == 1 else f"{part:.0%} of the jobs" if part else "no job"
    cost = "" if not part else f" at a cost of {duration(cost_s)}" if cost_s else " at no cost"
    assumed = [f"{which} can be stopped and resumed{cost}", *_other_assumptions(figures, workload)]
    text, gain = f"This assumes {_joined([f'that {one}' for one in assumed])}", figures["gain"]
    if last_rung(figures)["assumes"] != figures["assumes"]:
        steps = [step for step in figures["ladder"][1:] if step["times"] and step["baseline_times"]]
        changes = [
            f'{change(step["baseline_times"]["mean_jct_s"], step["times"]["mean_jct_s"])} for "{step["name"]}"'
            for step in steps
        ]
        return f"{text}; with more freedom on both sides, the change is {_joined(changes)}." if steps else f"{text}."
    if len(workload.cluster.gpus) == 1:
        return f"{text}; with one GPU type, all of the change comes from sharing."
    if gain["sharing_s"] is None:
        return f"{text}."
    sharing, matching = (
        f"{'saves' if gain[key] >= 0 else 'costs'} {duration(abs(gain[key]))}" for key in ("sharing_s", "matching_s")
    )
    return f"{text}; sharing {sharing} of the mean completion time, and matching jobs to GPU types {matching}."


def _other_assumptions(figures: Summary, workload: Workload) -> Iterator[str]:
    drawn, baseline, seeds = workload.trace.drawn, figures["baseline"], figures["seeds"]
    changes = [
        (row["baseline"]["mean_jct_s"], row["run"]["mean_jct_s"])
        for row in seeds
        if row["run"]["status"] == row["baseline"]["status"] == "ok"
    ]
    changes.sort(key=lambda pair: pair[1] / max(pair[0], 1e-9))
    if workload.is_held.any() and len(workload.cluster.gpus) > 1:
        yield "jobs keep to the GPU types that they asked for"
    if workload.trace.format == "generated":
        yield "the jobs are generated, not yours"
    elif drawn and (changes or len(workload.cluster.gpus) > 1):
        whose = "the jobs' speeds" if drawn == len(workload.workers) else f"the speeds of {counted(drawn, 'job')}"
        spread = ""
        if len(changes) > 1:
            low, high = change(*changes[0]), change(*changes[-1])
            spread = f" (over {len(changes)} draws the change is {low if low == high else f'from {low} to {high}'})"
        yield f"{whose} on each GPU type are as drawn, not measured{spread}"
    if (held_s := _as_asked_s(figures)) is not None:
        against = change(held_s, figures["times"]["mean_jct_s"])
        forbidden = f"if {baseline} alone forbids it, the change is {against}"
        yield f"jobs may run on other GPU types than they named ({forbidden})"
    if baseline == "slurm" and figures["teams_are"] and not workload.sharing:
        yield "you want equal shares for jobs, where slurm ranks teams and users (see --fair-among)"


def _joined(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
