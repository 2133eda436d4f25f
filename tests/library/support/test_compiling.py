"""What is compiled when, and where it is kept."""

import contextlib
import dis
import inspect
import io
import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from support import ROOT

import soroush_cs as sc
from soroush_cs._support.jit import ahead, cache

SMALL = "import soroush_cs as sc; print(sc.gpu_problem([[1]], [1], [1], [1]))"
NOTICE = "compiling for first use"


@pytest.fixture
def python(tmp_path):
    """Runs a script on a copy of the project in which nothing can be kept, and returns the finished process."""
    for package in ("soroush_cs", "simulator"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
        (tmp_path / package / "__pycache__").touch()  # Not even root can write into a folder that is a file.
    for content in ("job_types", "policies", "traces"):
        shutil.copytree(ROOT / content, tmp_path / content)
    nowhere = {"XDG_CACHE_HOME": str(tmp_path / "soroush_cs" / "__pycache__"), "NUMBA_CACHE_DIR": "", "PYTHONPATH": ""}

    def run(script, **folders):
        environment = os.environ | nowhere | {name: str(folder) for name, folder in folders.items()}
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_first_use_says_that_it_compiles_and_needs_no_writable_installation(python, tmp_path):
    assert f"{NOTICE}. Set NUMBA_CACHE_DIR" in python(SMALL).stderr
    assert NOTICE in python(SMALL, XDG_CACHE_HOME=tmp_path / "cache").stderr
    assert not python(SMALL, XDG_CACHE_HOME=tmp_path / "cache").stderr


@pytest.mark.parametrize(
    "damage", [lambda whole: b"", lambda whole: whole[:-1], lambda whole: whole[:900] + b"\1\2" + whole[902:]]
)
@pytest.mark.long
def test_a_damaged_file_is_made_again(python, tmp_path, damage):
    python(SMALL, NUMBA_CACHE_DIR=tmp_path / "cache")
    (file,) = (tmp_path / "cache").glob("*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert NOTICE in python(SMALL, NUMBA_CACHE_DIR=tmp_path / "cache").stderr
    assert not python(SMALL, NUMBA_CACHE_DIR=tmp_path / "cache").stderr


def test_a_program_can_still_compile_functions_of_its_own_that_have_no_module():
    scope = {}
    exec("def twice(x): return 2 * x", scope)
    assert scope["twice"].__module__ is None
    assert numba.njit(scope["twice"])(4) == 8


def test_a_change_in_the_source_is_compiled_again(python, tmp_path):
    python(SMALL, NUMBA_CACHE_DIR=tmp_path / "cache")
    with (tmp_path / "soroush_cs" / "_solve" / "scale.py").open("a") as file:
        file.write("# changed\n")
    assert NOTICE in python(SMALL, NUMBA_CACHE_DIR=tmp_path / "cache").stderr


@pytest.mark.parametrize("changed", ["soroush_cs", "simulator"])
def test_the_key_of_the_cache_depends_on_every_source_file(changed, monkeypatch):
    """The simulator's compiled code holds copies of the library's, so its key depends on both packages."""
    contents = {file: file.read_bytes() for name in ("soroush_cs", "simulator") for file in (ROOT / name).rglob("*.py")}
    monkeypatch.setattr(cache, "open", lambda path, _: io.BytesIO(contents[Path(path)]), raising=False)
    monkeypatch.setattr(cache, "_sources_of", cache._sources_of.__wrapped__)
    files = [file for file in contents if file.is_relative_to(ROOT / changed)]
    keys = {cache._edition(changed)}
    for file in files:
        contents[file] += b"LIMIT = 2\n"
        keys.add(cache._edition(changed))
    assert len(keys) == len(files) + 1 > 50
    contents[ROOT / "soroush_cs" / "_support" / "errors.py"] += b"LIMIT = 3\n"
    assert cache._edition(changed) not in keys


def test_code_that_was_imported_before_an_upgrade_is_not_kept_for_after_it(python, tmp_path):
    upgrade = "from soroush_cs import gpu_problem; open('soroush_cs/_model/cluster.py', 'a').write('# changed')"
    python(f"{upgrade}\n{SMALL}", NUMBA_CACHE_DIR=tmp_path / "cache")
    assert NOTICE in python(SMALL, NUMBA_CACHE_DIR=tmp_path / "cache").stderr


def test_precompile_says_so_if_a_function_could_not_be_kept(refusal, cli, monkeypatch):
    assert cli("precompile").code == 0
    monkeypatch.setattr(ahead._known[0]._cache, "folder", lambda *given: None)
    assert sc.precompile() is None
    assert "set NUMBA_CACHE_DIR" in refusal("precompile")


def test_compiled_functions_return_only_numbers_to_python(cli):
    """See `jit.compiled`: with any other result, Ctrl-C during the call would not be a `KeyboardInterrupt`."""

    def is_plain(kind):
        if isinstance(kind, numba.types.Tuple | numba.types.UniTuple):  # Named tuples are neither.
            return all(map(is_plain, kind))
        return isinstance(kind, numba.types.Number | numba.types.Boolean | numba.types.NoneType)

    assert cli("precompile").code == 0
    returned = {one.py_func: one.nopython_signatures[0].return_type for one in ahead._known}
    assert {function.__module__.partition(".")[0] for function in returned} == {"soroush_cs", "simulator"}
    assert not {function: kind for function, kind in returned.items() if not is_plain(kind)}


def test_no_compiled_code_calls_a_function_that_python_calls(cli):
    """Only the machine code of such a function is kept, which no other can be linked to."""
    assert cli("precompile").code == 0
    callers, called = list(ahead._known), set()
    for caller in callers:
        for step, after in itertools.pairwise(dis.get_instructions(caller.py_func)):
            found = caller.py_func.__globals__.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
            found = getattr(found, str(after.argval), None) if inspect.ismodule(found) else found
            if numba.extending.is_jitted(found) and found not in called:
                called.add(found)
                callers.append(found)
    assert len(called) > 200
    assert called.isdisjoint(ahead._known)


@pytest.mark.parametrize("fate", ["wrapped", "dropped"])
def test_ctrl_c_while_compiling_is_a_keyboard_interrupt_whatever_the_compiler_makes_of_it(fate, monkeypatch):
    def compile_(signature):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        if fate == "wrapped":
            raise RuntimeError("argument 1: KeyboardInterrupt")

    monkeypatch.setattr(ahead, "_known", [])
    monkeypatch.setattr(ahead, "_waiting", [])
    ahead.register(dispatcher := SimpleNamespace(compile=compile_))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            dispatcher.compile(())
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


# Root can write anywhere, so the folder is read-only in that the test for writing to it fails.
EVERYTHING = """
import sys, tempfile
def refuse(*given, **named): raise PermissionError
tempfile.TemporaryFile = refuse
import numpy as np, soroush_cs as sc
from simulator.__main__ import main
from soroush_cs import _allocators
from soroush_cs.gavel import GavelPolicy
assert main(["--jobs", "2000", "--policy", "eb"]) == 0
assert main(["--jobs", "50", "--policy", "exact", "--mechanism", "gavel", "--mtbf", "100000"]) == 0
assert main(["--jobs", "50", "--policy", "exact", "--preemptible", "0.5", "--fair-among", "users"]) == 0
speeds = np.asfortranarray(np.random.default_rng(0).uniform(1, 2, (900, 3)) * [1, 2, 9])
speeds.flags.writeable = False
servers = [sc.Servers(name, 80, 4, 24) for name in "abc"]
sc.allocate(sc.cluster_problem(speeds, [1] * 900, np.arange(900) % 8 + 1, servers, cores=np.ones(1800)[::2]))
spec = {"resources": {"a": 1}, "paths": {"a": ["a"]}, "demands": {k: {"paths": {"a": k}} for k in (1, 2)}}
for name in _allocators.names():
    sc.allocate(sc.Problem.from_dict(spec), name, merge=False)
    sc.allocate(sc.gpu_problem([[1], [2]], [1, 1], [1, 1], [1]), name, partitions=2)
sc.allocate(sc.Problem.from_dict(spec), "aw", algorithm=2)
scheduler = sc.Scheduler(servers)
scheduler.submit("a", {"a": 1}, running_on=[0], allowed_servers=[0, 1], preemptible=False)
scheduler.submit(np.int32(1), {"b": np.float32(2)})
scheduler.set_server(np.int16(0), up=False)
scheduler.step(0)
scheduler.finish(1)
sc.Scheduler.from_dict(scheduler.to_dict()).status("a")
GavelPolicy().get_allocation({"a": {"v100": 4}}, {"a": 1}, {"a": 3}, {"v100": 1})
"""


def test_after_precompile_nothing_is_compiled_even_if_the_code_has_moved_and_is_read_only(cli, python, tmp_path):
    done = cli("precompile")
    assert (done.code, len(done.out.splitlines())) == (0, 3)
    assert str(sc.precompile()) in done.out
    for package in ("soroush_cs", "simulator"):
        folder = ahead.kept_in(package)
        shutil.copytree(folder, tmp_path / "image" / folder.name)
    assert NOTICE not in python(EVERYTHING, NUMBA_CACHE_DIR=tmp_path / "image").stderr


SHARED_OUT = """
from soroush_cs import allocate
from soroush_cs._support.jit import ahead
ahead._WORTH_A_PROCESS = 1
ahead._work = lambda claims, names: None  # This process leaves it all to its helper.
ahead.compile_imported()
"""


@pytest.mark.long
def test_a_helper_process_compiles_for_this_one(python, tmp_path):
    assert not python(SHARED_OUT, NUMBA_CACHE_DIR=tmp_path / "cache", NUMBA_NUM_THREADS=2).stderr
    assert len(list((tmp_path / "cache").glob("*/*"))) > 3
    failing = f"import sys; sys.executable = 'python-that-is-gone'\n{SHARED_OUT}"
    assert NOTICE in python(failing, NUMBA_CACHE_DIR=tmp_path / "other", NUMBA_NUM_THREADS=2).stderr
