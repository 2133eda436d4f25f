"""Kubernetes as the controller's `Backend`."""

import collections
import contextlib
import functools
import time
from collections.abc import Callable, Iterator, Mapping

from ..backend import Accounts, Cluster, GiveUp, Measurements, Phase, Snapshot, Where
from ..handover import Handover
from ..mirror import Mirror, Sharing
from . import names
from .api import Api, KubeError
from .cache import Cache
from .changes import Changes
from .events import Events
from .release import let_go
from .room import Room
from .runs import Runs
from .snapshot import KubeEntry
from .state import StateStore
from .view import View
from .workloads import HELD, Workload

_SHORTEST_PAUSE_S = 0.05  # So that changes which come together are seen together.
_RETRY_S, _BETWEEN_EVENTS_S = 1.0, 2.0


class KubeBackend:
    """The `cache` must be watching. Without a `store` it is a dry run, which only logs what it would do.

    Args:
        check_lease: It raises if we may not act now.
        to_start_s: For a pod that is bound to its node, as while its image is pulled.
    """

    def __init__(
        self,
        api: Api,
        cache: Cache,
        sharing: Sharing,
        store: StateStore | None,
        check_lease: Callable[[], None],
        most_changes: int,
        to_start_s: float,
        log: Callable[[str], None],
    ) -> None:
        self._cache, self._store, self._check_lease, self._most_changes = cache, store, check_lease, most_changes
        self.view, self._changes, self._log = View(cache, sharing), Changes(api, cache, not store, log), log
        self._events = Events(api, log) if store else None
        self._runs = Runs(self.view, self._changes, to_start_s, self._tell_of_stop)
        self._unsaved: tuple[Accounts, Measurements] | None = None
        self._is_saved, self._logged = False, set[str]()
        self._poll_began = self._told_at = 0.0

    @property
    def changes_left(self) -> int:
        return self._changes.left

    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))

    def wait_for_news(self, seconds: float) -> bool:
        """It rests for at least as long as the poll took, so that a busy cluster does not keep a core busy."""
        now = self.now()
        until = min(now + seconds, self._runs.next_timeout)
        self.sleep(min(max(now - self._poll_began, _SHORTEST_PAUSE_S), seconds))
        return self._cache.news.wait(max(until - self.now(), 0)) or until < now + seconds

    def begin_round(self) -> None:
        self._changes.left, self._is_saved = self._most_changes, False

    def read_cluster(self) -> Cluster:
        self._check_lease()
        self._cache.news.clear()
        self._poll_began = self.now()
        for key, cause in (pair for store in self._cache.stores for pair in list(store.unreadable.items())):
            self._log_once(f"{key} cannot be read, and is not counted: {cause}")
        return self.view.read_cluster(self._poll_began)

    def read_jobs(self, mirror: Mirror, backed_off: Mapping[tuple[str, Phase], str]) -> Snapshot:
        return self.view.read_jobs(mirror, backed_off)

    def keep_accounts(self, accounts: Accounts, measurements: Measurements) -> None:
        """They are written once a round."""
        self._unsaved = accounts, measurements
        if not self._is_saved:
            self._is_saved = True
            self._save()

    def close(self) -> None:
        """Write what is not yet written, if that can be done."""
        with contextlib.suppress(KubeError):
            self._save()
        if self._events:
            self._events.flush(2)

    def _save(self) -> None:
        try:
            lack = self._store.write(*self._unsaved) if self._store and self._unsaved else None
        except KubeError as error:
            if not error.is_refusal:
                raise
            lack = f"what jobs are owed is not stored: {error}"
        if lack:
            self._log_once(lack)

    def _log_once(self, line: str) -> None:
        if line not in self._logged:
            self._logged.add(line)
            self._log(line)

    def prepare_starts(self, handover: Handover, give_up: GiveUp) -> set[str]:
        """A workload is resumed only when its GPUs are idle, so none is ever unready for them."""
        view, entries = self.view, self.view.snapshot.entries
        room = functools.cache(lambda: Room(view))
        self._runs.begin_poll()
        for one in view.objects.workloads.values():
            if one.ended is None and (one.is_marked or not one.is_suspended or one.gates):
                with self._refusals(one, give_up):
                    self._see_to(one, entries.get(one.key), room, give_up)
        for job_id, seat in list(handover.coming.items()):
            entry = entries.get(job_id)
            if entry and entry.workload and entry.is_ours and self._is_ready(entry, entry.workload, handover):
                with self._refusals(entry.workload, give_up):
                    self._start(entry.workload, seat, room())
        if self._events and view.now >= self._told_at + _BETWEEN_EVENTS_S:
            self._told_at = view.now
            self._events.of_waits(entries, view.mirror, view.now)
        return set()

    def _see_to(self, one: Workload, entry: KubeEntry | None, room: Callable[[], Room], give_up: GiveUp) -> None:
        """Follow what its user and its own controller have done."""
        mark, changes, now = one.mark, self._changes, self.view.now
        if not one.opts_in or one.is_anothers:
            pods = [pod for pod in self.view.objects.pods.values() if pod.owner == one.uid and not pod.is_over]
            let_go(changes, one, pods, resumes=False)
        elif not entry or (one.is_marked and not mark and one.why_not):
            return
        elif one.is_suspended:
            if mark and mark.is_out:
                changes.hold(one, now)
            elif mark and one.is_settled:
                changes.cleared(one)
        elif mark and mark.is_out:
            self._runs.see_to(entry, one, room, give_up)
        elif names.GATE in one.gates:  # None of its pods can have started.
            changes.suspend(one, "its user has resumed it, and it waits for its turn", now)
        elif not mark or mark.phase != HELD:
            changes.hold(one, now)

    def _is_ready(self, entry: KubeEntry, one: Workload, handover: Handover) -> bool:
        """Under a limit, it also waits until those that make room in that have gone."""
        if entry.pods or not (one.is_suspended and one.is_settled):
            return False
        teams, entries = self.view.teams, self.view.snapshot.entries
        if not teams.has_limit(entry.team):
            return True
        going = (e for key, e in entries.items() if e.phase is Phase.STOPPING or key in handover.leaving)
        return not any(teams.share_a_limit(entry.team, other.team) for other in going)

    def _start(self, one: Workload, seat: Where, room: Room) -> None:
        site, each = self.view.site, one.ask.gpu_count
        nodes = [site.nodes[at].key for at, count in collections.Counter(seat).items() for _ in range(count // each)]
        gpu_type = site.servers[seat[0]].gpu_type
        if (room.fits(one.ask, nodes) or not self._store) and self._changes.resume(one, nodes, gpu_type, self.view.now):
            room.take(one.ask, nodes)
            if self._events:
                self._events.of_start(one, gpu_type)

    @contextlib.contextmanager
    def _refusals(self, one: Workload, give_up: GiveUp) -> Iterator[None]:
        """A change that is refused, as by an admission webhook, costs only its workload."""
        try:
            yield
        except KubeError as error:
            if not error.is_refusal:
                raise
            self._log_once(f"job {one.key}: {error}")
            give_up(one.key, Phase.WAITING, str(error))

    def prepare_swap(self, handover: Handover, give_up: GiveUp) -> bool:
        return True

    def stop(self, reasons: Mapping[str, str]) -> Iterator[tuple[str, str | None]]:
        """One that has changed since we read it is left for the next poll, as is one whose budget has just run out."""
        for job_id, why in reasons.items():
            entry, budgets = self.view.snapshot.entries[job_id], self.view.budgets
            try:
                if (
                    entry.workload
                    and not budgets.in_the_way(entry.pods)
                    and self._changes.suspend(entry.workload, why, self.now())
                ):
                    budgets.spend(entry.pods)
                    self._tell_of_stop(entry.workload, "it is the turn of another job" if "turn of" in why else why)
                    yield job_id, None
            except KubeError as error:
                if not error.is_refusal:
                    raise
                yield job_id, str(error)

    def _tell_of_stop(self, one: Workload, why: str) -> None:
        if self._events:
            self._events.of_stop(one, why)

    def recover(self, until: float) -> bool:
        """No change is ever half made. Go on as soon as the cache is up to date again."""
        while self.now() + _RETRY_S < until:
            self.sleep(_RETRY_S)
            with contextlib.suppress(KubeError):
                self._check_lease()
                if not self._cache.failure:
                    return True
        return False
