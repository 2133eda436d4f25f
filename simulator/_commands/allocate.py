"""Solves one problem, and explains each share."""

import collections
import math
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import soroush_cs as sc
from soroush_cs._config.files.tree import VERSION
from soroush_cs._support.words import counted

from .._policies import keeps_a_queue
from .._policies.decision import Moment
from .._policies.preset import Preset
from .._readers.problem import read_problem
from .._reports import files, teams, terminal, words
from .._reports.results import Summary, described
from .._studies import advice
from .scenario import workload_from
from .sharing import fair_among, policies_from

_MOST_SHOWN = 40


def execute(arguments: Namespace) -> int:
    """Allocate, then print the explanation and write the files."""
    (policy,) = policies_from(arguments)
    if not isinstance(policy, Preset) or keeps_a_queue(policy):
        kind = f"{policy.name}, which makes no allocations" if keeps_a_queue(policy) else "a Gavel-style policy"
        raise sc.InputError(f"--policy: allocate takes a preset, not {kind}")
    if arguments.out:
        files.check_folder(arguments.out)
    more: Summary = {}
    if arguments.gpus or arguments.cluster:
        workload = workload_from(arguments, present=True)
        names = list(workload.trace.jobs["job_id"])
        _check_outputs(arguments, len(names))
        terminal.warn_of_assumptions(workload)
        policy.warm_up()
        decision = policy.decide(Moment.on_arrival(workload, np.arange(len(names))))
        more = described(workload) | {"one_more_server": advice.one_more_server(workload, policy, decision)}
        assert decision.allocation
        result = decision.allocation
    elif fair_among(arguments) != "jobs":
        raise sc.InputError("--fair-among and --teams are for a table or log of jobs, which needs --gpus or --cluster")
    else:
        problem = read_problem(arguments.trace)
        names = list(problem.demands)
        _check_outputs(arguments, len(names))
        policy.warm_up()
        result = sc.allocate(problem, policy.allocator, **policy.options)
    demands, resources = result.to_frame().set_axis(pd.Index(_distinct(names), name="demand")), result.resource_frame()
    document = {
        "version": VERSION,
        "policy": policy.name,
        "method": result.method,
        "solve_s": result.solve_s,
        "demands": demands.to_dict("index"),
        "resources": resources.astype(object).where(resources.notna(), None).to_dict("index"),
        **({"bottleneck": advice.bottleneck(result)} | more if more else {}),
    }

    if result.problem.teams is not None:
        document["teams"] = result.team_frame().to_dict("index")

    if arguments.out:
        table = demands.assign(
            rates=list(map(_rates, demands["rates"])), limited_by=list(map(", ".join, demands["limited_by"]))
        )
        tables = {
            "demands.csv": files.as_csv(table.reset_index()),
            "resources.csv": files.as_csv(resources.reset_index()),
        }
        if "teams" in document:
            frame = result.team_frame()
            tables["teams.csv"] = files.as_csv(
                frame.assign(limited_by=frame["limited_by"].str.join(", ")).reset_index()
            )
        files.write_files(arguments.out, {"allocation.json": terminal.as_json(document), **tables})
    if arguments.json:
        sys.stdout.write(terminal.as_json(document))
        return 0
    terminal.say(
        f"{policy.name}: {counted(len(names), 'job' if more else 'demand')}, solved in {words.duration(result.solve_s)}"
    )
    if "teams" in document:
        terminal.say_table(teams.allocated_rows(document["teams"], _MOST_SHOWN), "<>>>>><")
        terminal.say_if_more(len(document["teams"]) - _MOST_SHOWN)
        terminal.say_text("  A share is in average GPUs: so many would give the team's jobs their speeds.")
        terminal.say()
    _say_tables(document, "Job" if more else "Demand", "Fractions of time" if more else "Rates")
    for sentence in ("", *advice.in_words(result, more["one_more_server"])) if more else ():
        terminal.say_text(sentence)
    return 0


def _check_outputs(arguments: Namespace, demands: int) -> None:
    if arguments.out:
        names = ("allocation.json", "demands.csv", "resources.csv", *["teams.csv"] * (fair_among(arguments) != "jobs"))
        files.check_outputs(arguments.out, names, demands)


def _distinct(names: Iterable[Any]) -> list[str]:
    """A log can repeat an id, but a JSON key must not."""
    seen: collections.Counter[str] = collections.Counter()
    distinct = []
    for name in map(str, names):
        while seen[name]:
            seen[name] += 1
            name = f"{name}#{seen[name]}"
        seen[name] += 1
        distinct.append(name)
    return distinct


def _rates(rates: dict[str, float], digits: int = 15) -> str:
    return ", ".join(f"{path} {rate:.{digits}g}" for path, rate in rates.items() if rate > 0) or "none"


def _say_tables(document: Summary, noun: str, rates: str) -> None:
    demands = list(document["demands"].items())
    rows = [[noun, "Level", rates, "Held back by"]]
    for name, demand in demands[:_MOST_SHOWN]:
        held = ", ".join(demand["limited_by"]) or "nothing: the heuristic left it short"
        held = "nothing: it has no usable path" if held == "request" and not demand["level"] else held
        rows.append([name, f"{demand['level']:.4g}", _rates(demand["rates"], 3), held])
    terminal.say_table(rows, "<><<")
    terminal.say_if_more(len(demands) - _MOST_SHOWN)
    rows = [["Resource", "Used", "Capacity", "Price (level for one more unit)"]]
    for name, resource in document["resources"].items():
        price = math.nan if resource["price"] is None else resource["price"]
        rows.append(
            [name, f"{resource['used']:,.6g}", f"{resource['capacity']:,.6g}", f"{price:.3g}".replace("nan", "-")]
        )
    terminal.say()
    terminal.say_table(rows, "<>>>")
