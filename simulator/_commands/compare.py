"""Runs several policies on one workload."""

import functools
import sys
import time
from argparse import Namespace
from collections.abc import Collection
from typing import cast

import soroush_cs as sc
from soroush_cs._config.files.tree import VERSION

from .._engine.simulation import Outcome
from .._engine.state import Settings
from .._policies import AnyPolicy, keeps_a_queue
from .._policies.baseline import BASELINES, Baseline
from .._policies.decision import Policy
from .._policies.outside import warnings_of
from .._policies.preset import Preset
from .._policies.steered import STEERED
from .._reports import comparison, files, site_tables, terminal, words
from .._reports.logged import logged_times
from .._reports.results import Summary, described, summarise
from .._reports.verdict import Further, verdict
from .._studies.assumptions import Study
from .._studies.ladder import Rung, climb
from .._studies.replays import Replays, Task, results_of, whole
from .._studies.sweep import as_table
from .._studies.trial import attempt, runnable, trial
from .._workload.recipe import Recipe
from .._workload.workload import Workload
from .baselines import with_baselines
from .flags import DEFAULT_JOBS, SIMULATED_JOBS
from .run import simulate_with_progress
from .scenario import recipe_from, rungs_from, settings_from
from .sharing import policies_from

_FILES = ("summary.json", "comparison.csv", "report.html", "fairness_time.png")
_GAINS = "gains.png"
_FIGURES = ("fairness", "worst_job", "efficiency", "solve_s", "speedup", "speedup_at_least", "method", "merged")
# If one replay takes longer than this, those of the what-ifs are worth processes of their own.
_SLOW_S = 2.0
_MANY_JOBS, _MOST_GROUPS = 5_000, 8


def execute(arguments: Namespace) -> int:
    """Compare, and print the tables. Return 1 if a policy failed."""
    document = compare(arguments, may_start_processes=True)
    rows = document["policies"]
    if arguments.json:
        sys.stdout.write(terminal.as_json(document))
    else:
        _say(document)
    for row in rows:
        terminal.warn_if_far_from_log(row.get("simulation", {}))
    runs = [run for row in rows for run in (row, row.get("simulation", row))]
    errors = dict.fromkeys(run["error"] for run in runs if run["status"] == "failed")
    for error in errors:
        terminal.warn(f"error: {error}")
    return int(bool(errors))


def compare(arguments: Namespace, may_start_processes: bool) -> Summary:
    """Compare, write the files of --out, and return what --json prints."""
    policies = policies_from(arguments, ["slurm"] if arguments.simulate and arguments.trace is not None else [])
    has_baseline = any(isinstance(policy, Baseline) for policy in policies)
    simulates, settings = arguments.simulate or any(map(keeps_a_queue, policies)), settings_from(arguments)
    if arguments.out:
        files.check_folder(arguments.out)
    recipe = recipe_from(arguments, SIMULATED_JOBS if simulates else DEFAULT_JOBS)
    rungs, has_ours = rungs_from(arguments, recipe), not all(isinstance(policy, Baseline) for policy in policies)
    recipe, settings = rungs[0 if has_baseline and has_ours else -1].applied_to(recipe, settings)
    workload = with_baselines(recipe.workload(), policies, settings)
    if arguments.out:
        files.check_outputs(arguments.out, (*_FILES, *[_GAINS] * has_baseline), len(policies))
    terminal.warn_of_assumptions(workload)
    if simulates and len(workload.workers) > _MANY_JOBS and len(policies) > 3:
        terminal.warn(f"note: {len(policies)} replays of so many jobs take long. `--policy slurm,exact` is quicker.")

    rows = _allocate_once(workload, policies, arguments.time_limit)
    in_parallel = may_start_processes and len(workload.workers) > _MANY_JOBS
    replayed = zip(rows, policies, strict=True) if simulates else ()
    outcomes, slow = _simulate_all(list(replayed), workload, settings, arguments.time_limit, in_parallel)
    document = {"version": VERSION, **described(workload), "time_limit_s": arguments.time_limit, "policies": rows}
    document["logged"] = logged_times(workload, workload.runnable)
    document["verdict"] = _verdict(arguments, policies, outcomes, slow if may_start_processes else [], rungs, recipe)
    document["assumptions"] += [warning for policy in policies for warning in warnings_of(policy)]

    if arguments.out:
        files.write_files(arguments.out, _contents(document, list(outcomes.values())))
    return document


def _allocate_once(workload: Workload, policies: list[AnyPolicy], limit_s: float) -> list[Summary]:
    jobs = runnable(workload)
    rows: list[Summary] = []
    with terminal.progress(len(policies), "policies") as show:
        exact = sc.allocate(workload.problem(jobs), "exact")
        for done, policy in enumerate(policies):
            show(done, policy.name)
            is_timed = not keeps_a_queue(policy)
            work = functools.partial(trial, cast(Policy, policy), workload, jobs, exact, limit_s) if is_timed else dict
            rows.append({"policy": policy.name} | dict.fromkeys(_FIGURES) | attempt(work))
    slow = next((row for row in rows if row["policy"] == comparison.TIMED_AGAINST), {"status": "absent"})
    for row in (row for row in rows if row["solve_s"]):
        if slow["status"] == "ok":
            row["speedup"] = slow["solve_s"] / row["solve_s"]
        elif slow["status"] == "unfinished":
            row["speedup_at_least"] = limit_s / row["solve_s"]
    return rows


