import json
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from simulator.__main__ import main


def pytest_sessionstart(session):
    """Compile once, before several processes each would."""
    if getattr(session.config.option, "numprocesses", None):
        subprocess.run([sys.executable, "-m", "simulator", "precompile"], cwd=session.config.rootpath, check=False)


def pytest_configure(config):
    config.addinivalue_line("markers", "takes(seconds): about so long on a real cluster, if that is far from a minute")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """The longest begin first. Each worker of pytest takes two at the start, so the second is one of the shortest."""
    places = [place for place, item in enumerate(items) if item.path.parent.name.startswith("real_")]
    ours = sorted(
        (items[place] for place in places),
        key=lambda item: -(mark.args[0] if (mark := item.get_closest_marker("takes")) else 60),
    )
    for worker in range(min(getattr(config, "workerinput", {}).get("workercount", 0), len(ours) // 2)):
        ours.insert(2 * worker + 1, ours.pop())
    for place, item in zip(places, ours, strict=True):
        items[place] = item


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def simulate(cli, tmp_path):
    """Runs a simulation that must succeed, and returns its summary and its table of jobs."""

    def run(*arguments):
        result = cli(*arguments, "--json", "--out", tmp_path / "out")
        assert result.code == 0, result.err
        return json.loads(result.out), pd.read_csv(tmp_path / "out" / "jobs.csv", dtype={"job_id": str})

    return run


@pytest.fixture
def refusal(cli):
    """Runs a command that must fail as bad input, and returns its one line."""

    def run(*arguments):
        result = cli(*arguments)
        assert (result.code, result.out, result.err.count("\n")) == (2, "", 1), result
        return result.err

    return run


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes in a new file."""

    def save(content, name="input"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
