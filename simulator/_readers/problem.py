"""The graph model in JSON or YAML."""

from typing import Any

import soroush_cs as sc
from soroush_cs._config.files.jsons import parse_yaml_or_json
from soroush_cs._config.files.text import read_text
from soroush_cs._config.files.tree import MOST_BYTES, Node
from soroush_cs._support.checks import show

_SECTIONS = {"resources": "resource", "paths": "path", "demands": "demand"}


def read_problem(path: str) -> sc.Problem:
    """Read and check a problem. An error gives the line of the entry at fault."""
    text = read_text(path, MOST_BYTES)
    tree = parse_yaml_or_json(text)
    if not isinstance(tree.value, dict):
        raise tree.error("is no problem with resources, paths and demands; a table of jobs needs --gpus or --cluster")
    document = tree.document(list(_SECTIONS))
    entries = {section: document[section].mapping() for section in _SECTIONS}
    spec = {
        "resources": {name: node.number() for name, node in entries["resources"].items()},
        "paths": {name: [member.text() for member in node.items()] for name, node in entries["paths"].items()},
        "demands": {name: _demand(node) for name, node in entries["demands"].items()},
    }
    try:
        return sc.Problem.from_dict(spec)
    except sc.InputError as error:
        nodes = (
            (f"{kind} {show(name)}", node) for key, kind in _SECTIONS.items() for name, node in entries[key].items()
        )
        line = next((node.line for lead, node in nodes if str(error).startswith(lead)), None)
        raise text.error(str(error), line) from None


def _demand(node: Node) -> dict[str, Any]:
    return {
        key: {name: value.number() for name, value in field.mapping().items()}
        if key in ("paths", "uses")
        else field.number(positive=key == "weight")
        for key, field in node.fields(["paths"], ["request", "weight", "uses"]).items()
    }