def _simulate_all(
    rows: list[tuple[Summary, AnyPolicy]], workload: Workload, settings: Settings, limit_s: float, in_parallel: bool
) -> tuple[dict[str, Outcome], list[str]]:
    """Give each row its `simulation`. Return the outcomes by policy, and the policies whose replays are slow.

    A user's own policy runs in this process.
    """

    def here(policy: AnyPolicy) -> Summary:
        return {"outcome": simulate_with_progress(workload, policy, settings, limit_s)}

    finished = [policy for row, policy in rows if row["status"] != "unfinished"]
    apart = [policy for policy in finished if in_parallel and isinstance(policy, Preset | Baseline)]
    results, outcomes, slow = {}, {}, []
    if len(apart) > 1:
        tasks = [Task(policy, workload, settings, limit_s, whole) for policy in apart]
        with terminal.progress(len(tasks), "replays") as show:
            for done, (place, result) in enumerate(results_of(tasks, None), 1):
                results[apart[place].name] = result
                show(done, apart[place].name)
    for row, policy in rows:
        began, run = time.perf_counter(), {key: row[key] for key in ("status", "error")}
        if policy in finished:
            run = results.get(policy.name) or attempt(functools.partial(here, policy))
        if outcome := run.pop("outcome", None):
            outcomes[policy.name] = outcome
            slow += [policy.name] * (policy.name in results or time.perf_counter() - began > _SLOW_S)
            run = attempt(functools.partial(summarise, outcome))
        row["simulation"] = run
    return outcomes, slow


def _verdict(
    arguments: Namespace,
    policies: list[AnyPolicy],
    outcomes: dict[str, Outcome],
    in_parallel: Collection[str],
    rungs: list[Rung],
    recipe: Recipe,
) -> Summary | None:
    """Of the policies that finished: `exact` or else the first of ours, against `slurm` or else `fifo`.

    The outcomes are on the first rung. Further replays run on worker processes if
    that policy of ours is named in `in_parallel`.
    """
    finished = [policy for policy in policies if policy.name in outcomes]
    baseline = next((BASELINES[name] for name in ("slurm", "fifo") if BASELINES[name] in finished), None)
    others = [policy for policy in finished if not isinstance(policy, Baseline)]
    if not (baseline and others):
        return None
    policy = min(others, key=lambda policy: (policy.name != "exact", policy is STEERED))
    ours, theirs = outcomes[policy.name], outcomes[baseline.name]
    settings, replays = ours.settings, Replays(arguments.time_limit)
    replays.know(policy, settings, ours)
    replays.know(baseline, settings, theirs)
    if STEERED.name in outcomes:
        replays.know(STEERED, settings, outcomes[STEERED.name])
    is_on_slurm = baseline.is_fair_tree and arguments.trace is not None and settings.mechanism == "credit"
    steered = replays.later(STEERED, ours.workload, settings) if is_on_slurm and policy is not STEERED else None
    steps = climb(rungs[: 1 if arguments.no_what_ifs else None], recipe, settings, (policy, baseline), replays)
    seeds, redrawn, what_ifs = range(arguments.seed + 1, arguments.seed + arguments.seeds), [], None
    if not arguments.no_what_ifs:
        redrawn = Study(policy, baseline, recipe, settings, replays).redrawn(seeds)
        what_ifs = Study(policy, baseline, *rungs[-1].applied_to(recipe, settings), replays).what_ifs(seeds)
    with terminal.progress(0, "replays") as show:
        replays.run(policy.name in in_parallel, lambda done, total: show(done, "what if", total))
    ladder = [step.summary() for step in steps] if len(rungs) > 1 else []
    return verdict(ours, theirs, Further(rungs[0].assumes(), ladder, redrawn, what_ifs, steered))


def _say(document: Summary) -> None:
    for sentence in document["verdict"]["sentences"] if document["verdict"] else ():
        terminal.say_text(sentence)
        terminal.say()
    if document["left_out"]:
        terminal.say_text(f"Rows left out: {words.left_out_text(document)}")
    tables = [*comparison.ladder(document), *comparison.simulated(document)]
    if document["format"] != "generated":
        for table in site_tables.of_runs(comparison.judged_runs(document), _MOST_GROUPS):
            tables.append(table._replace(rows=[[*row, ""] for row in table.rows]))
    tables += comparison.gain_tables(document["verdict"], _MOST_GROUPS)
    tables += [*comparison.what_ifs(document), *comparison.one_allocation(document)]
    for index, (title, rows, _) in enumerate(tables):
        if index:
            terminal.say()
        terminal.say_text(title)
        terminal.say_table(rows, "<" + ">" * (len(rows[0]) - 2) + "<")


def _contents(document: Summary, outcomes: list[Outcome]) -> dict[str, str | bytes]:
    from .._reports import plots, report

    return {
        "summary.json": terminal.as_json(document),
        "comparison.csv": files.as_csv(as_table(document["policies"])),
        "report.html": report.of_comparison(document, outcomes),
        "fairness_time.png": plots.png(plots.fairness_against_time(document["policies"])),
        **({_GAINS: plots.png(report.gains_picture(document["verdict"]))} if document["verdict"] else {}),
    }
