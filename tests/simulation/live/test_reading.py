"""Slurm's answers, and users' comments."""

import json
import random

import pytest
from support import CASES

from soroush_cs._config import hostlist
from soroush_cs._config.speeds.modern import shipped
from soroush_cs._control.slurm import output
from soroush_cs._control.slurm.commands import RefusalError, SlurmError
from soroush_cs._control.slurm.opt_in import opts_in, speeds_in
from soroush_cs._control.slurm.reading.gres import gpus_in
from soroush_cs._control.slurm.reading.nodes import parsed_nodes
from soroush_cs._control.slurm.reading.queue import parsed_queue, read_queue
from soroush_cs._control.slurm.state import Record
from soroush_cs._control.slurm.steering.updates import requeue_commands
from soroush_cs._model.site.features import is_met

RECORDED = CASES / "slurm_live"


def job_of(version, **fields):
    record = next(
        job for job in json.loads((RECORDED / version / "squeue.json").read_text())["jobs"] if job["job_id"] == 5
    )
    return next(iter(parsed_queue(json.dumps({"jobs": [record | fields]})).values()))


@pytest.mark.parametrize(
    "answer",
    [
        "",
        "squeue: error",
        "[]",
        "{}",
        '{"jobs": [{"job_id": 1}]}',
        '{"jobs": [], "errors": [{"error": "no slurmctld"}]}',
        '{"jobs": [',
    ],
)
def test_a_queue_that_cannot_be_read_is_not_an_empty_one(answer):
    with pytest.raises(SlurmError):
        parsed_queue(answer)


def test_the_complex_form_is_read_like_the_usual_one():
    def plain(value):
        if isinstance(value, dict) and value.keys() == {"set", "infinite", "number"}:
            return "Infinity" if value["infinite"] else value["number"] if value["set"] else None
        return None if value == "" else value

    answer = (RECORDED / "24.11" / "squeue.json").read_text()
    jobs = [{key: plain(value) for key, value in job.items()} for job in json.loads(answer)["jobs"]]
    assert parsed_queue(json.dumps({"jobs": jobs})) == parsed_queue(answer)


class Squeue:
    """Of a release that has these forms of JSON, and prints the last unless it is told otherwise."""

    def __init__(self, release, *forms):
        self.release, self.forms, self.calls = release, forms, 0
        self.job = next(
            j for j in json.loads((RECORDED / "24.11" / "squeue.json").read_text())["jobs"] if j["job_id"] == 5
        )

    def ask(self, *command):
        assert "--states=all" in command  # or else, from 24.05, the jobs that have ended are left out
        self.calls += 1
        form = int(command[-1].partition("=v0.0.")[2] or self.forms[-1])
        if form not in self.forms:
            raise RefusalError("squeue failed: unable to find plugin")
        meta = {"plugin": {"data_parser": f"data_parser/v0.0.{form}"}, "slurm": {"release": self.release}}
        return json.dumps({"meta": meta, "jobs": [self.job | {"requeue": True, "shared": ["none"] * (form < 45)}]})


@pytest.mark.parametrize(
    ("release", "forms", "calls"),
    [("25.05.3", (42, 43), 3), ("25.11.0", (43, 44), 3), ("25.11.0", (44, 43), 4), ("26.05.5", (44, 45), 4)],
)
def test_the_queue_is_read_in_a_form_that_shows_all(release, forms, calls):
    slurm = Squeue(release, *forms)
    assert [read_queue(slurm)["5"].ask.is_exclusive for _ in range(3)] == [True] * 3
    assert slurm.calls == calls


def test_jobs_are_left_alone_after_an_upgrade_that_drops_that_form():
    slurm = Squeue("26.05.5", 44, 45)
    assert "it has --exclusive, so" in read_queue(slurm)["5"].obstacle
    slurm.release, slurm.forms = "27.11.0", (45, 48)
    assert "we cannot see if it has --exclusive" in read_queue(slurm)["5"].obstacle


@pytest.mark.parametrize(
    ("reason", "description", "read"),
    [
        ("Resources", "No suitable topology unit found", "Resources"),
        ("ReqNodeNotAvail", "ReqNodeNotAvail, Reserved for maintenance", "ReqNodeNotAvail, Reserved for maintenance"),
        ("Priority", "", "Priority"),
    ],
)
def test_why_a_job_waits(reason, description, read):
    assert job_of("24.11", state_reason=reason, state_description=description).reason == read


