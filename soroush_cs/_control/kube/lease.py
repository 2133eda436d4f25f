"""Chooses the one replica that acts, by a Lease. Only this host's own clock counts, so clocks may differ."""

import contextlib
import datetime
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator

from . import names
from .api import LEASES, Api, KubeError, Object

DURATION_S = 12  # Another replica takes over once the Lease has not changed for so long.
_TO_ACT_S = 8.0  # after a renewal was sent. The rest is a margin for writes that are on their way
_RENEW_S, _LOOK_S = 2.0, 0.5
TIMEOUT_S = 3.0  # for its own calls


class LeadershipLost(Exception):
    """Another replica has taken over, so all that this one knows is out of date."""


class Lease:
    """It needs an `Api` of its own, which other calls cannot hold up."""

    def __init__(self, api: Api) -> None:
        self._api, self._identity = api, f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        self._seen: Object | None = None
        self._seen_at = self._renewed_at = -float("inf")
        self._is_lost = False

    @property
    def holder(self) -> str:
        """As last seen. It is empty if there is none."""
        return str(self._seen["spec"].get("holderIdentity") or "") if self._seen else ""

    def check(self) -> None:
        """Raises unless we may act now."""
        if self._is_lost:
            raise LeadershipLost(f"{self.holder or 'another process'} has taken the Lease")
        if time.monotonic() > self._renewed_at + _TO_ACT_S:
            raise KubeError("our Lease could not be renewed, so we change nothing")

    def may_write(self) -> None:
        """As `check`, for any thread."""
        try:
            self.check()
        except LeadershipLost:
            raise KubeError("another replica has taken over") from None

    def acquire(self, patience_s: float, log: Callable[[str], None]) -> bool:
        """Return False if another still holds it after so long. Raises `KubeError` if it may not be used."""
        until, said = time.monotonic() + patience_s, ""
        while True:
            try:
                if self._try_to_hold(may_take=True):
                    self._is_lost = False
                    return True
                text = f"standing by, while {self.holder} holds the Lease"
            except KubeError as error:
                if error.is_refusal and error.code and error.code < 500:
                    raise
                text = f"standing by: {error}"
            if text != said:
                log(said := text)
            if time.monotonic() > until:
                return False
            time.sleep(_LOOK_S)

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Once it is acquired. On leaving it is given up, so that another replica can take over at once."""
        stopped = threading.Event()
        keeper = threading.Thread(target=self._keep, args=(stopped,), daemon=True)
        keeper.start()
        try:
            yield
        finally:
            stopped.set()
            keeper.join(2 * TIMEOUT_S)
            self._renewed_at = -float("inf")
            with contextlib.suppress(KubeError):
                if self._seen and self.holder == self._identity:
                    self._api.put(LEASES, self._seen | {"spec": self._seen["spec"] | {"holderIdentity": ""}})

    def _keep(self, stopped: threading.Event) -> None:
        while not (self._is_lost or stopped.wait(_RENEW_S)):
            with contextlib.suppress(KubeError):
                self._is_lost = not self._try_to_hold(may_take=False) and self.holder != self._identity

    def _try_to_hold(self, may_take: bool) -> bool:
        found, now = self._api.get(LEASES, names.OURS), time.monotonic()
        if found is not None:
            found = {**found, "spec": found.get("spec") or {}}
        if not (found and self._seen and found["spec"] == self._seen["spec"]):
            self._seen_at = now
        self._seen, spec = found, found["spec"] if found else {}
        is_ours = self.holder == self._identity
        is_free = not self.holder or now >= self._seen_at + spec.get("leaseDurationSeconds", DURATION_S)
        if not (is_ours or (may_take and is_free)):
            return False
        stamp = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        spec = spec | {"holderIdentity": self._identity, "leaseDurationSeconds": DURATION_S, "renewTime": stamp}
        spec |= {} if is_ours else {"acquireTime": stamp, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        if answer := self._api.put(LEASES, (found or {"metadata": {"name": names.OURS}}) | {"spec": spec}):
            self._seen, self._renewed_at = dict(answer), now
        return answer is not None
