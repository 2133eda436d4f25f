"""Kueue's objects as a tree of teams."""

import json

import pytest
import yaml

import soroush_cs as sc
from soroush_cs._config.teams.file import read_outline


def one(kind, name, quotas=None, namespace=None, **spec):
    """`quotas` are by flavor: a nominal quota, and any borrowing limit."""
    flavors = [
        {
            "name": flavor,
            "resources": [
                {"name": "cpu", "nominalQuota": "9"},
                {"name": "nvidia.com/gpu", **dict(zip(("nominalQuota", "borrowingLimit"), own, strict=False))},
            ],
        }
        for flavor, own in (quotas or {}).items()
    ]
    spec |= {"resourceGroups": [{"flavors": flavors}]} if flavors else {}
    return {
        "apiVersion": "kueue.x-k8s.io/v1beta2",
        "kind": kind,
        "metadata": {"name": name, "namespace": namespace},
        "spec": spec,
    }


OBJECTS = [
    one(
        "ClusterQueue",
        "vision",
        {"fast": ("4", "2"), "t4-spot": (2,)},
        cohortName="lab",
        fairSharing={"weight": "500m"},
    ),
    one("ClusterQueue", "speech", {"fast": ("1",)}, cohort="lab", fairSharing={"weight": "0"}),
    one(
        "ClusterQueue",
        "alone",
        {"t4-spot": ("3",)},
        namespaceSelector={"matchLabels": {"kubernetes.io/metadata.name": "ops"}},
    ),
    one("Cohort", "lab", {"fast": ("3", "1")}, parentName="all"),
    one("LocalQueue", "main", namespace="cv", clusterQueue="vision"),
    one("ResourceFlavor", "fast", nodeLabels={"nvidia.com/gpu.product": "A100"}),
]


@pytest.mark.parametrize(
    "form",
    [
        lambda items: yaml.safe_dump({"kind": "List", "items": items}),
        lambda items: json.dumps({"items": items}),
        yaml.safe_dump_all,
    ],
)
def test_a_cohorts_quota_is_on_top_of_its_childrens(write, form):
    entries = read_outline(str(write(form(OBJECTS)))).entries
    assert {
        name: (entry.parent, entry.settings.get("quota"), entry.settings.get("limit"))
        for name, entry in entries.items()
    } == {
        "all": (None, {"a100": 8, "t4": 2}, {"a100": 8, "t4": 2}),
        "lab": ("all", {"a100": 8, "t4": 2}, {"a100": 9}),
        "vision": ("lab", {"a100": 4, "t4": 2}, {"a100": 6}),
        "speech": ("lab", {"a100": 1}, {"t4": 0}),
        "alone": (None, {"t4": 3}, {"a100": 0, "t4": 3}),
        "cv": ("vision", None, None),
        "ops": ("alone", None, None),
    }
    assert [entries[name].settings["weight"] for name in ("vision", "speech", "lab")] == [0.5, 1e-6, 1]


def test_flavors_that_name_no_gpu_type_count_together_and_the_simulator_takes_the_file(write, cli):
    file = write(
        yaml.safe_dump_all(
            [
                one("ClusterQueue", "q", {"default": (2, 1), "a100": (1, 1)}, cohortName="c"),
                one("Cohort", "c", {"default": (9,)}),
            ]
        )
    )
    assert read_outline(str(file)).entries["q"].settings == {
        "weight": 1,
        "quota": 3,
        "limit": {"all": 5},
        "order": "fifo",
    }
    assert "name no GPU type" in cli("--jobs", 16, "--teams", file, "--gpus", "4:4:4").err


@pytest.mark.parametrize(
    ("objects", "words"),
    [
        ([one("ClusterQueue", "q", {"t4": ("many",)})], r"line \d+.*nominalQuota.*must be a quantity"),
        ([OBJECTS[0], one("Cohort", "lab", parentName="x"), one("Cohort", "x", parentName="lab")], "form a cycle"),
        ([OBJECTS[0], OBJECTS[0]], "given twice"),
        ([OBJECTS[3]], "has no ClusterQueue"),
        ([one("ClusterQueue", "q")], "quota of nvidia.com/gpu"),
    ],
)
def test_a_bad_file_is_refused(write, objects, words):
    with pytest.raises(sc.InputError, match=words):
        read_outline(str(write(yaml.safe_dump_all(objects))))
