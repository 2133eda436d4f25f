"""Replays a log with other servers, caps or shares, or with more work."""

import re
import statistics
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from soroush_cs import InputError, SolverError
from soroush_cs._config.cluster_file import MOST_GPUS, is_cluster_file, read_cluster
from soroush_cs._config.files.tree import VERSION
from soroush_cs._config.site import as_dict
from soroush_cs._config.speeds import gpu_names
from soroush_cs._config.teams.file import read_outline

from .._reports import changes, files, terminal
from .._reports.results import Summary
from .._studies.changes import JUDGED, TIMES, Bench, Change, by_seed, effect_of, ranges_of
from .._studies.purchases import Mix, Shop, server_for
from .._studies.trial import runnable
from .._workload.places import NEAREST, STRICT
from .._workload.recipe import Recipe
from .baselines import with_baselines
from .flags import MOST_JOBS, SIMULATED_JOBS
from .scenario import recipe_from, rungs_from, settings_from, with_gpu
from .sharing import policies_from

_FILES = ("summary.json", "report.html")
_NUMBERS = re.compile(r"\b\d[\d,]* jobs?")
_MOST_GROUPS, _SHORTLIST = 8, 3


def execute(arguments: Namespace) -> int:
    """Print before and after. Return 1 if a replay failed."""
    document = _what_if(arguments)
    if arguments.out:
        from .._reports import changes_page  # Plotting is slow to import.

        contents = terminal.as_json(document), changes_page.page_of(document)
        files.write_files(arguments.out, dict(zip(_FILES, contents, strict=True)))
    if arguments.json:
        sys.stdout.write(terminal.as_json(document))
    else:
        for sentence in document["sentences"]:
            terminal.say_text(sentence)
        for title, rows, _ in changes.tables(document, _MOST_GROUPS):
            terminal.say()
            terminal.say_text(title)
            terminal.say_table(rows, "<" + ">" * (len(rows[0]) - 1))
    terminal.warn_if_far_from_log(document["now"])
    failed = [entry for entry in document["then"] if entry["simulation"]["status"] == "failed"]
    for entry in failed:
        terminal.warn(f"error: {entry['name']}: {entry['simulation']['error']}")
    return int(bool(failed))


def _what_if(arguments: Namespace) -> Summary:
    _check(arguments)
    (policy,), recipe = policies_from(arguments), recipe_from(arguments, SIMULATED_JOBS)
    rung = rungs_from(arguments, recipe)[0]
    rung = rung._replace(holds=NEAREST) if rung.holds == STRICT else rung
    recipe, settings = rung.applied_to(recipe, settings_from(arguments))
    growth, workload = arguments.grow or 1.0, with_baselines(recipe.workload(), [policy], settings)
    if len(runnable(workload)) * growth > MOST_JOBS:
        raise InputError(f"--grow: that would make more than {MOST_JOBS:,} jobs")
    now, asked = (
        Change("now", recipe),
        [Change(path, _changed(recipe, path, arguments), growth) for path in arguments.then],
    )
    for_sale, prices = _priced(recipe, arguments)
    asked += [Change(f"{growth:g} times the work", recipe, growth)] if arguments.grow else []
    if arguments.out:
        files.check_outputs(arguments.out, _FILES, 1000)
    terminal.warn_of_assumptions(workload)

    with terminal.progress(0, "replays") as show:
        how = arguments.time_limit, arguments.processes, arguments.ray, lambda done, total: show(done, "", total)
        bench = Bench(policy, settings, workload, *how)
        (before,) = bench.run([(now, settings.seed)])
        if before["status"] != "ok":
            raise SolverError(f"the replay of the site as it is did not finish: {before['error']}")
        runs, shop, tried = bench.run([(change, settings.seed) for change in asked]), None, dict[Mix, Summary]()
        if prices:
            kinds = [server_for(name, recipe.cluster, for_sale.catalogue, before) for name in prices]
            shop = Shop(kinds, list(prices.values()), arguments.budget)
            tried = shop.search(
                lambda mixes: bench.run([(_buying(for_sale, shop, m, growth), settings.seed) for m in mixes])
            )
        shortlist = list(tried)[:_SHORTLIST]
        asked = [*(_buying(for_sale, shop, mix, growth) for mix in shortlist if shop), *asked]
        runs = [*map(tried.__getitem__, shortlist), *runs]
        of_now, *of_asked = bench.over_seeds([now, *asked], [before, *runs], arguments.seeds)

    entries, unchanged = [], of_asked[-1] if arguments.grow else of_now
    for change, own in zip(asked, of_asked, strict=True):
        is_growth = own is unchanged
        effect = effect_of(of_now if is_growth else unchanged, own, not is_growth)
        entries.append(_entry(change, own, before) | effect)
    for entry, mix in zip(entries, shortlist, strict=False):
        entry |= {"cost": shop and shop.cost(mix), "bought": shop and shop.bought(mix)}
    entries[: len(shortlist)] = sorted(entries[: len(shortlist)], key=_over_all_seeds)
    document = {
        "version": VERSION,
        "policy": policy.name,
        "assumes": rung.assumes(),
        "grow": growth,
        "seeds": arguments.seeds,
        "now": _for_json(before) | {"assumptions": [*workload.notes, *workload.warnings]},
        "now_range": ranges_of(of_now),
        "then": entries,
        "buy": shop and _purchases(shop, tried),
    }
    for note in dict.fromkeys(note for entry in entries for note in entry["notes"]):
        terminal.warn(f"note: {', '.join(entry['name'] for entry in entries if note in entry['notes'])}: {note}")
    return {"sentences": list(changes.sentences(document)), **document}


