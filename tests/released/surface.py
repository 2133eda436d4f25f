"""Lists what a program can rely on, through public ways only.

To pin a release, run this file in an empty folder with that release installed, and keep what it prints.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from pathlib import Path

import simulator
import soroush_cs as sc
from simulator.__main__ import main
from soroush_cs import gavel, network

SMALL = ("--jobs", "12", "--gpus", "4:4:4")
# Each is given --json and --out.
RUNS = {
    "run": SMALL,
    "compare": (*SMALL, "--policy", "gavel-wf,exact", "--simulate"),
    "tune": (*SMALL, "--policy", "exact,aw"),
    "allocate": ("jobs.csv", "--gpus", "4:4:4"),
    "sweep": (*SMALL, "--policy", "exact", "--seeds", "1", "--processes", "1"),
}


def printed(*arguments):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(SystemExit):
        assert main(list(arguments)) == 0
    return out.getvalue()


def names():
    """Every public name, base class and argument. An argument has its place, and its default or `required`."""
    for module in (sc, gavel, network, simulator):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            yield from described(name, value)
            if inspect.isclass(value):
                yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
                yield from members(name, value)
            elif module is simulator:  # The classes of its results are not exported, but their fields are public.
                yield from members(f"{name}()", inspect.signature(value).return_annotation)


def members(name, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in [member for member in (*vars(kind), *fields) if not member.startswith("_")]:
        yield from described(f"{name}.{member}", getattr(kind, member, None))


def described(name, value):
    yield name
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
        arguments = list(inspect.signature(value).parameters.values())
        required = sum(a.default is a.empty and a.kind <= a.POSITIONAL_OR_KEYWORD for a in arguments)
        for place, argument in enumerate(arguments):
            if argument.kind == argument.VAR_POSITIONAL:  # Optional arguments before it take those places too.
                yield from (f"{name}({argument.name}): {earlier}, any" for earlier in range(required, place))
            where = "by name" if argument.kind in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD) else place
            is_open = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
            default = "any" if is_open else "required" if argument.default is argument.empty else repr(argument.default)
            if not argument.name.startswith("_"):
                yield f"{name}({argument.name}): {where}, {default}"
                if not is_open:  # An argument that was required may become optional.
                    yield f"{name}({argument.name}): {where}, required"


def known(allocator, **options):
    """The names that a refusal lists."""
    try:
        sc.allocate(sc.gpu_problem([[1]], [1], [1], [1]), allocator, **options)
    except sc.InputError as error:
        return str(error).partition("known: ")[2].split(", ")
    raise AssertionError("it was not refused")


def options():
    return [f"{allocator}: {option}" for allocator in known("?") for option in known(allocator, no_such_option=1)]


def flags():
    for command in (*RUNS, "generate", *(f"slurm {step}" for step in ("export", "status", "run", "restore"))):
        for line in re.findall(r"^  (--.*?)(?:  |$)", printed(*command.split(), "--help"), re.M):
            found = re.findall(r"--[\w-]+", line)
            yield from (f"{command} {flag}" for flag in found)
            for choices in re.findall(r"\{(.*)\}", line):
                yield from (f"{command} {found[0]} {choice}" for choice in choices.split(","))


def keys(value, path):
    """With the kind of each value, since a program that adds up a number breaks on a null."""
    if isinstance(value, dict):
        for key, inner in value.items():
            is_name = path.endswith(("demands", "resources", "rates", "teams"))
            yield from keys(inner, f"{path}.{'*' if is_name else key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]")
    elif value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"
    yield path


def outputs():
    """JSON keys, files and the places of columns. It writes to the current folder."""
    printed("generate", "--jobs", "12", "--out", "jobs.csv")
    for command, arguments in RUNS.items():
        yield from keys(json.loads(printed(command, *arguments, "--json", "--out", command)), command)
    verdict = ("compare", *SMALL, "--policy", "slurm,exact", "--fair-among", "teams", "--arrival-rate", "9")
    yield from keys(json.loads(printed(*verdict, "--json")), "compare with a verdict")
    for file in Path().glob("**/*.*"):
        if file.parent.name != "runs":
            yield f"writes {file.as_posix()}"
        for place, column in enumerate(file.read_text().partition("\n")[0].split(",") if file.suffix == ".csv" else []):
            yield f"{file.as_posix()} has {column}" + ("" if file.name == "runs.csv" else f" in place {place}")


PARTS = {"names": names, "options": options, "flags": flags, "outputs": outputs}

if __name__ == "__main__":
    print(json.dumps({name: sorted(set(part())) for name, part in PARTS.items()}, indent=0))
