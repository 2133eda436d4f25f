"""A job's constraint on the features of its servers, as in Slurm's --constraint."""

import re
from collections.abc import Container

_MISPLACED = re.compile(r"(^|[&|,(])[&|,)]|[&|,]$|[^&|,(]\(|\)[^&|,)]")  # an operator too many, or one too few


def named_in(constraint: str) -> list[str]:
    """The features, each once."""
    return list(dict.fromkeys(re.findall(r"[^&|,()\[\]*\s]+", re.sub(r"\*\d+", "", constraint))))


def is_met(constraint: str, features: Container[str]) -> bool:
    """Whether a node with these features will do. As in Slurm, & and | apply from left to right.

    Raises `ValueError` if it is malformed, and for counts and square brackets, which say how a job's nodes go together.
    """
    constraint = re.sub(r" *([&|,()]) *", r"\1", constraint.strip())
    if not re.fullmatch(r"[\w.=:+\-&|,()]*", constraint) or _MISPLACED.search(constraint):
        raise ValueError
    value, is_and = True, True
    outer: list[tuple[bool, bool]] = []
    for token in re.findall(r"[&|,()]|[^&|,()]+", constraint):
        if token in "&|,":
            is_and = token != "|"
        elif token == "(":
            outer.append((value, is_and))
            value, is_and = True, True
        else:
            if token == ")" and not outer:
                raise ValueError
            term, (value, is_and) = (value, outer.pop()) if token == ")" else (token in features, (value, is_and))
            value = value and term if is_and else value or term
    if outer:
        raise ValueError
    return value
