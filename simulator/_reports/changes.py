"""What `what-if` says: a sentence for each change, and tables of before and after."""

from collections.abc import Iterator, Mapping

from soroush_cs._support.words import counted

from .comparison import Table
from .results import Summary
from .site_tables import without_blanks
from .words import change, duration, printable, server_text

GROUPINGS = {"teams": "Team", "by_partition": "Partition", "by_qos": "QOS", "by_gpu_type": "GPU type"}
_LEAST_GAIN = 0.01  # in the mean completion time, for a purchase to be advised
_LOSSES = {"skipped": "that cannot run at all", "cancelled": "that preemption cancels"}
_FIGURES = {"mean_wait_s": "the mean wait", "mean_jct_s": "the mean completion time"}


def servers_text(bought: Mapping[str, int]) -> str:
    """Such as "2 h100 + 8 l40s"."""
    return " + ".join(f"{count:,} {name}" for name, count in bought.items())


def money(amount: float) -> str:
    """In whatever currency the prices are."""
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"


def finished(document: Summary) -> list[Summary]:
    """The entries of `then` that have figures."""
    return [entry for entry in document["then"] if entry["simulation"].get("mean_jct_s") is not None]


def detailed(document: Summary) -> list[Summary]:
    """Those that are shown by group: of the purchases, only the best."""
    return [entry for place, entry in enumerate(finished(document)) if "cost" not in entry or not place]


def sentences(document: Summary) -> Iterator[str]:
    """One for each change but the runners-up of a purchase, and one on what was assumed."""
    for entry in document["then"]:
        if entry not in finished(document):
            yield f"{printable(entry['name'])}: {entry['simulation']['error'] or 'no job could run'}."
        elif entry in detailed(document):
            yield _effect(document, entry)
    if buy := document["buy"]:
        kinds = "; ".join(f"{kind['gpu_type']} with {server_text(kind)}" for kind in buy["servers"])
        yield f"It tried {counted(len(buy['tried']), 'purchase')} within the budget. A new server is: {kinds}."
    assumes, seeds = document["assumes"], document["seeds"]
    types = "keep to the GPU types that they asked for" if assumes["keeps_gpu_types"] else "may use any GPU that fits"
    stoppable = {0: "none", 1: "all"}.get(assumes["preemptible"], f"{assumes['preemptible']:.0%}")
    luck = f"A range is over {seeds} seeds." if seeds > 1 else "With one seed, nothing tells a change from luck."
    yield f"All is under {printable(document['policy'])}. Jobs {types}, and {stoppable} can checkpoint. {luck}"


def _effect(document: Summary, entry: Summary) -> str:
    is_grown = document["grow"] != 1 and entry is not document["then"][-1]
    base, run = document["then"][-1]["simulation"] if is_grown else document["now"], entry["simulation"]
    lead = f"With {printable(entry['name'])}"
    if "cost" in entry:
        servers = f"{servers_text(entry['bought'])} server{'s' * (sum(entry['bought'].values()) > 1)}"
        verdict = (
            "The best buy is" if _helps(document, entry, base) else f"{_why_no_gain(document, entry)} The best was"
        )
        lead = f"{verdict} {servers}, for {money(entry['cost'])}. With that"
    if is_grown:
        lead += f", at {document['grow']:g} times the work"
    changed = [
        f"the jobs {what} go from {base[key]:,} to {run[key]:,}"
        for key, what in _LOSSES.items()
        if base.get(key, run[key]) != run[key]
    ]
    if not (entry["with"]["jobs"] and entry["without"]["jobs"]):
        return f"{lead}, {' and '.join([*changed, 'no job has times on both sides'])}."
    times = " and ".join(_moved(document, entry, key) for key in _FIGURES)
    if changed and (is_grown or document["grow"] == 1):
        return (
            f"{lead}, {' and '.join(changed)}. For the {entry['with']['jobs']:,} that complete on both sides, {times}."
        )
    return f"{lead}, {'; '.join([times, *changed])}."


def _moved(document: Summary, entry: Summary, key: str) -> str:
    old, new = entry["without"][key], entry["with"][key]
    if duration(old) == duration(new):
        return f"{_FIGURES[key]} stays at {duration(new)}"
    how = change(old, new) + ", which is within the range over seeds" * _is_luck(document, entry, key)
    return f"{_FIGURES[key]} {'falls' if new < old else 'rises'} from {duration(old)} to {duration(new)} ({how})"


def _is_luck(document: Summary, entry: Summary, key: str) -> bool:
    return bool(entry["within_range"][key] and document["seeds"] > 1)


