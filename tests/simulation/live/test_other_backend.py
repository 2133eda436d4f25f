"""The controller steers a cluster manager that is not Slurm."""

import collections

import numpy as np
import pytest

import soroush_cs as sc
from soroush_cs._config.speeds.modern import shipped
from soroush_cs._control.backend import Cluster, Entry, Needs, Phase, Snapshot, Terms
from soroush_cs._control.controller import Controller
from soroush_cs._control.mirror import Sharing


class Launcher:
    """Servers of one GPU each. A job starts only when it is told to, and stops at once."""

    changes_left = 0

    def __init__(self, servers, speeds):
        self.servers, self.speeds, self.clock, self.on = servers, speeds, 0.0, {}
        self.work, self.restarts, self.accounts = collections.Counter(), collections.Counter(), None

    def now(self):
        return self.clock

    def sleep(self, seconds):
        self.clock += max(seconds, 0)
        for job, name in self.on.items():
            self.work[job] += max(seconds, 0) * self.speeds[job][self.servers[name]]

    def wait_for_news(self, seconds):
        return self.sleep(seconds)

    def begin_round(self):
        self.changes_left = 100

    def read_cluster(self):
        shapes = [sc.Servers(gpu_type, 1, 1) for gpu_type in self.servers.values()]
        return Cluster(self.clock, shapes, list(self.servers), np.zeros(len(shapes), bool), stop_s=1, patience_s=60)

    def read_jobs(self, mirror, backed_off):
        assert not backed_off
        seats, entries = {job: (list(self.servers).index(name),) for job, name in self.on.items()}, {}
        for job, speeds in self.speeds.items():
            needs = Needs(tuple(map(speeds.get, mirror.gpu_types)), 1, 0, 0, 0, bytes([1] * len(self.servers)), True)
            held = {self.servers[self.on[job]]: seats[job]} if job in seats else {}
            phase = Phase.RUNNING if held else Phase.WAITING
            entries[job] = Entry("user", None, phase, self.restarts[job], 1, held, needs, is_ours=True)
        jobs = {job: (entry.needs, Terms()) for job, entry in entries.items()}
        return Snapshot(entries, jobs, seats, np.zeros((len(self.servers), 2)), None)

    def keep_accounts(self, accounts, measurements):
        self.accounts = accounts

    def prepare_starts(self, handover, give_up):
        for job, (server,) in handover.coming.items():
            if job not in self.on and (name := list(self.servers)[server]) not in self.on.values():
                self.on[job], self.changes_left = name, self.changes_left - 1
        return set()

    def prepare_swap(self, handover, give_up):
        return True

    def stop(self, reasons):
        for job in reasons:
            del self.on[job]
            self.restarts[job], self.changes_left = self.restarts[job] + 1, self.changes_left - 1
            yield job, None

    def recover(self, until):
        raise AssertionError("a round was cut short")

    def controller(self):
        return Controller(self, Sharing("jobs", None, shipped(), 60), {"jobs": {}, "teams": {}}, False, print)


def test_jobs_get_their_exact_shares():
    speeds = np.array([[4, 1], [2, 1], [1.2, 1]])
    launcher = Launcher({"v": "v100", "k": "k80"}, {str(j): {"v100": v, "k80": k} for j, (v, k) in enumerate(speeds)})
    launcher.controller().run(200)
    exact = sc.allocate(sc.gpu_problem(speeds, np.ones(3), np.ones(3), [1, 1]), "exact").rates.toarray() * speeds
    assert [launcher.work[job] / launcher.clock for job in "012"] == pytest.approx(exact.sum(axis=1), rel=0.1)


def test_accounts_outlast_a_server_that_comes_and_one_that_goes():
    launcher = Launcher({"a": "v100", "b": "v100"}, {job: {"v100": 1, "k80": 1} for job in "123"})
    controller = launcher.controller()
    for servers in ({"a": "v100", "b": "v100"}, {"a": "v100", "b": "v100", "c": "k80"}, {"b": "v100", "c": "k80"}):
        launcher.servers, launcher.on = servers, {job: name for job, name in launcher.on.items() if name in servers}
        controller.run(20)
        assert len(launcher.on) == len(servers)
        received = {job: account[1] for job, account in launcher.accounts["jobs"].items()}
        assert received == pytest.approx(launcher.work, abs=70)


def test_a_cluster_may_have_no_servers_for_a_while():
    launcher = Launcher({}, {})
    controller = launcher.controller()
    controller.run(1)
    launcher.servers, launcher.speeds = {"a": "v100"}, {"1": {"v100": 1}}
    controller.run(2)
    assert launcher.on == {"1": "a"}
