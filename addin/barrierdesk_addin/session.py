"""The model versions that this Excel prices with. They change only when the trader asks."""

import json

from barrierdesk.store import Snapshot, Store, open_store
from barrierdesk_addin.settings import STORE, path_setting


def user_store() -> Store:
    return open_store(path_setting(STORE))


class Session:
    def __init__(self) -> None:
        self._held: Snapshot | None = None

    def snapshot(self) -> Snapshot:
        return self._held or self.refresh()

    def refresh(self) -> Snapshot:
        self._held = user_store().refresh()
        return self._held

    def hold(self, snapshot: Snapshot | None) -> None:
        self._held = snapshot

    def attach(self, pins: str) -> str:
        """Takes over the versions that a dead server held, and gives the ones in use for Excel to keep."""
        if pins and not self._held:
            self._held = user_store().snapshot_of(json.loads(pins))
        return json.dumps(self.snapshot().pins())

    def waiting(self) -> dict[str, str]:
        """For each model that has moved on in the store, the version that Refresh would bring."""
        held = self.snapshot()
        return held.store.refresh().changed_since(held)

    def faults(self) -> list[str]:
        held = self.snapshot()
        return list(dict.fromkeys(fault for model in held.models() for fault in held.warnings(model)))


SESSION = Session()
