"""An API server in this process, with no controllers behind it, so that only our own part is timed."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

from soroush_cs._control.kube.api import Api, Object, Resource


def merged(old: Any, change: Any) -> Any:
    """As by a merge patch."""
    if not isinstance(change, dict):
        return change
    new = {
        **(old if isinstance(old, dict) else {}),
        **{key: merged((old or {}).get(key), one) for key, one in change.items()},
    }
    return {key: value for key, value in new.items() if value is not None}


class RecordedApi(Api):
    """It has these objects, and takes every change."""

    def __init__(self, objects: Iterable[Object]) -> None:
        self.namespace = self.cluster = "test"
        self.writes, self._versions = 0, map(str, itertools.count(1))
        self.objects: dict[str, dict[str, Object]] = {}
        for one in objects:
            self.add(one)

    def add(self, one: Object) -> Object:
        """In place of any of that kind and name."""
        meta = one["metadata"]
        key = "/".join(filter(None, [meta.get("namespace"), meta.get("name")]))
        one = one | {"metadata": {"uid": f"uid-{key}", **meta, "resourceVersion": next(self._versions)}}
        self.objects.setdefault(one["kind"], {})[key] = one
        return one

    def list(self, resource: Resource, read: Callable[[Object], Any]) -> tuple[list[Any], str]:
        return [read(one) for one in self.objects.get(resource.__name__, {}).values()], "1"

    def get(self, resource: Resource, name: str) -> Object | None:
        return self.objects.get(resource.__name__, {}).get(name)

    def put(self, resource: Resource, content: Object) -> Object | None:
        return self.add(content | {"kind": resource.__name__})

    def patch(self, resource: Resource, key: str, change: Object, is_strategic: bool = False) -> Object | None:
        self.writes += 1
        return self.add(merged(self.objects[resource.__name__.removesuffix("Status")][key], change))
