"""The commands as Python functions. Nothing heavy is imported until one is called."""

from typing import Any

from .call import library_call
from .results import Comparison, Run


def simulate(**flags: Any) -> Run:
    """Replay a workload under one policy, as `python -m simulator` does, and print nothing.

    Args:
        **flags: Any flag of `python -m simulator --help`, with underscores for dashes. A value is the flag's text,
            or a number, a path, a date, a timedelta, True or False for a switch, or a dict for `gpus` and `columns`.
            None is the default. `trace` may be a DataFrame, which is read as the same table in a file would be.

    Returns:
        A result with `summary`, which is what --json prints, and `jobs`, which is jobs.csv as a DataFrame.
        The command's notes and warnings are in `summary["assumptions"]`.

    Raises:
        soroush_cs.InputError: A keyword is unknown, or a value or a file is not valid.
        soroush_cs.SolverError: The policy failed.
    """
    with library_call("run", flags) as arguments:
        from soroush_cs._config.files.place import TableName

        from .._commands.run import run
        from .._reports.results import job_results

        summary, outcome = run(arguments)
        jobs, trace = job_results(outcome), outcome.workload.trace
        if isinstance(trace.name, TableName):  # So that it can be joined to the caller's DataFrame.
            jobs.index = arguments.trace.index[trace.jobs["line"].to_numpy() - trace.name.first_line]
            jobs.index.names = [None] * jobs.index.nlevels  # A name could be that of a column.
        return Run(_as_printed(summary), jobs)


def compare(**flags: Any) -> Comparison:
    """Run several policies on one workload, as `python -m simulator compare` does, and print nothing.

    Args:
        **flags: Any flag of `python -m simulator compare --help`, with values as for `simulate`.
            `policy` may be a list.

    Returns:
        A result with `summary`, which is what --json prints. A policy that fails or runs out of time costs the others
        nothing: its entry in `summary["policies"]` has that `status`, and the `error`.

    Raises:
        soroush_cs.InputError: A keyword is unknown, or a value or a file is not valid.
        soroush_cs.SolverError: The exact allocation, against which the policies are scored, failed.
    """
    with library_call("compare", flags) as arguments:
        from .._commands import compare as command

        # A worker process would import the caller's script, and so run it again unless it has a __main__ guard.
        return Comparison(_as_printed(command.compare(arguments, may_start_processes=False)))


def _as_printed(summary: dict[str, Any]) -> dict[str, Any]:
    """A copy in JSON's own types, which shares nothing with a later call."""
    import json

    from .._reports.terminal import as_json

    return dict(json.loads(as_json(summary)))
