"""A real Kubernetes control plane for each test, on loopback. .ci/get-kubernetes installs it."""

import contextlib
import json
import os
import secrets
import shutil
import socket
import ssl
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ROOT

httpx2 = pytest.importorskip("httpx2", reason="the tests of Kubernetes need the extra `kubernetes`")
PROGRAMS = Path(os.environ.get("TEST_KUBERNETES") or Path.home() / ".cache" / "soroush-cs" / "kubernetes") / "bin"
MERGE = {"Content-Type": "application/merge-patch+json"}


def free_port():
    """Below those that the system hands out by itself, so that it stays free."""
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port := 10_000 + secrets.randbelow(20_000)))
            return port


class Cluster:
    """Our commands reach it with the rights of `kube manifests`, and no others."""

    def __init__(self, folder):
        self.folder, self.processes, self.ours_started, self.kubelets = folder, [], [], None
        self.port, self._token = free_port(), secrets.token_hex(16)

    def start(self, nodes):
        from stand_in_kubelet import Kubelets

        folder, etcd, peer = self.folder, *(f"http://127.0.0.1:{free_port()}" for _ in range(2))
        key = "-newkey", "rsa:2048", "-nodes", "-keyout", "key.pem"
        names = "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"
        subprocess.run(
            ["openssl", "req", "-x509", *key, *names, "-out", "ca.crt"], cwd=folder, check=True, capture_output=True
        )
        (folder / "tokens.csv").write_text(f"{self._token},admin,admin,system:masters\n")
        self.admin = self.kubeconfig("admin", self._token, "default")
        urls = {"listen-client-urls": etcd, "advertise-client-urls": etcd, "listen-peer-urls": peer}
        self._spawn("etcd", urls | {"data-dir": "etcd", "experimental-watch-progress-notify-interval": "1s"})
        self._server_flags = {
            "etcd-servers": etcd,
            "bind-address": "127.0.0.1",
            "advertise-address": "127.0.0.1",
            "secure-port": self.port,
            "endpoint-reconciler-type": "none",
            "service-cluster-ip-range": "127.1.0.0/24",
            "authorization-mode": "RBAC",
            "token-auth-file": "tokens.csv",
            "tls-cert-file": "ca.crt",
            "tls-private-key-file": "key.pem",
            "service-account-issuer": "https://localhost",
            "service-account-key-file": "key.pem",
            "service-account-signing-key-file": "key.pem",
            "disable-admission-plugins": "ServiceAccount",
        }
        self.http = httpx2.Client(
            base_url=f"https://127.0.0.1:{self.port}",
            verify=ssl.create_default_context(cafile=folder / "ca.crt"),
            headers={"Authorization": f"Bearer {self._token}"},
            timeout=60,
            trust_env=False,
        )
        self._start_server()
        common = {"kubeconfig": self.admin, "leader-elect": "false", "secure-port": 0}
        loops = "job,garbagecollector,disruption,nodelifecycle,taint-eviction-controller"
        quickly = {"node-monitor-grace-period": "20s", "node-monitor-period": "1s", "kube-api-qps": 200}
        self._spawn(
            "kube-controller-manager", common | quickly | {"controllers": loops, "flex-volume-plugin-dir": "flex"}
        )
        self._spawn("kube-scheduler", common)
        self.kubelets = Kubelets(self.http, nodes)
        self.add(*({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}} for name in "ab"))
        self.kubectl("apply", "-f", "-", text=self.ours("manifests", "--", "--restart-cost", 60, config=self.admin))
        self.config = self.kubeconfig(
            "ours", self.kubectl("create", "token", "soroush-cs", "-n", "soroush-cs"), "soroush-cs"
        )
        self.wait_for(lambda: "not-ready" not in self.http.get("/api/v1/nodes").text)

    def _spawn(self, name, flags):
        with open(self.folder / f"{name}.log", "a") as log:
            command = [PROGRAMS / name, *(f"--{flag}={value}" for flag, value in flags.items())]
            self.processes.append(subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log))
        return self.processes[-1]

    def _start_server(self):
        self._server = self._spawn("kube-apiserver", self._server_flags)
        self.wait_for(lambda: self._server.poll() is not None or self.http.get("/readyz").is_success, 200)
        assert self._server.poll() is None, (self.folder / "kube-apiserver.log").read_text()[-2000:]

    def restart_api_server(self):
        self._server.kill()
        self._server.wait()
        self._start_server()

    def kubeconfig(self, name, token, namespace):
        cluster = {"server": f"https://127.0.0.1:{self.port}", "certificate-authority": str(self.folder / "ca.crt")}
        context = {"cluster": "test", "user": name, "namespace": namespace}
        parts = {"cluster": ("test", cluster), "user": (name, {"token": token.strip()}), "context": ("test", context)}
        content = {f"{part}s": [{"name": called, part: value}] for part, (called, value) in parts.items()}
        (self.folder / f"{name}.conf").write_text(json.dumps(content | {"current-context": "test"}))
        return self.folder / f"{name}.conf"

    def kubectl(self, *arguments, text=None):
        command = [PROGRAMS / "kubectl", f"--kubeconfig={self.admin}", f"--cache-dir={self.folder}/cache", *arguments]
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
        assert not done.returncode, done.stderr
        return done.stdout

    @staticmethod
    def _path(one):
        group, namespace = "apis" if "/" in one["apiVersion"] else "api", one["metadata"].get("namespace")
        return f"/{group}/{one['apiVersion']}{f'/namespaces/{namespace}' * bool(namespace)}/{one['kind'].lower()}s"

    def add(self, *objects):
        for one in objects:
            answer = self.http.post(self._path(one), json=one)
            assert answer.is_success, answer.text

    def jobs(self):
        return {
            one["metadata"]["name"]: one
            for one in self.http.get("/apis/batch/v1/jobs").raise_for_status().json()["items"]
        }

    def pods(self, app):
        return self.http.get("/api/v1/pods", params={"labelSelector": f"app={app}"}).json()["items"]

    def edit(self, name, change, namespace="a"):
        self.http.patch(
            f"/apis/batch/v1/namespaces/{namespace}/jobs/{name}", json=change, headers=MERGE
        ).raise_for_status()

    def ends(self):
        """By Job: Complete, Failed or None."""
        found = {
            name: {own["type"] for own in one["status"].get("conditions", ())} for name, one in self.jobs().items()
        }
        return {name: next(iter(types & {"Complete", "Failed"}), None) for name, types in found.items()}

    def events(self, name):
        selector = {"fieldSelector": f"involvedObject.name={name},source=soroush-cs"}
        return " ".join(one["message"] for one in self.http.get("/api/v1/events", params=selector).json()["items"])

    def launch(self, *arguments, config=None):
        command, log = (
            [sys.executable, "-m", "simulator", "kube", *map(str, arguments)],
            self.folder / f"ours-{len(self.ours_started)}.log",
        )
        environment = os.environ | {"KUBECONFIG": str(config or self.config), "NO_PROXY": "127.0.0.1"}
        with log.open("w") as file:
            process = subprocess.Popen(command, env=environment, cwd=ROOT, stdout=file, stderr=file)
        process.printed = log.read_text
        self.ours_started.append(process)
        return process

    def ours(self, *arguments, code=0, **who):
        process = self.launch(*arguments, **who)
        assert process.wait(200) == code, process.printed()
        return process.printed()

    def control(self, *flags, until="round 1"):
        process = self.launch("run", *flags)
        self.wait_for(lambda: until in process.printed() or process.poll() is not None, 200)
        assert process.poll() is None, process.printed()
        return process

    def wait_for(self, is_so, seconds=120):
        began = time.monotonic()
        while True:
            with contextlib.suppress(httpx2.HTTPError):
                if is_so():
                    return
            assert time.monotonic() < began + seconds, self.kubectl("get", "jobs,pods,nodes", "-A", "-o", "wide")
            time.sleep(0.3)

    def check_no_harm(self, *allowed_to_fail):
        assert not self.kubelets.faults
        assert not [
            name for name, one in self.jobs().items() if one["status"].get("failed") and name not in allowed_to_fail
        ]


@pytest.fixture
def kube(tmp_path):
    """Starts one with these nodes."""
    if not (PROGRAMS / "kube-apiserver").exists() or not shutil.which("openssl"):
        pytest.skip("Kubernetes or openssl is not installed; .ci/get-kubernetes gets the first")
    cluster = Cluster(tmp_path)
    yield lambda *nodes: (cluster.start(nodes), cluster)[1]
    if cluster.kubelets:
        cluster.kubelets.stop()
    for process in (*cluster.ours_started, *cluster.processes):
        process.kill()
        process.wait()
    print(*(process.printed() for process in cluster.ours_started[1:]), sep="\n")  # pytest shows it after a failure.
    shutil.rmtree(tmp_path / "etcd", ignore_errors=True)
