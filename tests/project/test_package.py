import json
import os
import subprocess
import sys
import tomllib
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from support import ROOT


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True, **options).stdout


def test_the_wheel_adds_two_packages_and_finds_its_content(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    names = {path.name for path in (tmp_path / "site").iterdir() if path.suffix != ".dist-info"}
    assert names == {"simulator", "soroush_cs"}
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_DISABLE_JIT": "1"}
    script = (
        "from simulator._commands import parse, scenario; from simulator import _policies;"
        "from soroush_cs._config.content import content;"
        "print(len(scenario.workload_from(parse(['--jobs', '9'])[1]).steps), _policies.load_policy('eb').allocator,"
        "content('traces'))"
    )
    shown = python("-c", script, cwd=tmp_path, env=environment)
    assert shown.strip() == f"9 eb {tmp_path / 'site' / 'soroush_cs' / '_data' / 'traces'}"


PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("version", "machine", "has_wheel"),
    [
        ("3.11", "x86_64", True),
        ("3.12", "AMD64", True),
        ("3.13", "x86_64", False),
        ("3.12", "arm64", False),
        ("3.11", "aarch64", False),
    ],
)
def test_ecos_is_asked_for_just_where_it_has_wheels(version, machine, has_wheel):
    (ecos,) = (each for each in map(Requirement, PROJECT["dependencies"]) if each.name == "ecos")
    assert ecos.marker.evaluate({"python_version": version, "platform_machine": machine}) == has_wheel


def test_nothing_that_is_installed_with_us_overwrites_cvxpy():
    extras = (line for lines in PROJECT["optional-dependencies"].values() for line in lines)
    assert not {Requirement(line).name for line in extras} & {"cvxpy-base", "cvxpy-leximin"}


def imported_by(statement):
    script = f"import sys, json, atexit; atexit.register(lambda: print(json.dumps(list(sys.modules)))); {statement}"
    return set(json.loads(python("-c", script, cwd=ROOT).splitlines()[-1]))


def test_help_imports_nothing_heavy():
    assert not imported_by("from simulator.__main__ import main; main(['--help'])") & {"numpy", "numba", "pandas"}


def test_the_library_imports_neither_the_simulator_nor_a_solver():
    assert not imported_by("from soroush_cs import *") & {"simulator", "cvxpy", "highspy", "pandas", "rich"}


def test_a_replay_does_not_compile_what_it_will_not_run():
    imported = imported_by("from simulator.__main__ import main; main(['--jobs', '9', '--policy', 'exact'])")
    assert "simulator._engine.credit" in imported
    assert not imported & {"soroush_cs._scheduler.calls", "simulator._engine.failures"}


INTERRUPTS = """
import signal, soroush_cs as sc
def solve(): sc.allocate(sc.gpu_problem([[1, 2], [2, 3]], [1, 1], [1, 2], [1, 1]), "aw")
solve()
signal.signal(signal.SIGALRM, signal.default_int_handler)
stopped = 0
for attempt in range(1000):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4 + attempt * 3e-7)
        for _ in range(100): solve()
    except KeyboardInterrupt:
        stopped += 1
print(stopped)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs an interval timer")
def test_ctrl_c_at_any_moment_is_a_keyboard_interrupt():
    assert int(python("-c", INTERRUPTS, cwd=ROOT)) > 500
