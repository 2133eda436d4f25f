"""The API server, through lightkube. Objects are plain dictionaries, so fields of any version can be read."""

import contextlib
import itertools
import os
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import httpx2
import lightkube
import yaml
from lightkube.generic_resource import create_global_resource, create_namespaced_resource
from lightkube.types import PatchType

from ... import InputError
from ..backend import BackendError
from .names import OURS

Object = dict[str, Any]
Resource = Any  # one of those below
_T = TypeVar("_T")

NODES = create_global_resource("", "v1", "Node", "nodes")
PODS = create_namespaced_resource("", "v1", "Pod", "pods")
EVENTS = create_namespaced_resource("", "v1", "Event", "events")
CONFIG_MAPS = create_namespaced_resource("", "v1", "ConfigMap", "configmaps")
JOBS = create_namespaced_resource("batch", "v1", "Job", "jobs")
BUDGETS = create_namespaced_resource("policy", "v1", "PodDisruptionBudget", "poddisruptionbudgets")
LEASES = create_namespaced_resource("coordination.k8s.io", "v1", "Lease", "leases")

_PAGE, _WATCH_S = 500, 300
_TRIES, _LONGEST_PAUSE_S = 4, 30.0
GONE, FORBIDDEN, _TOO_MANY, _INTERNAL = 410, 403, 429, 500


class KubeError(BackendError):
    """`code` is the HTTP status, if there was an answer."""

    def __init__(self, text: str, code: int | None = None) -> None:
        super().__init__(text)
        self.code = code

    @property
    def is_refusal(self) -> bool:
        """Whether it concerns only the object that was asked for."""
        return self.code is not None and self.code not in (401, _TOO_MANY) and self.code <= _INTERNAL


def read_config(file: str | None, context: str | None) -> lightkube.SingleConfig:
    """As kubectl finds it, or else that of the pod in which we run."""
    file = file or os.environ.get("KUBECONFIG", "").partition(os.pathsep)[0]
    try:
        found = (lightkube.KubeConfig.from_file(file) if file else lightkube.KubeConfig.from_env()).get(context)
    except (lightkube.ConfigError, OSError, yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file or 'the kubeconfig'}: cannot be used: {' '.join(str(error).split())}") from None
    assert found
    return found


class Api:
    """Any thread may use it. Every call raises `KubeError` if it fails, after some tries if that may pass.

    Attributes:
        before_write: It raises if we may not write now.
    """

    def __init__(self, config: lightkube.SingleConfig, timeout_s: float, transport: Any = None) -> None:
        try:
            timeout = httpx2.Timeout(timeout_s)
            self._client = lightkube.Client(config, timeout=timeout, field_manager=OURS, transport=transport)
        except (lightkube.ConfigError, OSError, AssertionError, ValueError, httpx2.InvalidURL) as error:
            raise InputError(f"the kubeconfig cannot be used: {error}") from None
        # Otherwise a watch whose connection has died in silence would wait for ever.
        self._client._client._watch_timeout.read = _WATCH_S + timeout_s  # noqa: SLF001
        self.namespace, self.cluster = str(self._client.namespace), str(config.context.cluster)
        self.before_write: Callable[[], None] = lambda: None
        self._quiet_until = 0.0

    def list(self, resource: Resource, read: Callable[[Object], _T]) -> tuple[list[_T], str]:
        """Those of all namespaces, and the version to watch from. Only a page of them is held at a time."""

        def call() -> tuple[list[_T], str]:
            listing = self._client.list(resource, chunk_size=_PAGE, **_everywhere(resource))
            return [read(one) for one in listing], listing.resourceVersion

        return self._tried(f"list {_plural(resource)}", call)

    def watch(self, resource: Resource, version: str) -> Iterator[tuple[str, Object]]:
        """Each change since, until that fails. The code is `GONE` if the version is too old."""
        with self._errors(f"watch {_plural(resource)}"):
            yield from self._client.watch(
                resource, resource_version=version, server_timeout=_WATCH_S, **_everywhere(resource)
            )

    def get(self, resource: Resource, name: str) -> Object | None:
        """In our own namespace. None if there is no such object."""
        return self._unless_outdated(f"get {_plural(resource)}", lambda: self._client.get(resource, name))

    def put(self, resource: Resource, content: Object) -> Object | None:
        """Replace it if it has a resourceVersion, and else create it. None if somebody else came first."""
        is_known = "resourceVersion" in content["metadata"]
        send = self._client.replace if is_known else self._client.create
        verb = "update" if is_known else "create"
        return self._write(f"{verb} {_plural(resource)}", lambda: send(resource(content)))

    def patch(self, resource: Resource, key: str, change: Object, is_strategic: bool = False) -> Object | None:
        """`key` is namespace/name. None if it is gone, or no longer has the version or uid that the change names."""
        (namespace, name), how = key.split("/"), PatchType.STRATEGIC if is_strategic else PatchType.MERGE
        return self._write(
            f"patch {_plural(resource)}",
            lambda: self._client.patch(resource, name, change, namespace=namespace, patch_type=how),
        )

    def _write(self, what: str, call: Callable[[], Object]) -> Object | None:
        return self._unless_outdated(what, lambda: (self.before_write(), call())[1])

    def _unless_outdated(self, what: str, call: Callable[[], Object]) -> Object | None:
        try:
            return self._tried(what, call)
        except KubeError as error:
            if error.code == 409 or (error.code == 404 and not what.startswith("create")):
                return None
            raise

    def _tried(self, what: str, call: Callable[[], _T]) -> _T:
        for tries in itertools.count(1):
            time.sleep(max(self._quiet_until - time.monotonic(), 0))
            try:
                with self._errors(what, tries):
                    return call()
            except KubeError as error:
                # An internal error may be etcd choosing a leader. A webhook that is down would only fail again.
                may_pass = error.code == _INTERNAL and "webhook" not in str(error)
                if not (may_pass or error.code == _TOO_MANY) or tries == _TRIES:
                    raise
            if may_pass:
                time.sleep(2.0 ** (tries - 2))
        raise AssertionError

    @contextlib.contextmanager
    def _errors(self, what: str, tries: int = 1) -> Iterator[None]:
        """After a 429 all threads keep quiet for as long as it asks, and at least twice as long with each try."""
        try:
            yield
        except httpx2.HTTPStatusError as error:
            status = error.status if isinstance(error, lightkube.ApiError) else None
            code = error.response.status_code if error.response else status and status.code
            if code == _TOO_MANY:
                asked = error.response.headers.get("Retry-After", "") if error.response else ""
                pause_s = max(float(asked) if asked.isdecimal() else 1, 2.0 ** (tries - 1))
                self._quiet_until = time.monotonic() + min(pause_s, _LONGEST_PAUSE_S)
            cause = " ".join(str(status.message if status else code).split())[:500]
            raise KubeError(f"the API server refuses to {what}: {cause}", code or None) from None
        except (httpx2.HTTPError, ssl.SSLError, lightkube.ConfigError, OSError, ValueError) as error:
            raise KubeError(f"cannot {what}: {error or type(error).__name__}") from None


def _plural(resource: Resource) -> str:
    info = lightkube.core.resource.api_info(resource)
    return "/".join(filter(None, [info.plural, info.action]))


def _everywhere(resource: Resource) -> dict[str, Any]:
    return {} if resource is NODES else {"namespace": lightkube.ALL_NS}
