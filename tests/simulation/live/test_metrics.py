"""What `slurm watch` and `run --listen` serve, and the dashboard and alerts that read it."""

import json
import re
import shutil
import subprocess
import time
import urllib.parse
import urllib.request

import pytest
import yaml
from fake_slurm import FakeSlurm
from prometheus_client.parser import text_string_to_metric_families
from support import ROOT

from soroush_cs._config.speeds.modern import shipped
from soroush_cs._control.metrics import MOST_TEAMS, Metrics
from soroush_cs._control.mirror import Sharing
from soroush_cs._control.slurm.state import State
from soroush_cs._control.slurm.watch import Watcher

BOTH = "soroush: v100=1 k80=1"
ALERTS = ROOT / "monitoring" / "alerts.yml"
needs_prometheus = pytest.mark.skipif(not shutil.which("prometheus"), reason="Debian's prometheus is not installed")


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as answer:
        return answer.read().decode()


def scraped(metrics):
    """A function that sums the samples of a name that have some labels."""
    with metrics.served("127.0.0.1", 0) as port:
        families = text_string_to_metric_families(fetch(f"http://127.0.0.1:{port}/metrics"))
    samples = [sample for family in families for sample in family.samples]

    def total(name, **labels):
        found = [s.value for s in samples if s.name == f"soroush_{name}" and labels.items() <= s.labels.items()]
        assert found
        return sum(found)

    total.samples = samples
    return total


def watched(slurm, rounds, among="teams"):
    metrics, watcher = Metrics(), Watcher(slurm, Sharing(among, None, shipped()), State(), None)
    watcher.run(60, rounds, metrics.health, metrics.observe, slurm.log.append)
    return scraped(metrics)


def test_a_watcher_changes_nothing_and_tells_shares_and_waits():
    slurm = FakeSlurm("v1:v100:2 k1:k80:2")
    for work_s in (90, 1e9, 1e9, 1e9):
        slurm.submit(BOTH, work_s=work_s)
    for features in ("", "", "k80"):
        slurm.submit(account="b", user='eve"\n} 1', features=features)
    slurm.submit(account="c", dependency="afterok:2")
    total = watched(slurm, 3)
    assert slurm.changes == []
    assert [total("team_held_gpus", team=team) for team in "ab"] == [3, 1]
    assert [total("team_fair_gpus", team=team) for team in "ab"] == pytest.approx([2, 2])
    assert [total("team_waiting_gpus", team="b", gpu_type=name) for name in ("any", "k80", "v100")] == [1, 1, 0]
    assert total("team_held_gpus", team='b/eve"\n} 1', parent="b") == 1
    assert total("team_held_gpus", parent="") == total("gpus", state="up") == 4
    assert total("team_longest_wait_seconds", team="b") == 120
    assert (total("job_wait_seconds_count"), total("job_wait_seconds_sum")) == (1, 93)
    assert (total("up"), total("rounds_total"), total("last_success_timestamp_seconds")) == (1, 3, slurm.clock)


def test_while_slurm_is_down_the_last_figures_stand_and_it_says_so():
    slurm = FakeSlurm()
    slurm.submit()
    began = slurm.clock
    slurm.fail_when(lambda command: slurm.clock > began)
    total = watched(slurm, 4, "jobs")
    assert (total("up"), total("failed_rounds_total"), total("team_held_gpus", team="(all)")) == (0, 3, 1)
    assert (total("last_success_timestamp_seconds"), len(slurm.log)) == (began, 2)


@pytest.mark.parametrize("among", ["users", "teams"])
def test_labels_stay_bounded_and_the_top_still_adds_up(among):
    slurm = FakeSlurm("v1:v100:4")
    slurm._start_jobs = lambda: None
    for number in range(600):
        slurm.submit(user=f"u{number}", account="abc"[number % 3])
    total = watched(slurm, 1, among)
    assert MOST_TEAMS <= len({sample.labels.get("team") for sample in total.samples} - {None}) <= MOST_TEAMS + 1
    assert total("team_waiting_gpus", parent="") == 600
    assert total("team_fair_gpus", parent="") == pytest.approx(4)


def controlled(tmp_path):
    slurm, metrics = FakeSlurm("v1:v100:1"), Metrics()
    for account in "ab":
        slurm.submit(BOTH, account=account)
    slurm.control(tmp_path / "state", 8, watching=(metrics.observe, metrics.health))
    return slurm, metrics


