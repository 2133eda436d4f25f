"""A copy of the cluster's objects, which watches keep up to date."""

import collections
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import msgspec

from .api import BUDGETS, FORBIDDEN, GONE, NODES, PODS, Api, KubeError, Object, Resource
from .jobs import Jobs
from .records import Budget, Node, Pod, Record, identity, read_budget, read_node, read_pod
from .workloads import Kind, Workload

KINDS: tuple[Kind, ...] = (Jobs(),)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 8.0
_R = TypeVar("_R", bound=Record)


class Store(Generic[_R]):
    """The objects of one resource.

    Attributes:
        failure: Why they may be out of date.
        gone: The last of those that were deleted.
        unreadable: The keys of those that we could not read, with the cause.
    """

    def __init__(
        self, api: Api, resource: Resource, read: Callable[[Object], _R | None], news: threading.Event
    ) -> None:
        self._api, self._resource, self._read, self._news = api, resource, read, news
        self._records: dict[str, _R] = {}
        self._version, self._lock = "", threading.Lock()
        self.failure: KubeError | None = None
        self.gone = collections.deque[_R](maxlen=10_000)
        self.unreadable: dict[str, str] = {}

    def records(self) -> dict[str, _R]:
        """By key, as they are now."""
        with self._lock:
            return dict(self._records)

    def list(self) -> None:
        """Read them all."""
        found, self._version = self._api.list(self._resource, self._record_of)
        with self._lock:
            old, self._records = self._records, {}
            for record in filter(None, found):
                known = old.pop(record.key, None)
                self._records[record.key] = known if known and _is_newer(known, record) else record
            self.gone.extend(old.values())
        self.failure = None
        self._news.set()

    def watch(self, stopped: threading.Event) -> None:
        """Until then. After any failure, they are listed again."""
        pause_s = _FIRST_PAUSE_S
        while not stopped.is_set():
            try:
                if self.failure or not self._version:
                    self.list()
                for event, one in self._api.watch(self._resource, self._version):
                    if stopped.is_set():
                        return
                    self._note(one, event == "DELETED", is_ours=False)
                    pause_s = _FIRST_PAUSE_S
            except KubeError as error:
                self.failure, self._version = None if error.code == GONE else error, ""
                self._news.set()
                stopped.wait(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def note_write(self, one: Object) -> _R | None:
        """The answer to a change of ours, which the watch may bring only later."""
        return self._note(one, False, is_ours=True)

    def _note(self, one: Object, is_deleted: bool, is_ours: bool) -> _R | None:
        key, record = identity(one)[0], self._record_of(one)
        with self._lock:
            known = self._records.get(key)
            if record and not is_deleted and (_is_newer(known, record) if known else is_ours):
                return record
            if record and not is_deleted:
                self._records[key] = record
            elif self._records.pop(key, None) and record:
                self.gone.append(record)
        is_same = (
            known and record and not is_deleted and msgspec.structs.replace(record, version=known.version) == known
        )
        if (either := record or known) and not is_same and not (isinstance(either, Pod) and not either.ask.gpus):
            self._news.set()
        return record

    def _record_of(self, one: Object) -> _R | None:
        try:
            return self._read(one)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            self.unreadable[identity(one)[0]] = repr(error)
            return None


def _is_newer(record: Record, other: Record) -> bool:
    """The versions of one resource are numbers that grow."""
    return record.uid == other.uid and (len(record.version), record.version) > (len(other.version), other.version)


@dataclass(frozen=True)
class Objects:
    """By key, at one moment."""

    nodes: dict[str, Node]
    pods: dict[str, Pod]
    budgets: dict[str, Budget]
    workloads: dict[str, Workload]


class Cache:
    """`news` is set whenever something changes that may concern GPUs."""

    def __init__(self, api: Api) -> None:
        self.news, self._stopped = threading.Event(), threading.Event()
        self.nodes, self.pods = Store(api, NODES, read_node, self.news), Store(api, PODS, read_pod, self.news)
        self.budgets = Store(api, BUDGETS, read_budget, self.news)
        self.workloads = {kind: Store(api, kind.resource, kind.read, self.news) for kind in KINDS}
        self.stores: list[Store[Any]] = [self.nodes, self.budgets, *self.workloads.values(), self.pods]

    def list(self, needs_budgets: bool = True) -> None:
        """Read everything once."""
        for store in self.stores:
            try:
                store.list()
            except KubeError as error:
                if needs_budgets or store is not self.budgets or error.code != FORBIDDEN:
                    raise

    def watch(self) -> None:
        """From now until `stop`."""
        for store in self.stores:
            threading.Thread(target=store.watch, args=(self._stopped,), daemon=True).start()

    def stop(self) -> None:
        """Each watch ends at its next event."""
        self._stopped.set()

    @property
    def failure(self) -> KubeError | None:
        """Why something may be out of date."""
        return next(filter(None, (store.failure for store in self.stores)), None)

    def objects(self) -> Objects:
        """Raises the `failure`, if there is one."""
        if failure := self.failure:
            raise KubeError(str(failure), failure.code)
        workloads = {key: one for store in self.workloads.values() for key, one in store.records().items()}
        return Objects(self.nodes.records(), self.pods.records(), self.budgets.records(), workloads)
