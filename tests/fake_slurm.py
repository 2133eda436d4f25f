"""A Slurm in this process, with a clock of its own, so that hours of rounds take a moment.

It has the habits that make steering hard, as seen on the real one: a free GPU goes at once to the first job that can
start; a requeued job takes time to stop, and is then delayed; a start empties the output; a plain requeue revives it.
"""

import collections
import datetime
import json
from types import SimpleNamespace

from support import CASES

from soroush_cs._config import hostlist
from soroush_cs._config.speeds.modern import shipped
from soroush_cs._control.controller import Controller
from soroush_cs._control.mirror import Sharing
from soroush_cs._control.slurm.backend import SlurmBackend
from soroush_cs._control.slurm.commands import RefusalError, SlurmError
from soroush_cs._control.slurm.state import read_state

TEMPLATE = json.loads((CASES / "slurm_live" / "22.05" / "squeue.json").read_text())["jobs"][4]
ACCOUNTS = "Cluster|Account|ParentName|User|Partition|Share|GrpTRES\nfake|root||||1|\n" + "".join(
    f"fake|{account}|root|||1|\n" for account in "abc"
)


class Killed(BaseException):
    """As by kill -9."""


class FakeSlurm:
    def __init__(self, nodes="v1:v100:1 k1:k80:1", stop_s=3, delay_s=120):
        self.nodes = {name: (kind, int(count)) for name, kind, count in (node.split(":") for node in nodes.split())}
        self.clock, self.stop_s, self.delay_s = 1_800_000_000.0, stop_s, delay_s
        self.jobs, self.drained, self.accounts = {}, set(), ACCOUNTS
        self.max_times, self.version = {"gpu*": "infinite"}, "22.05.8"
        # As Slurm shows them. Of these it follows tiers, preemption by tier, and a cap on each user's GPUs.
        self.settings, self.partitions, self.qos, self.reservations, self.history = {}, {}, {}, "", []
        self.speeds = {}  # by GPU type
        self.changes, self.reads, self.log = [], [], []
        self.before_call = lambda command: None
        self.before_each_change = lambda command: None  # also between those of one call
        self.each_second = lambda: None

    def submit(self, comment="", gpus=1, nodes=1, account="a", user=None, work_s=1e9, appends=True, **fields):
        number = len(self.jobs) + 1
        shown = TEMPLATE | {
            "job_id": number, "comment": comment, "account": account, "user_name": user or f"user-{account}",
            "job_state": "PENDING", "state_reason": "Priority", "nodes": "", "gres_detail": [], "nice": 0,
            "tres_per_node": f"gres:gpu:{gpus}", "tres_req_str": f"cpu={nodes},node={nodes}", "time_limit": None,
            "submit_time": int(self.clock), "eligible_time": int(self.clock), "start_time": 0, "priority": 1,
            "qos": "normal",
        } | fields  # fmt: skip
        job = SimpleNamespace(**shown, gpus=gpus, width=nodes, work_s=work_s, appends=appends, on=[], stops_at=None)
        job.ran, job.files, job.lost_output, job.is_held, job.cannot_start = (
            collections.Counter(),
            set(),
            False,
            False,
            False,
        )
        job.next_state, job.freed_at, job.id = "PENDING", 0, str(number)
        job.base_priority, job.done, job.preempted = 1000, 0, 0
        job.submit_line, job.accounted_at, job.script_appends = "sbatch job.sh", 0, appends
        self.jobs[number] = job
        self._start_jobs()
        return job

    def end(self, job, state="CANCELLED"):
        job.next_state, job.end_time = state, int(self.clock)
        if job.on:
            job.job_state, job.stops_at = "COMPLETING", job.stops_at or self.clock + self.stop_s
        else:
            job.job_state = state

    def suspend(self, job, seconds):
        job.job_state, job.pre_sus_time = "SUSPENDED", int(self.clock) - job.start_time
        self.sleep(seconds)
        job.job_state, job.suspend_time = "RUNNING", int(self.clock)

    def control(
        self,
        file,
        rounds,
        round_s=60,
        among="teams",
        teams=None,
        cap=200,
        is_dry=False,
        only=(),
        orders=False,
        watching=(),
        **scheduler,
    ):
        sharing = Sharing(among, teams, shipped(), round_s, scheduler, frozenset(only or ["gpu"] * orders), orders)
        backend = SlurmBackend(self, sharing, state := read_state(file), file, is_dry, cap, self.log.append)
        Controller(
            backend,
            sharing,
            state.accounts,
            is_dry,
            self.log.append,
            *watching,
            measurements=state.measurements or None,
        ).run(rounds)

    def now(self):
        return self.clock

    def sleep(self, seconds):
        until = self.clock + max(seconds, 0)
        for second in range(int(self.clock) + 1, int(until) + 1):
            self.clock = second
            self._pass_a_second()
        self.clock = until

    def _pass_a_second(self):
        for job in self.jobs.values():
            if job.job_state == "RUNNING":
                job.ran[self.nodes[job.on[0]][0]] += 1
                job.done += self.speeds.get(self.nodes[job.on[0]][0], 1)
                if job.done >= job.work_s:
                    self.end(job, "COMPLETED")
                elif (
                    job.time_limit
                    and job.pre_sus_time + self.clock - (job.suspend_time or job.start_time) >= 60 * job.time_limit
                ):
                    self.end(job, "TIMEOUT")
            elif job.job_state == "COMPLETING" and self.clock >= job.stops_at:
                job.job_state, job.on, job.stops_at, job.gres_detail = job.next_state, [], None, []
                job.nodes *= job.job_state != "PENDING"
                job.submit_time = job.freed_at = int(self.clock)
                job.pre_sus_time = job.suspend_time = 0
                job.eligible_time = job.submit_time + self.delay_s + 1
        self.each_second()
        self._start_jobs()

    def _start_jobs(self):
        waiting = [job for job in self.jobs.values() if job.job_state == "PENDING"]
        free = {name: count * (name not in self.drained) for name, (_, count) in self.nodes.items()}
        for job in self.jobs.values():
            for name in job.on:  # A node on which a job is stopping takes no other.
                free[name] -= job.gpus if job.job_state == "RUNNING" else 1000
        for job in waiting:
            job.priority = (
                0 if job.is_held else job.base_priority + min(int(self.clock) - job.submit_time, 900) - job.nice
            )
        for job in sorted(waiting, key=lambda job: (-self._tier(job), -job.priority)):
            if not job.priority or job.eligible_time > self.clock or job.dependency or job.cannot_start:
                continue
            if self._is_capped(job):
                continue
            barred = hostlist.expanded(job.excluded_nodes)
            fitting = [
                n for n in free if free[n] >= job.gpus and n not in barred and job.features in ("", self.nodes[n][0])
            ]
            if len(fitting) >= job.width:
                assert self.clock >= job.freed_at + 1, "a start in the second of a requeue loses the job"
                job.on = sorted(sorted(fitting, key=free.get)[: job.width])
                job.job_state, job.start_time, job.nodes = "RUNNING", int(self.clock), hostlist.compressed(job.on)
                job.gres_detail = [f"gpu:{self.nodes[name][0]}:{job.gpus}(IDX:0)" for name in job.on]
                job.lost_output |= not job.appends and job.standard_output in job.files
                job.files.add(job.standard_output)
                job.tres_alloc_str = job.tres_req_str
                free |= {name: free[name] - job.gpus for name in job.on}
            elif self.settings.get("PreemptMode") == "REQUEUE" and min(free.values()) >= 0:
                self._preempt_for(job)
                return

    def _tier(self, job):
        return self.partitions.get(job.partition, {}).get("PriorityTier", 1)

    def _is_capped(self, job):
        most = self.qos.get(job.qos, {}).get("MaxTRESPU", "").partition("gres/gpu=")[2]
        own = (one for one in self.jobs.values() if one.on and (one.user_name, one.qos) == (job.user_name, job.qos))
        is_capped = most and sum(one.gpus * one.width for one in (job, *own)) > int(most)
        job.state_reason = (
            "QOSMaxGRESPerUser" if is_capped else job.state_reason.replace("QOSMaxGRESPerUser", "Priority")
        )
        return is_capped

    def _preempt_for(self, job):
        for other in [one for one in self.jobs.values() if one.on and self._tier(one) < self._tier(job)][:1]:
            other.restart_cnt, other.preempted = other.restart_cnt + 1, other.preempted + 1
            self.end(other, "PENDING")

    def ask(self, *command):
        self.before_call(command)
        self.reads.append(command)
        if command[0] == "squeue":
            return json.dumps({"jobs": [{key: vars(job)[key] for key in TEMPLATE} for job in self.jobs.values()]})
        if command[0] == "sinfo":
            return "NODELIST|PARTITION|STATECOMPLETE|GRES|CPUS|AVAIL_FEATURES|TIMELIMIT\n" + "".join(
                f"{name}|{partition}|{'idle+drain' if name in self.drained else 'mixed'}|gpu:{kind}:{count}|16|{kind}|"
                f"{most}\n"
                for name, (kind, count) in self.nodes.items()
                for partition, most in (dict.fromkeys(self.partitions, "infinite") | self.max_times).items()
            )
        if command[0] == "sacctmgr" and command[3] == "qos":
            fields = command[-1].partition("=")[2].split(",")
            rows = ([str(({"Name": name} | own).get(field, "")) for field in fields] for name, own in self.qos.items())
            return "".join(f"{'|'.join(row)}\n" for row in (fields, *rows))
        if command[0] == "sacctmgr":
            return self.accounts
        if command[-1] == "partition":
            rows = ({"PartitionName": name} | own for name, own in self.partitions.items())
            return "".join(" ".join(f"{key}={value}" for key, value in row.items()) + "\n" for row in rows)
        if command[-1] == "reservation":
            return self.reservations
        if command[0] == "sacct" and "-S" in command:
            mark = command[5].partition("=")[2]
            return "".join(mark.join(map(str, (*row, "\n"))) for row in self.history)
        if command[0] == "sacct":
            mark, ids = command[5].partition("=")[2], map(int, command[7].split(","))
            lines = ((at, self.jobs[at].submit_line) for at in ids if self.clock >= self.jobs[at].accounted_at)
            return "".join(f"{at}{mark}{line}{mark}\n" for at, line in lines)
        if command[1] == "write":
            return "#!/bin/sh\n" + "#SBATCH --open-mode=append\n" * self.jobs[int(command[3])].script_appends
        settings = {"ClusterName": "fake", "AccountingStorageType": "slurmdbd", "PriorityType": "priority/multifactor"}
        settings |= {"SLURM_VERSION": self.version, **self.settings}
        return "".join(f"{k} = {v}\n" for k, v in (settings | {"AuthInfo": f"cred_expire={self.delay_s}"}).items())

    def change(self, commands):
        self.before_call(commands[0])
        for command in commands:
            self.before_each_change(command)
            self.changes.append((self.clock, command))
            if command[1] == "requeue":
                assert command[2] == "Incomplete"
                job = self.jobs[int(command[3])]
                if job.job_state == "RUNNING":
                    job.restart_cnt += 1
                    self.end(job, "PENDING")
            else:
                self._update(
                    self.jobs[int(command[2].partition("=")[2])], dict(arg.split("=", 1) for arg in command[3:])
                )
        self._start_jobs()

    def _update(self, job, fields):
        is_pending = job.job_state == "PENDING" or (job.job_state == "COMPLETING" and job.next_state == "PENDING")
        if not is_pending and (job.job_state != "RUNNING" or fields.keys() - {"Nice", "TimeLimit"}):
            raise RefusalError("scontrol failed: Job is no longer pending execution")
        for name, value in fields.items():
            if name == "StartTime":
                job.eligible_time = int(datetime.datetime.fromisoformat(f"{value}Z").timestamp())
            elif name in ("Nice", "TimeLimit"):
                setattr(job, {"Nice": "nice", "TimeLimit": "time_limit"}[name], int(value))
            else:
                setattr(job, {"ExcNodeList": "excluded_nodes", "StdOut": "standard_output"}[name], value)

    def touched(self):
        return {
            (command[3] if command[1] == "requeue" else command[2].partition("=")[2]) for _, command in self.changes
        }

    def fail_when(self, is_due, error=None):
        def check(command):
            if is_due(command):
                raise error or SlurmError(f"{command[0]} gave no answer in 30 s")

        self.before_call = check
