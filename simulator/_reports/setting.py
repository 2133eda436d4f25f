"""The part of a report that says what was run, and what was assumed."""

from collections.abc import Iterator, Sequence

from soroush_cs._support.words import counted

from .._engine.simulation import Outcome
from .._engine.state import Settings
from . import overview, page, words
from .page import element
from .results import Summary

_MOST_LISTED = 25


def section(summary: Summary, outcomes: Sequence[Outcome]) -> Iterator[str]:
    """With the settings of these simulations."""
    rows = [("Workload", summary["source"])] if summary["format"] == "generated" else list(overview.rows(summary))
    for pool in summary["servers"][:_MOST_LISTED]:
        rows.append((f"{pool['gpu_type']} servers", f"{pool['count']:,} with {words.server_text(pool)}"))
    assumed = [*summary["assumptions"], "A job's speed depends only on its type, its workers and its GPUs."]
    if summary["servers_assumed"]:
        assumed.append("The servers' shapes are assumed, since only GPU counts were given.")
    for outcome in [outcome for outcome in outcomes if not outcome.is_baseline][:1]:
        rows.extend(_rounds(outcome.settings))
    for settings in (outcome.settings for outcome in outcomes[:1]):
        failing = f"every {words.duration(settings.mtbf_s)} on each server, for {words.duration(settings.repair_s)}"
        rows += [
            ("Cost of a restart", words.duration(settings.restart_cost_s) if settings.restart_cost_s else "none"),
            ("Failures", failing if settings.mtbf_s else "none"),
            ("Seed", str(settings.seed)),
        ]
    yield from (element("h2", "Settings and assumptions"), page.table(rows, header=False), page.bullets(assumed))
    if skipped := summary["skipped_jobs"]:
        yield element("h2", f"{counted(len(skipped), 'job')} could never run")
        yield page.bullets(f"{job['job_id'][:80]}: {job['reason']}" for job in skipped[:5])
        yield element("p", "summary.json names them all.")


def _rounds(settings: Settings) -> Iterator[tuple[str, str]]:
    delay, time = settings.policy_delay_s, words.duration
    yield "Mechanism", f"{settings.mechanism}: who runs is decided anew every {time(settings.round_s)}"
    when = (
        "whenever one matters" if settings.reallocate_early else f"at least {time(settings.reallocate_after_s)} apart"
    )
    yield "Allocations", when
    if settings.mechanism == "credit":
        yield "Leeway", f"to spare restarts, a job may fall {settings.leeway * 100:g}% behind its share"
    if settings.half_life_s:
        yield "Half-life of past use", time(settings.half_life_s)
    yield "Policy's delay", delay if isinstance(delay, str) else time(delay) if delay else "none"
