"""A model's append-only history: who did what and when, one JSON object a line."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from barrierdesk.store import files
from barrierdesk.store.card import Record
from barrierdesk.store.pointer import Names

MOVES = ("promoted", "forced", "rolled back")
"""The actions that move the pointer. `interrupted` withdraws the move before it, and `published` moves nothing."""


class Event(Record):
    when: datetime
    who: str
    action: str
    version: str
    """The version that was published or became current."""
    previous: str | None = None
    """The version that was current until then."""
    reason: str = ""
    card_sha256: str | None = None
    pointer_before: Names = ()
    pointer_after: Names = ()


def read_history(path: Path) -> list[Event]:
    """Oldest first. A line that a crash or a full disk cut short is passed over."""
    events = []
    for line in files.read(path).splitlines() if path.exists() else []:
        with suppress(ValidationError):
            events.append(Event.model_validate_json(line))
    return events


def append_event(path: Path, event: Event) -> None:
    cut_short = path.exists() and files.read(path)[-1:] not in (b"", b"\n")
    files.write(path, b"\n" * cut_short + event.model_dump_json(exclude_defaults=True).encode() + b"\n", append=True)


def moves(events: Sequence[Event]) -> list[Event]:
    """The moves of the pointer that were not withdrawn."""
    made: list[Event] = []
    for event in events:
        if event.action in MOVES:
            made.append(event)
        elif event.action == "interrupted":
            del made[-1:]
    return made


def promotions_in_force(events: Sequence[Event]) -> list[Event]:
    """The promotions that have not been rolled back. A rollback undoes the last of them."""
    standing: list[Event] = []
    for event in moves(events):
        if event.action == "rolled back":
            del standing[-1:]
        else:
            standing.append(event)
    return standing


def recorded_pointer(path: Path) -> Names:
    """What the history says that the pointer holds."""
    made = moves(read_history(path))
    return made[-1].pointer_after if made else ()