def _check(arguments: Namespace) -> None:
    if not (arguments.then or arguments.buy or arguments.grow):
        raise InputError("give something to try: --then FILE, --buy with --budget, or --grow")
    if bool(arguments.buy) != (arguments.budget is not None):
        raise InputError("--buy and --budget go together")
    if arguments.buy and min(arguments.buy.values()) > arguments.budget:
        raise InputError(
            f"--budget: {arguments.budget:,.10g} buys no server; the cheapest is {min(arguments.buy.values()):,.10g}"
        )
    if arguments.buy and arguments.budget / min(arguments.buy.values()) > MOST_GPUS / 1000:
        raise InputError(
            f"--budget: that would buy over {MOST_GPUS // 1000:,} servers; a price is for one whole server"
        )
    if not (arguments.cluster or arguments.gpus):
        raise InputError("give the site as it is now, with --cluster or --gpus")
    if arguments.out:
        files.check_folder(arguments.out)


def _changed(recipe: Recipe, path: str, arguments: Namespace) -> Recipe:
    """A cluster file takes the place of --cluster, and a tree of teams that of --teams."""
    if not is_cluster_file(path):
        among = "teams" if recipe.fair_among == "jobs" else recipe.fair_among
        policies_from(Namespace(**vars(arguments) | {"fair_among": among}))  # It refuses one that would ignore teams.
        changed = replace(recipe, outline=read_outline(path), fair_among=among)
        changed.workload()  # A fault is found before any replay.
        return changed
    cluster, catalogue = read_cluster(path, recipe.catalogue)
    return replace(
        recipe, cluster=cluster.gpus_only() if arguments.resources == "gpu" else cluster, catalogue=catalogue
    )


def _priced(recipe: Recipe, arguments: Namespace) -> tuple[Recipe, dict[str, float]]:
    """With speeds for what is for sale; and the prices, under the cluster's own names for its types."""
    prices, catalogue = dict[str, float](), recipe.catalogue
    for given, price in (arguments.buy or {}).items():
        name = gpu_names.spelt_alike(given, recipe.cluster.gpus) or given
        if name in prices:
            raise InputError(f"--buy names the cluster's {name} twice")
        prices[name], catalogue = price, with_gpu(catalogue, name, "--buy", ())
    return replace(recipe, catalogue=catalogue), prices


def _buying(recipe: Recipe, shop: Shop, mix: Mix, growth: float) -> Change:
    name = f"buy {changes.servers_text(shop.bought(mix))}"
    return Change(name, replace(recipe, cluster=shop.added_to(recipe.cluster, mix)), growth)


def _entry(change: Change, runs: list[Summary], before: Summary) -> Summary:
    """Of `then`. Its `notes` are what its replay assumes that the one of the site as it is does not."""
    known = {_NUMBERS.sub("", note) for note in before["assumptions"]}
    return {
        "name": change.name,
        "simulation": _for_json(runs[0]) | {"against_log": None},
        "range": ranges_of(runs),
        "by_seed": by_seed(runs),
        "notes": [note for note in runs[0].get("assumptions", ()) if _NUMBERS.sub("", note) not in known],
    }


def _for_json(run: Summary) -> Summary:
    return {key: value for key, value in run.items() if key != TIMES}


def _over_all_seeds(entry: Summary) -> tuple[float, float, float]:
    times = entry["by_seed"]["mean_jct_s"] or [float("inf")]
    return entry["simulation"].get("skipped", float("inf")), round(statistics.fmean(times), 3), entry["cost"]


def _purchases(shop: Shop, tried: dict[Mix, Summary]) -> Summary:
    def rows() -> Iterator[Summary]:
        for mix in sorted(tried, key=shop.cost):
            figures = {key: tried[mix].get(key) for key in ("status", *JUDGED, "skipped")}
            yield {"bought": shop.bought(mix), "cost": shop.cost(mix), **figures}

    servers = [as_dict(kind) | {"price": price} for kind, price in zip(shop.kinds, shop.prices, strict=True)]
    return {"budget": shop.budget, "servers": servers, "tried": list(rows())}
