"""A store's own rules, in `settings.json`."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from barrierdesk.errors import StoreError
from barrierdesk.store import files
from barrierdesk.store.card import first_fault

_FILE = "settings.json"


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)  # a misspelt rule must not pass for no rule

    require_approval: bool = False
    """Whether a version that passes the gate waits for `barrierdesk models promote`."""
    changed: tuple[str, ...] = ()
    """Who changed these settings, and when."""


def read_settings(root: Path) -> Settings:
    path = root / _FILE
    if not path.exists():
        return Settings()
    try:
        return Settings.model_validate_json(files.read(path).decode("utf-8-sig", errors="replace"))
    except ValidationError as error:
        raise StoreError(f"{path} is broken ({first_fault(error)}). Mend it, or delete it.") from error


def write_settings(root: Path, settings: Settings) -> None:
    files.write_atomically(root / _FILE, settings.model_dump_json(indent=1).encode() + b"\n")
