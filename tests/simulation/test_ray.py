"""Ray on loopback: one that we start, and one that we are given the address of."""

import importlib.util
import json
import os
import socket
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT

import soroush_cs as sc
from soroush_cs._support import parallel

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the extra `ray`")

# `partitions` starts this head as `--ray local` does: without the process that asks clouds for metadata.
# Ray is imported first, so that it has read its settings already.
HEAD = """
import json, os, sys, time
import ray
import soroush_cs as sc
from soroush_cs._support.parallel import on_ray
def on_a_worker(code): return dict(on_ray(eval, [code.replace("ray", "__import__('ray')")]))[0]
before = dict(os.environ)
problem = sc.gpu_problem([[1 + i % 7, 2] for i in range(40)], [1] * 40, [1] * 40, [4, 8])
by_ray, by_threads = (sc.allocate(problem, partitions=3, engine=e).levels.tolist() for e in ("ray", "threads"))
abandoned = on_ray(time.sleep, [0] + [600] * 100)
next(abandoned), abandoned.close()  # Unless that ends its tasks, they leave no core for those below.
import psutil  # Ray brings its own.
family = [psutil.Process(), *psutil.Process().children(recursive=True)]
listening, words = set(), []
for process in family:
    try:
        sockets = getattr(process, "net_connections", process.connections)("tcp")
        listening |= {s.laddr.ip.removeprefix("::ffff:") for s in sockets if s.status == "LISTEN"}
        words += process.cmdline()
    except psutil.NoSuchProcess:  # the worker of a task that was ended
        pass
print(json.dumps({
    "agrees": by_ray == by_threads,
    "raises": repr(on_a_worker("1 / 0")),
    "nodes": on_a_worker("[node['NodeManagerAddress'] for node in ray.nodes()]"),
    "listens on": sorted(listening),
    "dashboard": any(word.endswith("dashboard.py") for word in words),
    "statistics": on_a_worker("__import__('os').environ['RAY_USAGE_STATS_ENABLED']"),
    "environment kept": dict(os.environ) == before,
    "address": on_a_worker("ray.get_runtime_context().gcs_address"),
}), flush=True)
sys.stdin.read()
print(on_a_worker("len(ray._private.state.jobs())"))
"""


@pytest.mark.long
def test_a_sweep_joins_a_head_that_stays_on_loopback(simulate, tmp_path):
    options = {"env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", HEAD], stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options
    ) as head:
        seen = json.loads(next(line for line in head.stdout if line.startswith("{")))
        address = seen.pop("address")
        assert seen == {
            "agrees": True,
            "raises": "ZeroDivisionError('division by zero')",
            "nodes": ["127.0.0.1"],
            "listens on": ["127.0.0.1"],
            "dashboard": False,
            "statistics": "0",
            "environment kept": True,
        }
        grid = ["--policy", "exact", "--jobs", "32", "--seeds", "1", "--out", tmp_path / "sweep"]
        command = [sys.executable, "-m", "simulator", "sweep", *grid, "--ray", address]
        done = subprocess.run(command, capture_output=True, timeout=200, **options)
        assert done.returncode == 0, done.stderr
        assert head.communicate(timeout=100)[0].split()[-1] == "2"  # its own driver and the sweep's
    alone, _ = simulate("--policy", "exact", "--jobs", 32, "--seed", 0)
    assert pd.read_csv(tmp_path / "sweep" / "runs.csv").mean_jct_s[0] == pytest.approx(alone["mean_jct_s"], rel=1e-14)


@pytest.mark.parametrize("scheme", ["", "ray://"])
def test_an_address_where_nothing_listens_is_refused(scheme, refusal, tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"{scheme}127.0.0.1:{ours.getsockname()[1]}"
        message = refusal("sweep", "--policy", "aw", "--jobs", 32, "--seeds", 1, "--ray", address, "--out", tmp_path)
    assert f"cannot reach Ray at {address!r}" in message


def test_a_client_address_without_the_client_says_what_to_install(monkeypatch):
    importlib.import_module("ray")
    monkeypatch.setitem(sys.modules, "grpc", None)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(sc.InputError, match=r"needs Ray's client; in the clone, run pip install \"\.\[ray\]\""):
            parallel.start_ray(f"ray://127.0.0.1:{ours.getsockname()[1]}")
