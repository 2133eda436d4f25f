import csv
from html.parser import HTMLParser

import numpy as np
import pytest
from support import ROOT, scenario_workload

from simulator._engine.simulation import simulate as run_engine
from simulator._engine.state import Settings
from simulator._policies import load_policy

NAMES = ["<script>alert(1)</script>", "=SUM(A1)", "\x1b[2Jboo", "[bold]$x^$", "名前"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_names_from_a_log_stay_text(cli, write, tmp_path):
    rows = "".join(f"{name},{name},{gpus},100\n" for name in NAMES for gpus in (1, 99))
    result = cli("--trace", write(f"id,user,gpus,duration\n{rows}"), "--gpus", "4:0:0", "--out", tmp_path)
    assert "job \\x1b[2Jboo is skipped" in result.err
    assert "\x1b" not in result.err + result.out
    page = Page(tmp_path / "report.html")
    assert "script" not in dict(page.tags)
    assert {NAMES[0], NAMES[3], NAMES[4]} <= set(page.text)
    users = [row["user"] for row in csv.DictReader((tmp_path / "jobs.csv").read_text(encoding="utf-8").splitlines())]
    assert users[::2] == [NAMES[0], "'=SUM(A1)", "\\x1b[2Jboo", *NAMES[3:]]


@pytest.mark.parametrize("command", [[], ["compare", "--simulate", "--policy", "aw,exact"]])
def test_the_report_is_whole_and_needs_no_other_file(cli, tmp_path, command):
    assert cli(*command, "--trace", ROOT / "traces" / "sacct.txt", "--gpus", "8:0:4", "--out", tmp_path).code == 0
    page = Page(tmp_path / "report.html")
    links = [value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")]
    assert len(links) >= 3
    assert all(link.startswith("data:image/svg+xml") for link in links)
    for part in (
        "Settings and assumptions",
        "named no model",
        "job steps: 2",
        "Completion times",
        "queue over time",
        "By user",
        "dee",
    ):
        assert part in "".join(page.text)


def test_the_report_does_not_grow_with_the_jobs(cli, write, tmp_path):
    rows = "".join(f"user{i},{1 + i % 3},{60 + i % 900},{i},{1 + i % 77}\n" for i in range(20_000))
    cli("--trace", write(f"user,gpus,duration,arrival,priority\n{rows}"), "--policy", "exact", "--out", tmp_path)
    assert "(19,900 others)" in Page(tmp_path / "report.html").text
    assert (tmp_path / "report.html").stat().st_size < 500_000


def test_the_timeline_accounts_for_every_second_of_every_job():
    workload = scenario_workload(64)
    workload.workers[:] = 1
    state = run_engine(workload, load_policy("exact"), Settings()).state
    assert state.timeline[:, -1].sum() > 0
    assert state.timeline.sum() == pytest.approx(np.sum(state.jobs["finish"] - state.jobs["arrival"]))
