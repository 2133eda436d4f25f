"""The flags of every command. Nothing heavy is imported here, so that --help is quick."""

import argparse
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from soroush_cs._config.content import preset_names

from . import kube_flags, slurm_flags, values

DEFAULT_JOBS = 1024
SIMULATED_JOBS = 256  # by `compare --simulate`, in which gavel-wf runs a hundred times
COMPARED = "gavel,gavel-wf,approx,aw,gb,eb,exact"
# With teams, which only some allocators can be fair among.
TEAMS_COMPARED = "aw,eb,exact"
DEFAULT_USERS, DEFAULT_TEAMS = 64, 8
MOST_JOBS = 10_000_000
STEPS = {"slurm": slurm_flags.STEPS, "kube": kube_flags.STEPS}  # of the commands that have any
_PROGRAM = "python -m simulator"


class _Last(argparse.Action):
    """A flag that is given twice keeps its last value, and says so. Pairs of --columns add up."""

    def __call__(
        self, parser: argparse.ArgumentParser, found: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        given: set[str] = vars(found).setdefault("given", set())
        before = getattr(found, self.dest) if self.dest in given else value
        if self.dest == "columns":
            is_dropped, value = (
                any(value.get(ours, theirs) != theirs for ours, theirs in before.items()),
                before | value,
            )
        else:
            is_dropped = before != value
        if is_dropped:
            print(f"warning: {flag} is given more than once, and only its last value counts.", file=sys.stderr)
        given.add(self.dest)
        setattr(found, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        text = message.removeprefix("argument ")
        self.exit(2, f"error: {text if text.isprintable() else ascii(text)} (see {self.prog} --help)\n")


def _policy(
    parser: argparse.ArgumentParser, default: str, with_teams: str, several: bool = False, replays: bool = True
) -> None:
    parser.set_defaults(policy_with_teams=values.names(with_teams) if several else with_teams)
    shown = default if with_teams == default else f"{default}; among users or teams, {with_teams}"
    kinds = f"{', '.join(preset_names())}; a preset's YAML file; or package.module:Name for a Gavel-style policy"
    kinds = (
        f"today's schedulers fifo and slurm; steered, which is Slurm with our controller; {kinds}" if replays else kinds
    )
    if several:
        text = f"with commas between them: {kinds} (default: {shown})"
        parser.add_argument("--policy", "--policies", type=values.names, default=default, metavar="NAMES", help=text)
    else:
        parser.add_argument("--policy", default=default, metavar="NAME", help=f"{kinds} (default: {shown})")
    parser.add_argument("--merge", action="store_true", help="merge identical jobs for gavel and gavel-wf too")


def _time_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit",
        type=values.seconds(1e-6),
        default=300.0,
        metavar="SECONDS",
        help="a policy that spends longer on an allocation, or on all of a simulation's, is unfinished (default: 300)",
    )


def _seed(add: Callable[..., object], purpose: str) -> None:
    add("--seed", type=values.whole(0, 2**64 - 1), default=0, metavar="N", help=purpose)


def _throughputs(add: Callable[..., object]) -> None:
    add("--throughputs", metavar="FILE", help="job types and their speeds, as Gavel's JSON or our YAML")


def _generated(parser: argparse.ArgumentParser, several: bool = False) -> None:
    add = parser.add_argument_group("workload").add_argument
    sizes, shown = (values.wholes, "N,N") if several else (values.whole, "N")
    add("--jobs", type=sizes(1, MOST_JOBS), metavar=shown, help=f"generate N jobs (default: {DEFAULT_JOBS})")
    _seed(add, "for all that is random (default: 0)")
    add(
        "--arrival-rate",
        type=values.number(1e-6),
        metavar="RATE",
        help="generated jobs an hour, in a Poisson stream (default: all arrive at time 0)",
    )
    unequal = "give the generated jobs to N {}, of very unequal sizes (default: none, or {} if they are needed)"
    add("--user-count", type=values.whole(1, 50_000), metavar="N", help=unequal.format("users", DEFAULT_USERS))
    add("--team-count", type=values.whole(1, 50_000), metavar="N", help=unequal.format("teams", DEFAULT_TEAMS))
    _throughputs(add)


def _teams(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("teams").add_argument
    add(
        "--fair-among",
        choices=("jobs", "users", "teams"),
        help="who gets equal shares. `teams` goes by the log's teams, then their users, then jobs (default: jobs)",
    )
    add(
        "--teams",
        metavar="FILE",
        help="weights, quotas and limits as YAML, JSON or the output of sacctmgr or sshare. Implies --fair-among teams",
    )
    add(
        "--half-life",
        type=values.seconds(1, 1e12),
        metavar="SECONDS",
        help="in a replay, lower a team's weight for its past use, which counts half after so long "
        "(default: off, and 7 days for --policy slurm)",
    )


def _workload(parser: argparse.ArgumentParser, several: bool = False) -> None:
    _generated(parser, several)
    add = parser.add_argument_group("trace").add_argument
    formats = "sacct, Philly, Helios, Acme, Alibaba, Gavel, SWF or a plain table"
    add("--trace", metavar="FILE", help=f"replay a log: {formats}. It may be packed, and - is standard input")
    add(
        "--since",
        type=values.moment(whole_day=False),
        metavar="DATE",
        help="only jobs that arrive from then on, such as 2025-03-01 or 2025-03-01T08:00; or 30d from the start",
    )
    add(
        "--until",
        type=values.moment(whole_day=True),
        metavar="DATE",
        help="only jobs that arrive before then; a date without a time takes in all of that day",
    )
    _reading(add)
    _teams(parser)


def _reading(add: Callable[..., object]) -> None:
    add(
        "--columns",
        type=values.columns,
        metavar="OURS=YOURS",
        help="name a file's columns, such as workers=n_accel,priority=Priority; nothing after = ignores one. A time's "
        "name gives its unit: arrival_us=, arrival_ms=, arrival_s=, arrival_days=, arrival_date=, duration_h=",
    )
    add(
        "--logged-on",
        type=str.lower,
        metavar="GPU",
        help="the GPU type on which a job's time counts if the log names none that is known (default: v100)",
    )
    add("--keep-gpu-type", action="store_true", help="hold each job to the GPU type that it asked for")
    add(
        "--interactive",
        type=values.names,
        metavar="NAMES",
        help="more names of jobs, partitions or QOS whose work lasts as long on any GPU, such as 'viz,nb-*'",
    )
    add("--sheet", metavar="NAME", help="of an Excel workbook (default: the first that holds something)")
    add("--date-order", choices=("dmy", "mdy"), help="how to read 01/02/2025, if no date in the file shows it")
    add("--encoding", type=values.encoding, metavar="NAME", help="of a file that is neither UTF-8 nor UTF-16")


def _cluster(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster")
    add, either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    either("--cluster", metavar="FILE", help="your servers, in YAML")
    either(
        "--gpus",
        type=values.gpus,
        metavar="COUNTS",
        help="such as a100=16,h100=8, or 8:16:24 for V100, P100 and K80 "
        "(default: a quarter as many of each type as jobs)",
    )
    add(
        "--resources",
        choices=("all", "gpu"),
        default="all",
        help="count GPUs, cores and memory, or GPUs only as Gavel does (default: all)",
    )


def _scheduler(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scheduler").add_argument
    add(
        "--mechanism",
        choices=("credit", "gavel"),
        default="credit",
        help="how fractions become rounds (default: credit)",
    )
    add("--round", type=values.seconds(1), default=360.0, metavar="SECONDS", help="length of a round (default: 360)")
    add(
        "--reallocate-after",
        type=values.seconds(0),
        metavar="SECONDS",
        help="least time between two allocations (default: allocate whenever it matters; 1920 under --mechanism gavel)",
    )
    add(
        "--leeway",
        type=values.number(0, 1),
        metavar="PART",
        help="how far a job may fall behind its share, or run ahead, to spare restarts (default: 0.1, which is 10%%)",
    )
    add(
        "--elastic",
        type=values.number(0, 1),
        default=0.0,
        metavar="PART",
        help="the part of the jobs that exact may resize, from 0 to 1 (default: 0)",
    )
    add(
        "--speeds",
        choices=("known", "learned", "blind"),
        default="known",
        help="whether policies are told each job's speeds, learn them from noisy reports, or go by typical ones "
        "(default: known)",
    )
    add = parser.add_argument_group(
        "what real clusters suffer; times are in seconds, and all is off by default"
    ).add_argument
    add(
        "--policy-delay",
        type=values.delay,
        default=0.0,
        metavar="S",
        help="until an allocation is in force, or `measured`",
    )
    add(
        "--preemptible",
        type=values.number(0, 1),
        default=1.0,
        metavar="PART",
        help="the part of the jobs that can be stopped and resumed, from 0 to 1. Others run to their end (default: 1, "
        "but 0 for a what-if or a verdict on a log)",
    )
    add(
        "--restart-cost", type=values.seconds(0), default=0.0, metavar="S", help="lost at each restart or move of a job"
    )
    add(
        "--spread-speed",
        type=values.number(0.001, 1),
        metavar="PART",
        help="the part of its speed that a job keeps on more servers than it needs (default: 1, or what Gavel's "
        "_unconsolidated tables in --throughputs say)",
    )
    add("--mtbf", type=values.seconds(1, 1e12), metavar="S", help="mean time between failures of one server")
    add(
        "--repair-time",
        type=values.seconds(0),
        default=3600.0,
        metavar="S",
        help="mean time that it is down (default: 3600)",
    )


def _output(parser: argparse.ArgumentParser, files: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--out", type=Path, metavar="DIR", help=f"write {files} there")


def _run(parser: argparse.ArgumentParser) -> None:
    _policy(parser, "exact", "exact")
    _workload(parser)
    _cluster(parser)
    _scheduler(parser)
    _output(parser, "summary.json, jobs.csv and report.html")


def _compare(parser: argparse.ArgumentParser) -> None:
    _policy(parser, COMPARED, TEAMS_COMPARED, several=True)
    add = parser.add_argument
    add(
        "--simulate",
        action="store_true",
        help=f"also replay each policy to the end, on {SIMULATED_JOBS} jobs by default. With --trace, slurm joins the "
        "default policies, and a verdict says whether ours would be better",
    )
    text = "a verdict is tried with so many draws of the speeds that a log lacks (default: 3)"
    add("--seeds", type=values.whole(1, 100), default=3, metavar="N", help=text)
    add("--no-what-ifs", action="store_true", help="spare the ladder, and all further replays that test a verdict")
    _any_gpu_type(add)
    _time_limit(parser)
    _workload(parser)
    _cluster(parser)
    _scheduler(parser)
    _output(parser, "summary.json, comparison.csv, report.html and its pictures")


def _any_gpu_type(add: Callable[..., object]) -> None:
    text = "let a job use any GPU type with enough memory, also on the cluster as it stands"
    add("--any-gpu-type", action="store_true", help=text)


def _workers(add: Callable[..., object]) -> None:
    add("--ray", metavar="ADDRESS", help="run on this Ray cluster, or on a new one with `local`")
    add("--processes", type=values.whole(1, 1024), metavar="N", help="without --ray (default: one for each core)")


def _what_if(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to try").add_argument
    text = "each a cluster file in place of --cluster, or a tree of teams in place of --teams"
    add("--then", nargs="+", action="extend", default=[], metavar="FILE", help=text)
    add("--buy", type=values.prices, metavar="PRICES", help="of one server by GPU type, such as h100=250000,l40s=60000")
    add("--budget", type=values.number(0, 1e15), metavar="MONEY", help="the most that --buy may spend")
    add("--grow", type=values.number(0.01, 100), metavar="TIMES", help="so much work from then on; 1.3 is 30%% more")
    add("--seeds", type=values.whole(1, 100), default=3, metavar="N", help="to tell a change from luck (default: 3)")
    _any_gpu_type(add)
    _policy(parser, "slurm", "slurm")
    _workers(parser.add_argument)
    _time_limit(parser)
    _workload(parser)
    _cluster(parser)
    _scheduler(parser)
    _output(parser, "summary.json and report.html")


def _tune(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--budget", type=values.seconds(1e-9), default=1.0, metavar="SECONDS", help="for one allocation (default: 1)")
    add("--guarantee", action="store_true", help="try only allocators with a worst-case guarantee")
    add("--policy", type=values.names, metavar="NAMES", help="try only these of exact, gb, eb, aw and approx")
    add("--out", type=Path, default="tuned.yaml", metavar="FILE", help="the preset to write (default: tuned.yaml)")
    add("--json", action="store_true", help="print the result as one JSON object")
    _workload(parser)
    _cluster(parser)


def _generate(parser: argparse.ArgumentParser) -> None:
    _generated(parser)
    _teams(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="the CSV to write (default: standard output)")
    parser.set_defaults(trace=None)


def _allocate(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [flags]"
    text = "a problem in JSON or YAML; or, with --gpus or --cluster, a table or log with the current jobs"
    parser.add_argument("trace", metavar="FILE", help=text)
    _policy(parser, "exact", "exact", replays=False)
    _cluster(parser)
    add = parser.add_argument_group("for a table of jobs").add_argument
    _throughputs(add)
    _seed(add, "for jobs that name no model")
    _reading(add)
    _teams(parser)
    _output(parser, "allocation.json, demands.csv, resources.csv and any teams.csv")
    parser.set_defaults(jobs=None, arrival_rate=None, user_count=None, team_count=None)


def _sweep(parser: argparse.ArgumentParser) -> None:
    _policy(parser, "aw,exact", "aw,exact", several=True)
    add = parser.add_argument
    add("--seeds", type=values.whole(1, 100_000), default=3, metavar="N", help="so many, from --seed on (default: 3)")
    add("--out", type=Path, required=True, metavar="DIR", help="for runs.csv and plots; a sweep there is resumed")
    add("--allocate-only", action="store_true", help="time and score one allocation in place of each simulation")
    _workers(add)
    add("--json", action="store_true", help="print all runs as one JSON object")
    _time_limit(parser)
    _workload(parser, several=True)
    _cluster(parser)
    _scheduler(parser)


def _steps(command: str, parser: argparse.ArgumentParser) -> None:
    """Only for its help and its errors. Each step has a parser of its own."""
    parser.usage = "%(prog)s STEP [flags]"
    parser.add_argument(
        "step", choices=STEPS[command], metavar="STEP", help="one of those above, each with its own --help"
    )
    parser.description = f"{parser.description}\n\nsteps:" + "".join(
        f"\n  {name:<11}{entry[0]}" for name, entry in STEPS[command].items()
    )


# Each command's summary, example and flags.
COMMANDS: dict[str, tuple[str, str, Callable[[argparse.ArgumentParser], None]]] = {
    "run": ("Simulate a workload on a cluster of mixed GPUs under one policy.", "--jobs 512 --gpus 8:16:24", _run),
    "compare": (
        "Compare policies on one workload, or with your Slurm on its log.",
        "--policy gavel,eb,exact --jobs 2048 --out results",
        _compare,
    ),
    "what-if": (
        "Replay your log with other servers, caps or shares, or find what to buy.",
        "--trace jobs.txt --cluster cluster.yaml --then larger.yaml",
        _what_if,
    ),
    "tune": ("Choose an allocator for a workload, and write its preset.", "--jobs 8192 --budget 0.05", _tune),
    "allocate": ("Solve one problem, and explain each share.", "jobs.csv --gpus 8:4:4", _allocate),
    "sweep": (
        "Run a grid of policies, sizes and seeds.",
        "--policy aw,exact --jobs 1024,8192 --seeds 10 --out DIR",
        _sweep,
    ),
    "generate": ("Write a generated workload as a CSV that --trace replays.", "--jobs 100 --out jobs.csv", _generate),
    "slurm": ("Export, watch or steer a live Slurm cluster.", "status", functools.partial(_steps, "slurm")),
    "kube": ("Show fair shares on Kubernetes, or schedule its Jobs.", "status", functools.partial(_steps, "kube")),
    "precompile": ("Compile everything now, for an image or a service.", "", lambda parser: None),
}


def parser_for(command: str, step: str | None = None) -> argparse.ArgumentParser:
    """The parser of one command, or of one of its steps. `run` needs no name, and its help lists the others."""
    summary, example, add_flags = STEPS[command][step] if step else COMMANDS[command]
    program = _PROGRAM if command == "run" else f"{_PROGRAM} {command} {step or ''}".rstrip()
    others = "".join(f"\n  {name:<12}{entry[0]}" for name, entry in COMMANDS.items() if name != "run")
    listed = f"\n\nother commands, each with its own --help:{others}" if others and command == "run" else ""
    parser = _Parser(
        prog=program,
        usage="%(prog)s [flags]",
        description=f"{summary}\n\nexample:\n  {f'{program} {example}'.rstrip()}{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # An abbreviation would stop working when a later release adds a flag.
    )
    parser.register("action", None, _Last)
    add_flags(parser)
    if step:
        parser.set_defaults(step=step)
    return parser