def test_a_partitions_max_time():
    rows = (f"g1|{name}|idle|gpu:1||{most}" for name, most in (("a*", "5:00"), ("b", "2-01:00:00"), ("c", "infinite")))
    header = "NODELIST|PARTITION|STATECOMPLETE|GRES|AVAIL_FEATURES|TIMELIMIT"
    assert parsed_nodes("\n".join([header, *rows])).max_time_s == {"a": 300, "b": 49 * 3600}


def test_numbers_are_the_same_in_both_forms():
    assert job_of("22.05", nice=4294966796).nice == job_of("24.11", nice=-500).nice == -500
    unlimited = {"set": False, "infinite": True, "number": 0}
    assert job_of("22.05", time_limit=None).limit_min is job_of("24.11", time_limit=unlimited).limit_min is None
    assert job_of("22.05", job_state="COMPLETING").phase == job_of("24.11", job_state=["PENDING", "COMPLETING"]).phase
    assert job_of("22.05", array_job_id=5, array_task_id=3).id == "5_3"  # and not 5, which is the whole array


@pytest.mark.parametrize(
    ("state", "is_down"),
    [
        ("mixed+planned", False),
        ("idle+cloud+powered_down", False),
        ("mixed+cloud+not_responding+powering_up", False),
        ("mixed+not_responding", True),
        ("mixed+drain", True),
        ("idle+reserved", True),
        ("new", True),
    ],
)
def test_which_nodes_take_jobs(state, is_down):
    header = "NODELIST|PARTITION|AVAIL|STATECOMPLETE|GRES|CPUS|MEMORY|AVAIL_FEATURES"
    rows = f"{header}\ng1|a*|up|{state}|gpu:2|8|2048|ib,A100\n"
    (node,), down, *_ = parsed_nodes(f"{rows}g1|b|down|{state}|gpu:2|8|2048|ib,A100\nc1|a|up|idle|(null)|8|1|(null)\n")
    assert (node.gpus, node.cores, node.memory_gb, node.partitions, "g1" in down) == (
        (("a100", 2),),
        8,
        2,
        {"a"},
        is_down,
    )
    for damaged in ("", rows + "g2|a", rows.replace("|8|", "|many|")):
        with pytest.raises(SlurmError):
            parsed_nodes(damaged)


def test_a_busy_node_that_has_not_reported_since_a_restart_takes_no_jobs():
    rows = (
        "new|mixed|N/A",
        "heard|mixed|22.05.8",
        "asleep|idle+cloud+powered_down|N/A",
        "waking|mixed+powering_up|N/A",
    )
    header = "NODELIST|STATECOMPLETE|VERSION|PARTITION|GRES|AVAIL_FEATURES\n"
    assert parsed_nodes(header + "".join(f"{row}|a|gpu:2|\n" for row in rows))[1] == {"new"}


@pytest.mark.parametrize(
    ("text", "gpus"),
    [
        ("gres:gpu", {"": 1}),
        ("gres/gpu:4", {"": 4}),
        ("gres/gpu:V100=2", {"v100": 2}),
        ("gpu:a100:4(S:0-1),shard:a100:32(S:0-1),gpu:1g.10gb:7", {"a100": 4, "1g.10gb": 7}),
        ("gpu:(null):2(IDX:0,3)", {"": 2}),
        ("gpu:2080ti", {"2080ti": 1}),
        ("gpu:k80(CNT:2)", {"k80": 2}),
        ("gpumem:40G,gres:mps:50", {}),
    ],
)
def test_gres(text, gpus):
    assert dict(gpus_in(text)) == gpus


def test_lists_of_nodes():
    assert hostlist.expanded("r[1-2]n[09-10],login,g[7,9]") == ("r1n09", "r1n10", "r2n09", "r2n10", "login", "g7", "g9")
    assert hostlist.compressed(["g02", "g01", "g04", "login", "v1"]) == "g[01-02,04],login,v1"
    draw = random.Random(0)
    for _ in range(200):
        names = {f"{draw.choice(['a', 'a-1b', 'x.y'])}{draw.randrange(120):0{draw.randint(1, 3)}}" for _ in range(40)}
        assert set(hostlist.expanded(hostlist.compressed(names))) == names
    for bad in ("a[1-999999999]", "a[2-1]", "a[1", "a;b", "a[1-999]b[1-999]c[1-999]"):
        with pytest.raises(ValueError, match="it "):
            hostlist.expanded(bad)


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [("", True), ("a&b", True), ("a,c", False), ("c|a", True), ("a|b&c", False), ("a|(b&c)", True), ("(c|d)&a", False)],
)
def test_constraints(constraint, holds):
    assert is_met(constraint, frozenset("ab")) is holds


