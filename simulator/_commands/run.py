"""Runs one simulation."""

import sys
import time
from argparse import Namespace

from .._engine.outlook import check_failures
from .._engine.simulation import Outcome, simulate
from .._engine.state import Settings
from .._policies import AnyPolicy
from .._policies.outside import warnings_of
from .._reports import files, site_tables, teams, terminal, words
from .._reports.results import Summary, job_results, summarise
from .._workload.workload import Workload
from .baselines import with_baselines
from .scenario import settings_from, workload_from
from .sharing import policies_from

_MOST_TEAMS = 20
_LEARNED = "learned_speeds.json"


def execute(arguments: Namespace) -> int:
    """Simulate, and print the summary."""
    summary, outcome = run(arguments)
    if arguments.json:
        sys.stdout.write(terminal.as_json(summary))
    else:
        terminal.say_text(words.headline(summary))
        terminal.say_table(words.summary_rows(summary), "<<", header=False)
        for _, rows, _ in site_tables.of_run(summary, _MOST_TEAMS) if summary["format"] != "generated" else ():
            terminal.say()
            terminal.say_table(rows, "<" + ">" * (len(rows[0]) - 1))
        if outcome.workload.sharing and summary["teams"]:
            terminal.say()
            terminal.say_table(teams.simulated_rows(summary["teams"], _MOST_TEAMS), "<>>>>")
            terminal.say_if_more(len(summary["teams"]) - _MOST_TEAMS)
    terminal.warn_if_far_from_log(summary)
    return 0


def run(arguments: Namespace) -> tuple[Summary, Outcome]:
    """Simulate, and write the files of --out."""
    (policy,) = policies_from(arguments)
    settings = settings_from(arguments)
    if arguments.out:
        files.check_folder(arguments.out)
    workload = with_baselines(workload_from(arguments), [policy], settings)
    if arguments.out:
        files.check_outputs(arguments.out, ("summary.json", "jobs.csv", "report.html", _LEARNED), len(workload.workers))
    check_failures(workload, settings)
    terminal.warn_of_assumptions(workload)

    outcome = simulate_with_progress(workload, policy, settings)
    summary = summarise(outcome)
    summary["assumptions"] += warnings_of(policy)
    if arguments.out:
        from .._reports import report  # Plotting is slow to import.

        contents = {
            "summary.json": terminal.as_json(summary),
            "jobs.csv": files.as_csv(job_results(outcome)),
            "report.html": report.of_run(summary, outcome),
        }
        if outcome.learned_speeds and outcome.learned_speeds["job_types"]:
            contents[_LEARNED] = terminal.as_json(outcome.learned_speeds)
        elif outcome.learned_speeds:
            terminal.warn(f"note: there is no {_LEARNED}, since no job with a model or a name has reported its speed.")
        files.write_files(arguments.out, contents)
    return summary, outcome


def simulate_with_progress(
    workload: Workload, policy: AnyPolicy, settings: Settings, limit_s: float | None = None
) -> Outcome:
    """Simulate behind a progress bar."""
    with terminal.progress(len(workload.runnable), "jobs") as show:
        next_update = 0.0

        def watch(completed: int, now_s: float) -> None:
            nonlocal next_update
            if time.monotonic() < next_update:  # A small cluster gets here thousands of times a second.
                return
            next_update = time.monotonic() + 0.05
            show(completed, f"{policy.name}, {words.duration(now_s)} simulated")

        return simulate(workload, policy, settings, watch, limit_s)
