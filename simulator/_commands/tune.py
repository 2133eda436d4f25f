"""Chooses an allocator for a workload and writes its preset."""

import sys
import textwrap
from argparse import Namespace
from collections.abc import Sequence

from soroush_cs import InputError, SolverError
from soroush_cs._config.files.tree import VERSION
from soroush_cs._config.presets import FOR_TEAMS
from soroush_cs._support.checks import listing, show

from .._reports import files, terminal, words
from .._studies import tuning
from .._studies.tuning import Candidate
from .scenario import workload_from
from .sharing import check_half_life, fair_among


def execute(arguments: Namespace) -> int:
    """Search, explain the choice and write it."""
    check_half_life(arguments)
    known = tuning.GUARANTEED if arguments.guarantee else tuple(tuning.SEARCH)
    if fair_among(arguments) != "jobs":
        known = tuple(name for name in known if name in FOR_TEAMS)
    for name in arguments.policy or ():
        if name not in known:
            raise InputError(f"--policy: {show(name)} is not among those that this search can try: {listing(known)}")
    path = arguments.out if arguments.out.suffix in (".yaml", ".yml") else arguments.out / "tuned.yaml"
    files.check_folder(path.parent)
    workload = workload_from(arguments)
    files.check_outputs(path.parent, [path.name], 1)
    terminal.warn_of_assumptions(workload)

    tried = tuning.presets(arguments.policy or known)
    with terminal.progress(len(tried), "presets") as show_progress:
        candidates = tuning.search(workload, tried, arguments.budget, arguments.seed, show_progress)
    chosen = tuning.choose(candidates)
    if not arguments.json:
        terminal.say_table(_table(candidates, chosen), "<>>>><")
    if chosen is None:
        times = [c.figures["solve_s"] for c in candidates if c.figures["status"] == "ok"]
        quickest = f"; the quickest takes {words.duration(min(times))}" if times else ""
        raise SolverError(
            f"nothing fits a budget of {words.duration(arguments.budget)}{quickest}. No preset was written"
        )

    reason = _reason(chosen, candidates, arguments)
    comment = "".join(f"# {line}\n" for line in textwrap.wrap(reason, 78))
    files.write_files(path.parent, {path.name: comment + chosen.preset.as_yaml()})
    if arguments.json:
        described = [
            {"allocator": c.preset.allocator, "options": c.preset.options, "in_budget": c.in_budget} | c.figures
            for c in (chosen, *candidates)
        ]
        document = {"version": VERSION, "chosen": described[0], "reason": reason, "preset": str(path)}
        sys.stdout.write(terminal.as_json(document | {"candidates": described[1:]}))
    else:
        for line in ("", *textwrap.wrap(reason, 78), f"Use it with --policy {path}"):
            terminal.say(line)
    return 0


def _table(candidates: Sequence[Candidate], chosen: Candidate | None) -> list[list[str]]:
    rows = [["Preset", "Fairness", "Worst job", "Efficiency", "Time", ""]]
    for candidate in candidates:
        figures = candidate.figures
        remark = "chosen" if candidate is chosen else "" if candidate.in_budget else "over budget"
        remark = figures["error"] if figures["status"] == "failed" else remark
        scores = [words.ratio(figures.get(key)) for key in words.SCORES]
        rows.append([candidate.preset.name, *scores, words.duration(figures.get("solve_s")), remark])
    return rows


def _reason(chosen: Candidate, candidates: Sequence[Candidate], arguments: Namespace) -> str:
    preset, figures = chosen.preset, chosen.figures
    fits = f"it takes {words.duration(figures['solve_s'])} of the budget of {words.duration(arguments.budget)}"
    asked = "A guarantee was asked for, so no heuristic was tried. " if arguments.guarantee else ""
    if preset.allocator == "exact":
        return f"{asked}Chose exact: nothing can be fairer, and {fits}."
    slow = " exact is over the budget." if any(c.preset.allocator == "exact" for c in candidates) else ""
    promise = "It is a heuristic, so it promises nothing on other workloads."
    if preset.allocator == "gb":
        promise = f"On any workload its smallest level is at least the exact smallest / {preset.options['alpha']}."
    fairest = f"at {words.ratio(figures['fairness'])} it is the fairest that fits"
    return f"{asked}Chose {preset.name}: {fairest}, and {fits}.{slow} {promise}"