@pytest.mark.parametrize(
    ("comment", "speeds"),
    [
        ("soroush: v100=4 k80=1", (1, 0.25, 0)),
        (" Soroush:V100=.5,A100=2e0  h100=9", (0.25, 0, 1)),
        ("soroush: a100=1 nvidia_a100_80gb=2 k80=1", (0, 0.5, 1)),
    ],
)
def test_speeds(comment, speeds):
    assert opts_in(comment)
    assert speeds_in(comment, 1, ("tesla_v100", "k80", "nvidia_a100_80gb"), shipped()) == speeds


def test_a_job_type_has_its_measured_speeds():
    v100, k80 = shipped().job_types["resnet-50 (batch size 64)"].speeds(2, ["v100", "k80"])
    assert speeds_in("soroush: type=ResNet-50 (batch size 64)", 2, ("tesla_v100", "k80", "x"), shipped()) == (
        1,
        k80 / v100,
        0,
    )


@pytest.mark.parametrize(
    "rest",
    ["", "v100", "v100=-1", "v100=nan", "v100=inf", "v100=0", "v100=1 v100=2", "v10=1 k80=1", "v100=1e99 k80=1",
     "h100=1", "type=", "type=nothing", "v100=1\nk80=1", "v100=1; rm x", "v100=٣", "v100=1 " * 9999],
    ids=lambda rest: ascii(rest[:20]),
)  # fmt: skip
def test_a_bad_comment_has_a_reason(rest):
    with pytest.raises(ValueError, match="its comment"):
        speeds_in(f"soroush: {rest}", 1, ("v100", "k80"), shipped())


class Submitted:
    has_accounting, appends = True, False

    def __init__(self, line, script):
        self.line, self.script = line, script

    def ask(self, *command):
        if command[0] == "scontrol":
            return self.script
        mark = command[5].partition("=")[2]
        return f"4{mark}sbatch --wrap x\n5|sbatch --open-mode=append|\n{mark}\n5{mark}{self.line}{mark}\n"


@pytest.mark.parametrize(
    ("line", "script", "appends"),
    [
        ("sbatch x", "#!/bin/sh\n", False),  # Job 4's command line cannot speak for job 5.
        ("sbatch --open-mode append x", "", True),
        ("sbatch x", "#!/bin/sh\n\n# A job\n#SBATCH -t 5 --open-mode=append\n", True),
        ("sbatch --open-mode=truncate x", "#SBATCH --open-mode=append\n", False),
        ("sbatch --open=t x", "#SBATCH --open-mode=append\n", False),
        ("sbatch --requeue x --open-mode=append", "", False),  # That is an argument of the script.
        ("sbatch --wrap srun --open-mode=append y", "", False),
        ("sbatch x", "#!/bin/sh\nset -e\n#SBATCH --open-mode=append\n", False),
        ("sbatch x", "##SBATCH --open-mode=append\n#SBATCH -t 5 # --open-mode=append\n", False),
    ],
)
def test_who_appends(line, script, appends):
    slurm = Submitted(line, script)
    assert output.find_out_who_appends(slurm, slurm, [job_of("22.05", command="/work/x")]) == {"5": appends}


def test_the_file_for_the_next_run():
    def after(version, out, err=""):
        job = job_of(version, standard_output=out, standard_error=err)
        return output.next_output(job, Record(job.uid)), job.names_errors

    assert after("22.05", "") == ("/srv/cluster/work/slurm-%j.out.run2", False)
    assert after("24.11", "slurm-%j.out") == ("/srv/cluster/work/slurm-%j.out.run2", False)  # as 26.05 shows it
    assert after("24.11", "/a/log", "/a/log") == ("/a/log.job5.run2", True)
    assert after("22.05", "/dev/null") == (None, False)
    for out, err in (("/a/log", "/a/log"), ("/a/log", "/a/err"), ("/100%/log", ""), ("/dev/stdout", "")):
        assert "would empty" in output.why_it_must_append(job_of("22.05", standard_output=out, standard_error=err))


@pytest.mark.parametrize(("mode", "must_append"), [(0o555, True), (0o777, False)])
def test_no_new_file_is_planned_in_a_folder_that_the_user_cannot_write_to(tmp_path, mode, must_append):
    (tmp_path / "log").touch()
    tmp_path.chmod(mode)
    assert bool(output.why_it_must_append(job_of("22.05", standard_output=str(tmp_path / "log")))) == must_append


def test_the_file_of_errors_is_changed_with_the_output_and_before_it():
    job = job_of("24.11", standard_output="/a/log", standard_error="/a/log")
    assert [command[-1] for command in requeue_commands(job, "/a/new")] == ["5", "StdErr=/a/new", "StdOut=/a/new"]
