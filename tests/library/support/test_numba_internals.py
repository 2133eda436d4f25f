"""With a numba that lacks the private parts that we use."""

import json
import os
import runpy
import subprocess
import sys
import tomllib

import numba
import pytest
from packaging.requirements import Requirement
from support import ROOT

import soroush_cs as sc
from soroush_cs._support.jit import internals

GROUPS = ("CAN_CACHE", "CAN_TUNE", "HAS_PIPELINES")
pytestmark = pytest.mark.skipif(
    not numba.__version__.startswith("{}.{}.".format(*internals.NEWEST_TESTED)), reason="names the parts of one release"
)


def groups_found():
    found = runpy.run_path(internals.__file__)
    return {name for name in GROUPS if found[name]}


def test_no_release_can_be_installed_that_has_not_been_tested():
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (each.specifier for each in map(Requirement, lines) if each.name == "numba")
    major, minor = internals.NEWEST_TESTED
    assert f"{major}.{minor}.9" in allowed
    assert f"{major}.{minor + 1}.0" not in allowed


def test_the_tested_release_has_all_parts_and_none_is_used_in_a_later_one(monkeypatch):
    assert groups_found() == set(GROUPS)
    monkeypatch.setattr(numba, "__version__", "1.0.0")
    assert not groups_found()


@pytest.mark.parametrize(
    ("part", "left"),
    [
        ("numba.core.compiler.CompileResult._rebuild", {"CAN_TUNE", "HAS_PIPELINES"}),
        ("numba.core.serialize.dumps", {"CAN_TUNE", "HAS_PIPELINES"}),
        ("numba.core.dispatcher._DispatcherBase.get_call_template", {"CAN_CACHE"}),
        ("numba.core.cpu._options_mixin._nrt", {"CAN_CACHE"}),
        ("numba.core.codegen.JITCodeLibrary", {"CAN_CACHE", "CAN_TUNE"}),
        ("llvmlite.binding.create_pass_builder", {"CAN_CACHE", "CAN_TUNE"}),
    ],
)
def test_a_missing_part_costs_only_what_needs_it(part, left, monkeypatch):
    monkeypatch.delattr(part)
    assert groups_found() == left


TAKE_AWAY = """
import sys
from numba.core import codegen, compiler, cpu
del codegen.JITCodeLibrary, compiler.CompileResult._rebuild, cpu._options_mixin._nrt
sys.modules["numba.core.event"] = None
"""
SOLVE = """
import importlib, pkgutil, numba, soroush_cs as sc, simulator
from soroush_cs._support import jit
problem = sc.gpu_problem([[1 + i % 7, 2] for i in range(20)], [1] * 20, [1 + i % 3 for i in range(20)], [4, 8])
print(sc.allocate(problem, "approx").levels.tolist())
smaller = jit.inlined(lambda a, b: jit.either(a < b, a, b))
print(numba.njit(lambda: smaller(2, 1.5) + smaller(1, 3))())
for package in (sc, simulator):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if "jit import" in open(importlib.util.find_spec(module.name).origin).read():
            importlib.import_module(module.name)
"""


@pytest.mark.long
def test_without_them_everything_imports_and_an_answer_is_the_same():
    command = [sys.executable, "-c", TAKE_AWAY + SOLVE]
    quickly = os.environ | {"NUMBA_OPT": "0"}  # It halves the time to compile.
    done = subprocess.run(command, cwd=ROOT, env=quickly, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "every run has to; install numba" in done.stderr
    problem = sc.gpu_problem([[1 + i % 7, 2] for i in range(20)], [1] * 20, [1 + i % 3 for i in range(20)], [4, 8])
    assert list(map(json.loads, done.stdout.splitlines())) == [sc.allocate(problem, "approx").levels.tolist(), 2.5]
