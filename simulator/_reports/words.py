"""Figures and users' names as a person reads them."""

import unicodedata
from collections.abc import Mapping

from soroush_cs._support.method_names import solvers_in
from soroush_cs._support.words import counted

from .results import Summary

SCORES = ("fairness", "worst_job", "efficiency")
_UNITS = ((2 * 86400, 86400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (1, 1, "s"), (0, 1e-3, "ms"))


def duration(seconds: float | None) -> str:
    """Three digits and a unit."""
    if seconds is None:
        return "-"
    if seconds < 5e-7:
        return "0 s"
    value, unit = next((seconds / size, unit) for least, size, unit in _UNITS if seconds >= least)
    return f"{value:,.{0 if value >= 99.95 or not value else 1 if value >= 9.995 else 2}f} {unit}"


def change(before: float, after: float) -> str:
    """Such as "-32%", or "3.5x" for a large rise."""
    if after >= 3 * before:
        return f"{after / before:,.{1 if after < 10 * before else 0}f}x" if before else "up from 0" if after else "0%"
    percent = max(round(100 * (after / before - 1)), -99 if after else -100)
    return f"{percent:+d}%" if percent else "0%"


def ratio(value: float | None) -> str:
    """A figure whose best value is 1."""
    return "-" if value is None else f"{value:.3f}"


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal shows them and does not obey them."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in text)


def cluster_text(gpus: Mapping[str, int]) -> str:
    """Such as "12 GPUs (4 v100, 8 k80)"."""
    return f"{counted(sum(gpus.values()), 'GPU')} ({', '.join(f'{n:,} {name}' for name, n in gpus.items())})"


def server_text(server: Summary) -> str:
    """Such as "4 GPUs, 24 cores, 448 GB"."""
    limits = "".join(f", {server[key]:g} {unit}" for key, unit in (("cores", "cores"), ("memory", "GB")) if server[key])
    limits += f", in {', '.join(server['partitions'])}" if "partitions" in server else ""
    return counted(server["gpus"], "GPU") + limits + ", on nodes with other GPU types" * ("node_label" in server)


def headline(summary: Summary) -> str:
    """What was run."""
    return f"{summary['policy']}: {counted(summary['jobs'], 'job')} on {cluster_text(summary['gpus'])}"


def how(allocation: Summary) -> str:
    """Whether jobs were merged, and the solver of a baseline that did not run on ECOS."""
    merged = "merged" if allocation["merged"] else "not merged"
    return f"{merged}, {solvers}" if (solvers := solvers_in(allocation["method"])) else merged


def summary_rows(summary: Summary) -> list[tuple[str, str]]:
    """A simulation's figures, each with its label."""
    hours = summary["gpu_hours"]
    part = f" ({hours['skipped'] / hours['total']:.0%} of the GPU-hours)" if hours["skipped"] else ""
    cancelled = f"{summary['cancelled']:,} cancelled by a higher tier, " * bool(summary["cancelled"])
    rows = [("Jobs", f"{summary['completed']:,} completed, {cancelled}{summary['skipped']:,} skipped{part}")]
    if summary["left_out"]:
        rows.append(("Rows left out", left_out_text(summary)))
    if not summary["completed"]:
        return rows
    rows.append(
        ("Wait for a start", ", ".join(f"{key} {duration(summary[f'{key}_wait_s'])}" for key in ("mean", "p99")))
    )
    rows.append(("Completion time", _completion(summary)))
    if logged := summary["logged"]:
        rows.append(("  in the log", f"{_completion(logged)}; mean wait {duration(logged['mean_wait_s'])}"))
    rows += [
        ("Makespan", f"{duration(summary['makespan_s'])}, with GPUs {summary['utilization']:.0%} busy"),
        ("Interruptions", f"{counted(summary['preemptions'], 'preemption')}, {counted(summary['moves'], 'move')}"),
    ]
    if summary["preempted_gpu_s"]:
        rows.append(("Lost to higher tiers", f"{summary['preempted_gpu_s'] / 3600:,.1f} GPU-hours"))
    if summary["past_time_limit"]:
        rows.append(
            ("Past the time limit", f"{counted(summary['past_time_limit'], 'job')}, on slower GPUs than in the log")
        )
    if summary["allocations"]:
        busiest = summary["busiest_allocation"]
        solved = f"{counted(busiest['jobs'], 'job')}, {how(busiest)}, solved in {duration(busiest['solve_s'])}"
        rows += [
            ("Delivered fairness", f"{ratio(summary['delivered_fairness'])} (1: every job got what it was promised)"),
            ("Allocations", f"{summary['allocations']:,}, solved in {duration(summary['solve_s'])} in all"),
            ("Busiest allocation", solved),
            ("  against exact", ", ".join(f"{key.replace('_', ' ')} {ratio(busiest[key])}" for key in SCORES)),
        ]
    if summary["settings"]["mtbf_s"]:
        lost = f"{summary['lost_gpu_s'] / 3600:,.1f} GPU-hours lost"
        rows.append(("Server failures", f"{summary['server_failures']:,}, with {lost}"))
    return rows


def _completion(times: Summary) -> str:
    return ", ".join(f"{name} {duration(times[f'{name}_jct_s'])}" for name in ("mean", "median", "p99"))


def far_from_log(run: Summary) -> str | None:
    """Says so if this simulation under `slurm` is. Its likely causes are to follow."""
    if not (run.get("against_log") or {}).get("is_far"):
        return None
    waits, completions = (
        f"{duration(run['against_log'][key])} against the log's {duration(run['logged'][key])}"
        for key in ("mean_wait_s", "mean_jct_s")
    )
    return (
        f"The replay under slurm is far from the log, so a comparison with it is weak: the mean wait is {waits}, and "
        f"the mean completion time {completions}. The likely causes are these."
    )


def left_out_text(summary: Summary) -> str:
    """The rows of the trace that are no jobs, by reason."""
    return ", ".join(f"{reason}: {count:,}" for reason, count in summary["left_out"].items())
