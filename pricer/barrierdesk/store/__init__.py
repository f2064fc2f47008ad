"""The model store: immutable versions, a pointer to the current one and a history. `docs/store.md` gives the format."""

from barrierdesk.store.card import Card
from barrierdesk.store.snapshot import Snapshot
from barrierdesk.store.store import Store, open_store
from barrierdesk.store.version import Version

__all__ = ["Card", "Snapshot", "Store", "Version", "open_store"]
