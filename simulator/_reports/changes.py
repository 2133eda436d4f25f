"""What `what-if` says: a sentence for each change, and tables of before and after."""

from collections.abc import Iterator, Mapping

from soroush_cs._support.words import counted

from .comparison import Table
from .results import Summary
from .site_tables import without_blanks
from .words import change, duration, printable, server_text

GROUPINGS = {"teams": "Team", "by_partition": "Partition", "by_qos": "QOS", "by_gpu_type": "GPU type"}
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
        yield f"{counted(len(buy['tried']), 'purchase')} within the budget were replayed. A new server is: {kinds}."
    assumes, seeds = document["assumes"], document["seeds"]
    types = "keep to the GPU types that they asked for" if assumes["keeps_gpu_types"] else "may use any GPU that fits"
    stoppable = {0: "none", 1: "all"}.get(assumes["preemptible"], f"{assumes['preemptible']:.0%}")
    luck = f"A range is over {seeds} seeds." if seeds > 1 else "With one seed, nothing tells a change from luck."
    yield f"All is under {printable(document['policy'])}. Jobs {types}, and {stoppable} can checkpoint. {luck}"


def _effect(document: Summary, entry: Summary) -> str:
    now, run, parts = document["now"], entry["simulation"], []
    for key, what in _FIGURES.items():
        if duration(now[key]) == duration(run[key]):
            parts.append(f"{what} stays at {duration(run[key])}")
            continue
        is_luck = entry["within_range"][key] and document["seeds"] > 1
        how = change(now[key], run[key]) + ", which is within the range over seeds" * is_luck
        goes = "falls" if run[key] < now[key] else "rises"
        parts.append(f"{what} {goes} from {duration(now[key])} to {duration(run[key])} ({how})")
    lead = f"With {printable(entry['name'])}"
    if "cost" in entry:
        lead = f"The best buy is {servers_text(entry['bought'])} servers, for {money(entry['cost'])}. With those"
    if document["grow"] != 1 and entry is not document["then"][-1]:
        lead += f" and {document['grow']:g} times the work"
    more = run["skipped"] - now["skipped"]
    skipped = f" But {counted(more, 'more job')} cannot run at all, and are in neither figure." * (more > 0)
    return f"{lead}, {' and '.join(parts)}.{skipped}"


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
        rest = f"{run['skipped']:,}" if run["skipped"] else "-", money(entry["cost"]) if "cost" in entry else "-"
        rows.append([entry["name"], *use, *cells, duration(run["p99_jct_s"]), *rest])
    meaning = (
        "The wait is from submission to the first start, and the completion time from submission to the end. Each "
        "further seed draws anew the speeds that the log lacks, and moves each arrival by up to a minute."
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
