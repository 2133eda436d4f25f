"""Our own part of a round on a live Slurm, and what a job can gain by lying about its speeds."""

import itertools
import json
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import soroush_cs as sc
from soroush_cs._config.speeds.modern import shipped
from soroush_cs._control.controller import Controller
from soroush_cs._control.mirror import Sharing
from soroush_cs._control.slurm.backend import SlurmBackend
from soroush_cs._control.slurm.commands import Slurm
from soroush_cs._control.slurm.state import State

from .measure import Row

_RECORDED = Path(__file__).parent.parent / "tests" / "cases" / "slurm_live" / "24.11" / "squeue.json"
_TYPES, _NODES_OF_A_TYPE, _USERS, _ACCOUNTS = ("h100", "a100", "v100"), 80, 400, 40
_ROUNDS = 6


class _Recorded(Slurm):
    """It answers at once, always with the same full cluster and queue, and carries out no change."""

    def __init__(self, jobs: int, opted_in: float) -> None:
        super().__init__(1)
        self.clock, self.reads, self.scripts, self.changes = 1.8e9, 0, 0, 0
        nodes = [(f"{kind}-{number:03}", kind) for kind in _TYPES for number in range(_NODES_OF_A_TYPE)]
        accounts = [f"x|a{number}|root|||{1 + number % 3}|" for number in range(_ACCOUNTS)]
        accounts += (f"x|a{number % _ACCOUNTS}||u{number}||1|" for number in range(_USERS))
        rows = (f"{name}|gpu|mixed|gpu:{kind}:4|64|512000|{kind}" for name, kind in nodes)
        self._answers = {
            "squeue": json.dumps({"jobs": list(self._queue(nodes, jobs, opted_in))}, indent=2),
            "sinfo": "\n".join(["NODELIST|PARTITION|STATECOMPLETE|GRES|CPUS|MEMORY|AVAIL_FEATURES", *rows]),
            "sacctmgr": "\n".join(["Cluster|Account|ParentName|User|Partition|Share|GrpTRES", *accounts]),
            "scontrol": "ClusterName = x\nAccountingStorageType = slurmdbd\nSelectTypeParameters = CR_CORE_MEMORY",
        }

    def _queue(self, nodes: list[tuple[str, str]], jobs: int, opted_in: float) -> Iterator[dict[str, Any]]:
        """Two jobs run on each node, and so many more wait. Each has speeds of its own."""
        recorded, random = json.loads(_RECORDED.read_text())["jobs"], np.random.default_rng(0)
        runs, waits = (next(job for job in recorded if job["job_state"] == [state]) for state in ("RUNNING", "PENDING"))
        number = {"set": True, "infinite": False}
        for job_id, node in enumerate([*nodes, *nodes, *[None] * jobs], 1):
            gpus, user = 2 if node else int(random.choice([1, 1, 2, 4])), int(_USERS * random.random() ** 2)
            speeds = " ".join(f"{kind}={random.uniform(1, 3) * (3 - at):.2f}" for at, kind in enumerate(_TYPES))
            tres = f"cpu={gpus * random.integers(1, 13)},mem={gpus * 8 * random.integers(1, 13)}G,node=1"
            fields = {"job_id": job_id, "user_name": f"u{user}", "account": f"a{user % _ACCOUNTS}", "features": ""}
            fields |= {"name": f"job{job_id % 7}"}
            fields |= {"comment": f"soroush: {speeds}" * (random.random() < opted_in), "state_reason": "Priority"}
            fields |= {"tres_per_node": f"gres/gpu:{gpus}", "tres_req_str": tres, "standard_error": ""}
            fields |= dict.fromkeys(("array_job_id", "array_max_tasks"), number | {"number": 0})
            fields |= {
                "start_time": number | {"number": int(self.clock)},
                "time_limit": number | {"number": 60 << job_id % 7},
            }
            if node:
                fields |= {"nodes": node[0], "gres_detail": [f"gpu:{node[1]}:2(IDX:0-1)"], "tres_alloc_str": tres}
            yield (runs if node else waits) | fields

    def now(self) -> float:
        return self.clock

    def sleep(self, seconds: float) -> None:
        self.clock += max(seconds, 0)

    def ask(self, *command: str) -> str:
        if command[:2] == ("scontrol", "write"):
            self.scripts += 1
            return "#!/bin/bash\n#SBATCH --open-mode=append\n"
        self.reads += 1
        if "-S" in command or "qos" in command or "--oneliner" in command:
            return ""
        if command[0] == "sacct":
            mark = next(part for part in command if part.startswith("--delimiter")).partition("=")[2]
            return "".join(f"{job}{mark}sbatch job.sh{mark}\n" for job in command[-3].split(","))
        return self._answers[command[0]]

    def change(self, commands: Sequence[Sequence[str]]) -> None:
        """Slurm's time, not ours."""
        self.changes += 1


