"""What `slurm status` and `kube status` print, and the log of the commands that go on."""

import datetime
import sys

from soroush_cs._support.words import counted

from . import terminal
from .results import Summary
from .words import cluster_text

_MOST_JOBS, _MOST_TEAMS = 50, 100


def log(text: str) -> None:
    """One line, with the time."""
    terminal.say(f"{datetime.datetime.now().isoformat(' ', 'seconds')} {text}")
    sys.stdout.flush()


def say_status(document: Summary, user: str | None) -> None:
    """Jobs that opted in come first, since there is most to say of them. Of one `user`, all jobs are listed."""
    down = f", of which {document['gpus_down']:,} take no new jobs" if document["gpus_down"] else ""
    terminal.say_text(
        f"{document['cluster']}: {cluster_text(document['gpus'])}{down}, shared among {document['fair_among']}"
    )
    if not document["jobs"]:
        terminal.say(f"No job{'' if user is None else f' of {user}'} holds or wants a GPU.")
        return
    unshared = " GPUs that take no new jobs are in no share." if document["gpus_down"] else ""
    terminal.say_text(f"A fair share is in GPUs, on average over time, if every job could take turns.{unshared}")
    if teams := list(document["teams"].items()):
        rows = [["Team", "Fair share", "Holds now", "Jobs running", "Jobs waiting"]]
        for name, team in teams[:_MOST_TEAMS]:
            counts = (f"{team[key]:,}" for key in ("held_gpus", "running", "waiting"))
            rows.append(["- " * _depth(name, document["teams"]) + name, f"{team['fair_gpus']:,.2f}", *counts])
            if "worth" in document:
                rows[-1][1:3] = (
                    f"{team[f'{key}_worth']:,.2f} ({_by_type(team[f'{key}_gpus_by_type']) or 'none'})"
                    for key in ("fair", "held")
                )
        if "worth" in document:
            worth = ", ".join(f"one {name} as {count:.2f}" for name, count in document["worth"].items())
            terminal.say_text(f"A team's figures are in average GPUs, by typical speeds: {worth}.")
        terminal.say()
        terminal.say_table(rows, "<<<>>" if "worth" in document else "<>>>>")
        _say_if_more(len(teams) - _MOST_TEAMS, "team", "--json gives them all")
    jobs = sorted(document["jobs"], key=lambda job: not job["opted_in"])
    rows = [["Job", "User", "Fair share", "Holds now", ""]]
    for job in jobs[: _MOST_JOBS if user is None else None]:
        share = _by_type(job["fair_gpus_by_type"])
        held = _by_type(job["held_gpus_by_type"])
        rows.append([job["job_id"][:40], job["user"], share or "0", held or "-", _remark(job)])
    terminal.say()
    terminal.say_table(rows, "<<>><")
    _say_if_more(
        len(jobs) + 1 - len(rows), "job", f"--{'namespace' if 'worth' in document else 'user'} or --json gives them"
    )
    if document["notes"]:
        terminal.say()
        terminal.say_text(" ".join(document["notes"]))


def _by_type(gpus: Summary) -> str:
    shown = {
        name: f"{count:.2f}" if isinstance(count, float) else count for name, count in gpus.items() if count >= 0.005
    }
    return ", ".join(f"{count} {name}" for name, count in shown.items())


def _depth(name: str, teams: Summary) -> int:
    return 0 if teams[name]["parent"] is None else 1 + _depth(teams[name]["parent"], teams)


def _remark(job: Summary) -> str:
    alone, waits = job["left_alone_because"], job["waits_because"]
    proviso = job["must_append_because"] and f", but takes turns only if it appends: {job['must_append_because']}"
    parts = [
        f"Opted in{proviso or ''}." if job["takes_turns"] or (job["opted_in"] and not alone) else "",
        f"Left alone: {alone}." if alone else "",
    ]
    start = job["expected_start"] and f"Expected to start {job['expected_start'][:16].replace('T', ' ')}."
    return " ".join(filter(None, [*parts, waits != alone and waits and f"Waits: {waits}.", start]))


def _say_if_more(count: int, what: str, advice: str) -> None:
    if count > 0:
        terminal.say(f"  ... and {counted(count, f'more {what}')}; {advice}")
