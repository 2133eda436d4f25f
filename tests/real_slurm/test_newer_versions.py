"""What has changed in Slurm since 22.05, in ways that could make our changes do harm."""

import json
import re

import pytest

pytestmark = pytest.mark.real_slurm


def require(version, least, feature):
    if version < least:
        pytest.skip(f"{feature} came with Slurm {least[0]}.{least[1]:02}")


def started(slurm, name, **how):
    job = slurm.submit(name, **how)
    slurm.wait_for(lambda: slurm.states()[job] == "RUNNING")
    return job


def steer_until(slurm, is_so):
    """Returns the controller's log. Without accounting, only root is an operator."""
    controller = slurm.start("run", "--state", slurm.state, "--round", 2, "--fair-among", "jobs", user="root")
    slurm.wait_for(lambda: controller.poll() is not None or is_so(controller.printed()))
    seen = len(controller.printed())
    # The jobs that are left alone are logged after a round's first changes, so that round must be over.
    slurm.wait_for(lambda: controller.poll() is not None or controller.printed()[seen:].count(" round ") > 1)
    controller.terminate()
    assert controller.wait(30) == 0, controller.printed()
    return controller.printed()


def starts(slurm, pattern):
    return sum(file.read_text().count("start") for file in slurm.work.glob(pattern))


def restart_with(slurm, settings):
    slurm.run("scontrol", "shutdown", "slurmctld")
    slurm.wait_for(lambda: ":6817" not in slurm.run("ss", "-ltn"))
    (slurm.folder / "slurm.conf").write_text(settings)
    slurm.run("slurmctld")
    slurm.wait_for(lambda: ":6817" in slurm.run("ss", "-ltn"))


@pytest.mark.takes(30)
def test_jobs_that_hold_more_than_their_gpus_are_left_alone(cluster, version):
    kinds = ["--exclusive", "--exclusive=user", "--exclusive=mcs", "-p whole", "-p whole --oversubscribe"]
    kinds += ["--exclusive=topo"] * (version >= (24, 5))
    nodes = " ".join(f"v{number}:v100:1" for number in range(len(kinds) + 1))
    slurm = cluster(nodes, DB="0", EXTRA="PartitionName=whole Nodes=ALL OverSubscribe=EXCLUSIVE")
    ids = [started(slurm, f"j{n}", flags=("--open-mode=append", *kind.split())) for n, kind in enumerate(kinds)]
    plain = started(slurm, "plain")
    ids += [slurm.submit("waits", flags=("--open-mode=append", "--exclusive"))]
    slurm.submit("rival")
    before = slurm.fields()
    log = steer_until(slurm, lambda log: f"job {plain} of alice: requeue" in log)
    for job in ids:
        assert f"job {job} of alice: left alone, since it has --exclusive" in log
        assert (slurm.fields()[job], slurm.jobs()[job]["restart_cnt"]) == (before[job], 0)


@pytest.mark.takes(50)
def test_no_output_is_lost_when_an_excluded_node_leaves_and_restore_tells_the_truth(cluster):
    slurm = cluster("v1:v100:1 v2:v100:1 v3:v100:1 k1:k80:1", DB="0")
    slurm.run("scontrol", "update", "NodeName=k1", "State=DRAIN", "Reason=test")
    bystanders = [started(slurm, f"bystander{number}", opts_in=False) for number in range(3)]
    by_us = slurm.submit("by_us", k80=0, flags=())
    before = slurm.fields()[by_us]
    steer_until(slurm, lambda _: slurm.fields()[by_us]["excluded_nodes"] == "k1")
    by_itself, plain = slurm.submit("by_itself", flags=("-x", "k1")), slurm.submit("plain", flags=())
    slurm.run("scancel", *bystanders)
    slurm.wait_for(lambda: starts(slurm, "by_*.out") + starts(slurm, "plain.out") == 3)
    settings = (slurm.folder / "slurm.conf").read_text()
    restart_with(slurm, re.sub("NodeName=k1 .*\n", "", settings))

    for number in range(3):
        slurm.submit(f"rival{number}")
    log = steer_until(slurm, lambda log: f"job {plain} of alice: requeue" in log)
    for name, job in (("by_us", by_us), ("by_itself", by_itself)):
        assert f"job {job} of alice: left alone, since it excludes a node that Slurm no longer lists" in log
        assert (slurm.jobs()[job]["restart_cnt"], starts(slurm, f"{name}.out")) == (0, 1)

    slurm.run("scontrol", "update", "PartitionName=gpu", "State=DOWN")
    for job in (job for job, state in slurm.states().items() if state == "RUNNING"):
        slurm.run("scontrol", "requeue", job)
    slurm.wait_for(lambda: set(slurm.states().values()) == {"PENDING", "CANCELLED"})
    if slurm.version >= (23, 2):  # It refuses every change to the job, even that of its exclusions.
        printed = slurm.ours("restore", "--state", slurm.state, code=1, user="root")
        assert "State=FUTURE" in " ".join(printed.split())
        assert slurm.fields()[by_us]["excluded_nodes"] == "k1"
        restart_with(slurm, re.sub("(NodeName=k1 .*)", r"\1 State=FUTURE", settings).replace("State=UP", "State=DOWN"))
    assert "All is put back" in slurm.ours("restore", "--state", slurm.state, user="root")
    assert (slurm.fields()[by_us], slurm.fields()[by_itself]["excluded_nodes"]) == (before, "k1")


