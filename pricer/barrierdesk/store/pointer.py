"""The `current` file: the current version on its first line, then those that price what it does not cover."""

from pathlib import Path

from barrierdesk.errors import StoreError
from barrierdesk.store import files
from barrierdesk.store.layout import is_version_name

Names = tuple[str, ...]
_FOLLOW_BUILT_IN = "built-in"  # spelt out, so that an emptied file is seen as damage


def read_pointer(path: Path) -> Names:
    """No names means that the built-in version is current."""
    names = files.read(path).decode("utf-8-sig", errors="replace").split()
    if names == [_FOLLOW_BUILT_IN]:
        return ()
    if not names or not all(map(is_version_name, names)):
        raise StoreError(f"{path} should name a version, but holds {' '.join(names)[:40]!r}.")
    return tuple(names)


def write_pointer(path: Path, names: Names) -> None:
    files.write_atomically(path, "".join(f"{name}\n" for name in names or [_FOLLOW_BUILT_IN]).encode())