def test_a_controller_counts_what_it_does(tmp_path):
    slurm, metrics = controlled(tmp_path)
    total, restarts = scraped(metrics), sum(job.restart_cnt for job in slurm.jobs.values())
    assert total("stops_total") == total("job_restarts_total") == restarts > 1
    assert (total("changes_total"), total("rounds_total"), total("up")) == (len(slurm.changes), 8, 1)


@needs_prometheus
@pytest.mark.long
def test_a_real_prometheus_answers_each_query_of_the_dashboard_and_the_alerts(tmp_path):
    panels = json.loads((ROOT / "monitoring" / "dashboard.json").read_text())["panels"]
    metrics = controlled(tmp_path)[1]
    with metrics.served("127.0.0.1", 0) as port:
        job = {
            "job_name": "soroush-cs",
            "scrape_interval": "1s",
            "static_configs": [{"targets": [f"127.0.0.1:{port}"]}],
        }
        (tmp_path / "config").write_text(json.dumps({"scrape_configs": [job], "rule_files": [str(ALERTS)]}))
        flags = f"--config.file={tmp_path}/config", f"--storage.tsdb.path={tmp_path}/data"
        with subprocess.Popen(
            ["prometheus", *flags, "--web.listen-address=127.0.0.1:0"], stderr=subprocess.PIPE, text=True
        ) as server:
            try:
                address = next(
                    found[1] for line in server.stderr if (found := re.search(r'"Listening on" address=(\S+)', line))
                )
                next(line for line in server.stderr if "ready to receive" in line)

                def ask(query):
                    query = query.replace("$instance", f"127.0.0.1:{port}").replace("$parent", "")
                    answer = fetch(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': query})}")
                    return json.loads(answer)["data"]["result"]

                began = time.monotonic()
                while not ask("count_over_time(soroush_up[1m]) > 1"):
                    assert time.monotonic() < began + 60
                    time.sleep(0.5)
                assert [one["expr"] for panel in panels for one in panel["targets"] if not ask(one["expr"])] == []
                for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]:
                    assert all(map(ask, re.findall(r"soroush_\w+", rule["expr"].replace("soroush_leader", ""))))
                    assert isinstance(ask(rule["expr"]), list)
            finally:
                server.kill()


@needs_prometheus
@pytest.mark.long
@pytest.mark.parametrize("is_well", [True, False])
def test_each_alert_fires_only_when_it_should(tmp_path, is_well):
    series = {  # when all is well, and when it is not
        'up{job="soroush-cs"}': ("1x480", "0x480"),
        "soroush_last_success_timestamp_seconds": ("0+60x480", "0x480"),
        "soroush_failed_allocations_total": ("2x480", "0+1x480"),
        "soroush_changes_left": ("90x480", "0x480"),
        'soroush_team_fair_gpus{team="a",gpu_type="v100"}': ("8x480", "8x480"),
        'soroush_team_held_gpus{team="a",gpu_type="v100"}': ("6x480", "3x480"),
    }
    count = len(yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"])
    firing = {"expr": 'count(ALERTS{alertstate="firing"}) or vector(0)', "eval_time": "7h"}
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values[not is_well]} for name, values in series.items()],
        "promql_expr_test": [firing | {"exp_samples": [{"labels": "{}", "value": 0 if is_well else count}]}],
    }
    (tmp_path / "test").write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": [test]}))
    result = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "test"], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr


@needs_prometheus
@pytest.mark.parametrize(
    ("leader", "up", "fires"), [("1x9", "1x9", 0), ("0x9", "0x9", 1), ("1x9", "0x9", 1), ("1 stale", "1 stale", 1)]
)
def test_an_alert_fires_while_no_replica_acts_on_kubernetes(tmp_path, leader, up, fires):
    series = [
        {"series": f'soroush_{name}{{instance="a"}}', "values": own} for name, own in (("leader", leader), ("up", up))
    ]
    firing = {"expr": 'count(ALERTS{alertstate="firing"}) or vector(0)', "eval_time": "5m"}
    test = {
        "interval": "1m",
        "input_series": series,
        "promql_expr_test": [firing | {"exp_samples": [{"labels": "{}", "value": fires}]}],
    }
    (tmp_path / "test").write_text(
        json.dumps({"rule_files": [str(ALERTS.with_name("kubernetes-alerts.yml"))], "tests": [test]})
    )
    assert not subprocess.run(["promtool", "test", "rules", tmp_path / "test"], check=False).returncode