@pytest.mark.takes(30)
@pytest.mark.parametrize(
    "age", [0, 1]
)  # Of 26.05's two newest forms we read one, and ask for it in place of the other.
def test_jobs_take_turns_and_keep_their_default_output_under_the_complex_json(cluster, version, age):
    require(version, (24, 11), "DataParserParameters")
    newest = 2 * (version[0] - 24) + (42 if version[1] > 5 else 41)  # Each release brings one.
    slurm = cluster("v1:v100:1", DB="0", EXTRA=f"DataParserParameters=v0.0.{newest - age}+complex")
    command = ("sbatch", "--parsable", "--gres=gpu:1", "--requeue", "--comment=soroush: v100=1", "job.sh")
    ids = [slurm.run(*command, name, 10**6, 1, 1, user="alice").strip() for name in "ab"]
    assert slurm.jobs()[ids[0]]["time_limit"] == "Infinity"
    log = steer_until(slurm, lambda _: starts(slurm, f"slurm-{ids[0]}.out*") > 1)
    assert f"job {ids[0]} of alice: requeue, with its output going on in {slurm.work}/slurm-" in log
    for name in (f"{ids[0]}.out", f"{ids[0]}.out.run2", f"{ids[1]}.out"):
        assert starts(slurm, f"slurm-{name}") == 1


@pytest.mark.takes(20)
def test_a_job_with_an_expedited_requeue_is_left_alone(cluster, version):
    require(version, (25, 11), "--requeue=expedite")
    slurm = cluster("v1:v100:1 v2:v100:1", DB="0", EXTRA="SlurmctldParameters=enable_expedited_requeue")
    expedited = started(slurm, "expedited", flags=("--open-mode=append", "--requeue=expedite"))
    plain, before = started(slurm, "plain"), slurm.fields()[expedited]
    slurm.submit("rival")
    log = steer_until(slurm, lambda log: f"job {plain} of alice: requeue" in log)
    assert f"job {expedited} of alice: left alone, since it has --requeue=expedite" in log
    assert (slurm.fields()[expedited], slurm.jobs()[expedited]["restart_cnt"]) == (before, 0)


@pytest.mark.takes(30)
def test_a_job_that_waits_for_room_in_the_topology_waits_for_gpus(cluster, version):
    require(version, (26, 5), "the topology's reason for a wait")
    switches = r"SwitchName=a Nodes=v[1-2]\nSwitchName=b Nodes=v[3-4]"
    nodes = " ".join(f"v{number}:v100:1" for number in range(1, 5))
    slurm = cluster(nodes, DB="0", EXTRA="TopologyPlugin=topology/tree", TOPOLOGY=switches)
    for node in ("v1", "v3"):
        started(slurm, node, opts_in=False, flags=("-w", node))
    wide = slurm.submit("wide", flags=("--open-mode=append", "-N2"))
    slurm.wait_for(lambda: "topology" in slurm.jobs()[wide]["state_description"])
    jobs = json.loads(slurm.ours("status", "--json", user="root"))["jobs"]
    (job,) = (job for job in jobs if job["job_id"] == wide)
    assert (job["takes_turns"], job["left_alone_because"]) == (True, None)
    assert job["fair_gpus"] > 0


@pytest.mark.takes(30)
def test_no_job_runs_without_its_licence(cluster):
    slurm = cluster("v1:v100:1", DB="0", EXTRA="Licenses=solver:1")
    licensed = started(slurm, "licensed", flags=("--open-mode=append", "-L", "solver"))
    slurm.submit("rival", work=1)  # It ends in its first turn.
    log = steer_until(slurm, lambda log: starts(slurm, "licensed.out*") > 1 or "could lose its licences" in log)
    slurm.wait_for(lambda: slurm.states()[licensed] == "RUNNING")
    assert ("could lose its licences" in log) == ((25, 5) <= slurm.version < (25, 11, 7))
    assert "Used=1" in slurm.run("scontrol", "show", "licenses")
