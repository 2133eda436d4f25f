"""report.html, for one run and for a comparison."""

from collections.abc import Iterable, Iterator, Sequence

from matplotlib.figure import Figure

from soroush_cs._support.words import counted

from .._engine.simulation import Outcome
from . import breakdowns, charts, comparison, logged, page, plots, setting, site_tables, teams, words
from .page import element
from .results import Summary
from .team_figures import team_figures

_MOST_DRAWN, _MOST_LISTED = 12, 40


def of_run(summary: Summary, outcome: Outcome) -> str:
    """The page of one simulation."""
    parts = [page.table(words.summary_rows(summary), header=False), *weakness(summary)]
    if len(outcome.rows):
        parts += [*tables(site_tables.of_run(summary, _MOST_LISTED)), *_distributions([outcome]), *_details(outcome)]
    return page.document(words.headline(summary), [*parts, *setting.section(summary, [outcome])])


def of_comparison(document: Summary, outcomes: Sequence[Outcome]) -> str:
    """The page of a comparison, with whichever simulations finished. It opens with the verdict, if there is one."""
    verdict, parts = document["verdict"], []
    title = f"Policies compared on {counted(document['jobs'], 'job')}"
    if verdict:
        title = f"Would {verdict['policy']} be better than {verdict['baseline']}?"
        parts.append(page.box("verdict", [element("p", sentence) for sentence in verdict["sentences"]]))
    for row in document["policies"]:
        parts += weakness(row.get("simulation", {}))
    parts += tables(comparison.ladder(document))
    parts += tables(comparison.simulated(document))
    parts += tables(site_tables.of_runs(comparison.judged_runs(document), _MOST_LISTED))
    parts += _gains(verdict) if verdict else ()
    parts += tables(comparison.what_ifs(document))
    ran = [outcome for outcome in outcomes if len(outcome.rows)]
    if ran:
        parts += _distributions(ran)
    if len(ran) > 1:
        parts += _charts("Over time", charts.over_time(ran))
    parts += tables(comparison.one_allocation(document))
    if sum(row["fairness"] is not None for row in document["policies"]) > 1:
        parts.append(
            page.pictures([(plots.fairness_against_time(document["policies"], charts.WIDTH), "Fairness against time")])
        )
    parts += setting.section(document, outcomes)
    parts += (page.folded(f"More on {outcome.policy}", _details(outcome)) for outcome in ran)
    return page.document(title, parts)


def gains_picture(verdict: Summary) -> Figure:
    """The report's charts of who gains, side by side."""
    return charts.gains(comparison.gains(verdict, _MOST_DRAWN), _axis(verdict))


def _axis(verdict: Summary) -> str:
    return f"Completion time, against {verdict['baseline']}"


def tables(shown: Iterable[comparison.Table]) -> Iterator[str]:
    """Each under its title and its meaning."""
    for title, rows, meaning in shown:
        yield from (element("h2", title), element("p", meaning), page.table(rows))


def _charts(title: str, drawn: charts.Charts) -> list[str]:
    """Nothing, not even the title, if there is no chart."""
    shown = list(drawn)
    return [element("h2", title), page.pictures(shown)] if shown else []


def weakness(run: Summary) -> Iterator[str]:
    """A warning, if the replay is far from the log."""
    if text := words.far_from_log(run):
        yield page.box("warning", [element("p", text), page.bullets(run["against_log"]["likely_causes"])])


def _gains(verdict: Summary) -> Iterator[str]:
    groupings = comparison.gains(verdict, _MOST_LISTED)
    if not (groupings and (verdict["jobs_sooner"] or verdict["jobs_later"])):
        return
    yield element("h2", "Who gains and who loses")
    yield element(
        "p",
        "The change in mean completion time, so less is better. A job's width is its number of GPUs, and its length "
        "is how long it ran in the log.",
    )
    yield page.pictures(
        (charts.gains({title: groups[:_MOST_DRAWN]}, _axis(verdict)), f"The change by {title.lower()}")
        for title, groups in groupings.items()
    )
    if (count := len(verdict["by_team"])) > _MOST_DRAWN:
        rest = "summary.json" if count > _MOST_LISTED else "The table"
        yield element("p", f"The chart has the {verdict['teams_are']}s with most work. {rest} has all {count:,}.")
    yield from (page.table(comparison.gain_rows(verdict, title, groups)) for title, groups in groupings.items())


def _distributions(outcomes: Sequence[Outcome]) -> list[str]:
    jobs = {outcome.policy: logged.replayed_jobs(outcome) for outcome in outcomes}
    if len(real := logged.logged_jobs(outcomes[0].workload, outcomes[0].rows)):
        jobs[comparison.LOG] = real
    return _charts("Completion times", charts.distributions(jobs))


def _details(outcome: Outcome) -> Iterator[str]:
    jobs = breakdowns.finished_jobs(outcome)
    yield from _charts("GPU types and the queue over time", charts.over_time([outcome]))
    groups = {"Priority": breakdowns.shares(jobs, "priority"), "GPUs of a job": breakdowns.shares(jobs, "workers")}
    groups = {title: table for title, table in groups.items() if len(table) > 1 and table["promised"].any()}
    if groups:
        yield element("h2", "Delivered against promised")
        yield element("p", "Promised is the progress that a job's fair shares would have made over its life.")
        yield page.pictures(charts.shares(groups))
        yield from (page.table(breakdowns.share_rows(table, title)) for title, table in groups.items())
    yield from _teams(outcome)
    if (jobs["user"] != "").any():
        yield element("h2", "By user")
        yield element(
            "p",
            "Users with most work come first. The slowdown is how many times longer their jobs took from submission to "
            "the end than they ran, so it compares users of any size. Of their fair share is what their jobs got of "
            "the progress that their shares would have made.",
        )
        yield page.table(breakdowns.user_rows(jobs))


def _teams(outcome: Outcome) -> Iterator[str]:
    figures, sharing = team_figures(outcome), outcome.workload.sharing
    if not figures:
        return
    yield element("h2", "By team")
    if sharing and len(outcome.state.charted):
        names = [str(sharing.tree.names[node]) for node in outcome.state.charted["node"]]
        fair = "" if outcome.is_baseline else "A team's fair share is the GPUs that the allocations gave its jobs. "
        which = "" if len(names) == len(figures) else f"The {len(names)} with most work are drawn."
        yield from (element("p", fair + which), page.pictures(charts.teams_over_time(outcome, names)))
    yield page.table(teams.simulated_rows(figures))
    if len(figures) > teams.MOST_SHOWN:
        yield element("p", f"summary.json has all {len(figures):,}.")