def _helps(document: Summary, entry: Summary, base: Summary) -> bool:
    """Whether more jobs can run, or they clearly complete or start sooner."""
    old, new = entry["without"], entry["with"]
    if not (old["jobs"] and new["jobs"]) or entry["simulation"]["skipped"] < base["skipped"]:
        return True
    least_s = _LEAST_GAIN * old["mean_jct_s"]
    return any(old[key] - new[key] > least_s and not _is_luck(document, entry, key) for key in _FIGURES)


def _why_no_gain(document: Summary, entry: Summary) -> str:
    if not any(entry["simulation"]["by_gpu_type"][name]["gpu_hours"] for name in entry["bought"]):
        hint = ", since jobs keep to the GPU types that they asked for; --any-gpu-type frees them"
        return f"No purchase helps: no job used it{hint * document['assumes']['keeps_gpu_types']}."
    return "No purchase clearly helps. Jobs may be waiting for a cap or a partition, which --then can change."


def tables(document: Summary, most: int) -> Iterator[Table]:
    """In all, the purchases that are worth their money, and each grouping with so many groups at most."""
    yield _in_all(document)
    if document["buy"]:
        rows = [["Servers", "Cost", "Mean wait", "Mean completion"]]
        for mix in frontier(document)[-2 * most :]:
            rows.append([servers_text(mix["bought"]), money(mix["cost"]), *(duration(mix[key]) for key in _FIGURES)])
        yield Table(
            "What less money would buy", rows, "Each serves the jobs better than all cheaper ones that were tried."
        )
    for entry in detailed(document):
        for key, title in GROUPINGS.items():
            if len(groups := paired(document["now"], entry["simulation"], key)) > 1:
                which = f", the {most} with most work" * (len(groups) > most)
                heading = f"{entry['name']}: by {title if title[1].isupper() else title.lower()}{which}"
                yield Table(heading, _group_rows(title, groups[:most]))


def frontier(document: Summary) -> list[Summary]:
    """The purchases with a lower mean completion time than any cheaper one."""
    best: list[Summary] = []
    tried = (mix for mix in document["buy"]["tried"] if mix["mean_jct_s"] is not None)
    for mix in sorted(tried, key=lambda mix: (mix["cost"], mix["mean_jct_s"])):
        best += [mix] if not best or mix["mean_jct_s"] < best[-1]["mean_jct_s"] else []
    return best


def paired(now: Summary, then: Summary, key: str) -> list[tuple[str, Summary, Summary]]:
    """Each group's name with its figures before and after, those with most work first. Of teams, the top ones."""
    sides = [{name: own for name, own in run[key].items() if own.get("parent") is None} for run in (now, then)]
    if key == "teams" and len(sides[0]) == 1:  # All are below one.
        sides = [{name: own for name, own in run[key].items() if own["parent"] in sides[0]} for run in (now, then)]
    groups = [(name[:80] or "(none)", sides[0].get(name, {}), sides[1].get(name, {})) for name in sides[0] | sides[1]]
    return sorted(groups, key=lambda group: -max(own.get("gpu_hours", 0) for own in group[1:]))


def _in_all(document: Summary) -> Table:
    rows = [
        [
            "",
            "GPUs",
            "Busy",
            "Mean wait",
            "Range of the wait",
            "Mean completion",
            "Range of completion",
            "p99",
            "Skipped",
            "Cancelled",
            "Cost",
        ]
    ]
    now = {"name": "Now", "simulation": document["now"], "range": document["now_range"]}
    for entry in (now, *finished(document)):
        run, cells = entry["simulation"], []
        for key in _FIGURES:
            cells += [
                duration(run[key]),
                " to ".join(map(duration, entry["range"][key])) if document["seeds"] > 1 else "-",
            ]
        use = f"{sum(run['gpus'].values()):,}", f"{run['utilization']:.0%}"
        rest = [f"{run[key]:,}" if run[key] else "-" for key in _LOSSES]
        rest.append(money(entry["cost"]) if "cost" in entry else "-")
        rows.append([entry["name"], *use, *cells, duration(run["p99_jct_s"]), *rest])
    meaning = (
        "The wait is from submission to the first start, and the completion time from submission to the end. Each "
        "figure is over the jobs that ran in its own replay. A further seed draws anew the speeds that the log lacks, "
        "and moves each arrival by up to a minute."
    )
    return Table("In all", without_blanks(rows), meaning)


def _group_rows(title: str, groups: list[tuple[str, Summary, Summary]]) -> list[list[str]]:
    use = "Busy" if title == GROUPINGS["by_gpu_type"] else "GPU-hours"
    rows = [[title, *(f"{what} {when}" for what in ("Wait", "Completion", use) for when in ("now", "then"))]]
    for name, *sides in groups:
        times = (duration(own.get(key)) for key in _FIGURES for own in sides)
        uses = (
            "-" if not own else f"{own['utilization']:.0%}" if use == "Busy" else f"{own['gpu_hours']:,.0f}"
            for own in sides
        )
        rows.append([name, *times, *uses])
    return rows