def _rounds(jobs: int, opted_in: float, orders: bool) -> tuple[list[float], int, int, int]:
    """The time of each round's first poll, which plans and makes the changes; the most lists, scripts and changes."""
    slurm, seconds, reads, scripts, changes = _Recorded(jobs, opted_in), [], 0, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        sharing = Sharing("teams", None, shipped(), partitions=frozenset(["gpu"]), orders=orders)
        file = Path(folder, "state.json")
        backend = SlurmBackend(slurm, sharing, state := State(), file, False, 200, lambda line: None)
        controller = Controller(backend, sharing, state.accounts, False, lambda line: None)
        for number in range(1, _ROUNDS + 1):
            began, slurm.reads, slurm.scripts, slurm.changes = time.perf_counter(), 0, 0, 0
            controller.begin_round(number)
            seconds.append(time.perf_counter() - began)
            reads, scripts = max(reads, slurm.reads), max(scripts, slurm.scripts)
            changes = max(changes, slurm.changes)
            slurm.sleep(sharing.round_s)
    return seconds, reads, scripts, changes


def _gain_by_lying(seed: int) -> float:
    """The best of a grid of claims, for one job among others that tell the truth, as a part of its honest speed."""
    random = np.random.default_rng(seed)
    jobs, gpus = int(random.integers(12, 60)), random.integers(1, 5, 3)
    speeds = np.cumprod(random.uniform(1, 3, (jobs, 3)), axis=1)

    def speed(claim: Sequence[float]) -> float:
        problem = sc.gpu_problem(np.vstack([claim, speeds[1:]]), np.ones(jobs), np.ones(jobs), gpus)
        return float(sc.allocate(problem, "exact").rates.toarray()[0] @ speeds[0])

    claims = (claim for claim in itertools.product((0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1), repeat=3) if max(claim) == 1)
    return max(map(speed, claims)) / speed(speeds[0]) - 1


def rows(yardstick: float) -> Iterator[Row]:
    """On 960 GPUs of three types, with 400 users in 40 accounts, and the answers in the form of Slurm 24.11."""
    few = _rounds(100, 1.0, False)[1]
    for opted_in, orders in ((1.0, False), (0.3, False), (0.3, True), (0.0, True)):
        (first, *later), reads, scripts, changes = _rounds(10_000, opted_in, orders)
        what, usual = f"A round with 10,000 jobs that wait, {opted_in:.0%} opted in", statistics.median(later)
        what += ", with --order" * orders
        yield Row(what, f"{usual / yardstick:.1f} yardsticks ({usual:.2f} s)", "5 yardsticks", usual <= 5 * yardstick)
        yield Row("The same, just after a start", f"{first / yardstick:.1f} yardsticks", "5", first <= 5 * yardstick)
        yield Row("Its calls that read", str(reads), f"{few}, as for 100 jobs", reads <= few)
        yield Row("Its calls for the scripts of jobs that it stops", str(scripts), "200, the cap", scripts <= 200)
        yield Row("Its changes", str(changes), "200, the cap", changes <= 200)
    gains = [max(_gain_by_lying(seed), 0) for seed in range(200)]
    measured = f"median {np.median(gains):.0%}, one in ten {np.percentile(gains, 90):.0%}, most {max(gains):.0%}"
    yield Row("What a job gains by its best false speeds, on 200 random clusters", measured)
