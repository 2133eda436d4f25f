"""The ConfigMap with what jobs and teams are owed, and what was measured. All else is in each workload's mark."""

import base64
import binascii
import gzip
import zlib
from typing import Any

import msgspec

from ... import InputError
from ..._support.checks import show
from ..backend import Accounts, JobAccounts, Measurements, TeamAccounts
from ..mirror import check_measurements
from . import names
from .api import CONFIG_MAPS, Api, Object

VERSION = "1"
_KEY = "state.json.gz"
_MOST_BYTES, _MOST_UNPACKED = 900_000, 2**28  # A ConfigMap holds one MiB.


class State(msgspec.Struct, forbid_unknown_fields=True):
    """What is packed under its key."""

    job_accounts: JobAccounts = {}
    team_accounts: TeamAccounts = {}
    measurements: dict[str, Any] | None = None

    @property
    def accounts(self) -> Accounts:
        """In the scheduler's form."""
        return {"jobs": self.job_accounts, "teams": self.team_accounts}


class StateStore:
    """In our own namespace."""

    def __init__(self, api: Api) -> None:
        self._api, self._name = api, f"the ConfigMap {api.namespace}/{names.STATE}"
        self._known: Object | None = None

    def read(self) -> State:
        """Raises `InputError` if it is damaged or too new, and leaves it as it is."""
        self._known = found = self._api.get(CONFIG_MAPS, names.STATE)
        if not found or not (found.get("data") or found.get("binaryData")):
            return State()
        if (version := (found.get("data") or {}).get("version")) != VERSION:
            raise InputError(f"{self._name}: its version is {show(version)}, and this release reads version {VERSION}")
        try:
            packed = base64.b64decode((found.get("binaryData") or {}).get(_KEY, ""))
            state = msgspec.json.decode(zlib.decompressobj(31).decompress(packed, _MOST_UNPACKED), type=State)
            check_measurements(state.measurements)
        except (binascii.Error, zlib.error, msgspec.DecodeError, InputError) as error:
            raise InputError(f"{self._name} is damaged: {error}. To begin afresh, delete it") from None
        return state

    def write(self, accounts: Accounts, measurements: Measurements) -> str | None:
        """Return what did not fit, if anything. A write that another has come before is left for the next time."""
        jobs, kinds, lack = list(accounts["jobs"].items()), list(measurements["kinds"]) if measurements else [], None
        while True:
            state = State(dict(jobs), accounts["teams"], measurements and measurements | {"kinds": kinds})
            if len(packed := gzip.compress(msgspec.json.encode(state), 1, mtime=0)) <= _MOST_BYTES or not (
                jobs or kinds
            ):
                break
            jobs, kinds = jobs[: len(jobs) * 3 // 4], kinds[(len(kinds) + 3) // 4 :]
            lack = f"{self._name} has no room for the accounts of the newest jobs, or the speeds of the oldest kinds"
        content = {"data": {"version": VERSION}, "binaryData": {_KEY: base64.b64encode(packed).decode()}}
        meta = self._known["metadata"] if self._known else {"name": names.STATE}
        self._known = self._api.put(CONFIG_MAPS, {"metadata": meta} | content) or self._api.get(
            CONFIG_MAPS, names.STATE
        )
        return lack
