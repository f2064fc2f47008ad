"""Reading and writing files so that a crash, a full disk or a Windows reader cannot leave half of one."""

import hashlib
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from barrierdesk.errors import StoreError

_T = TypeVar("_T")
_WRITER_PATIENCE = 10.0  # seconds
_READER_PATIENCE = 0.1


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read(path: Path) -> bytes:
    """The whole file, which is closed at once so that a writer can replace it."""
    with explained("read", path):
        return _patiently(path.read_bytes, _READER_PATIENCE)


def write(path: Path, content: bytes, *, append: bool = False) -> None:
    """Returns once the bytes are on the disk."""
    with explained("write", path), path.open("ab" if append else "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        write(partial, content)
        move(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def move(source: Path, target: Path) -> None:
    with explained("write", target):
        _patiently(lambda: source.replace(target), _WRITER_PATIENCE)


@contextmanager
def explained(action: str, path: Path) -> Iterator[None]:
    """Turns an operating system's error into one that names the file and the cause."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"Cannot {action} {path}: {error.strerror or error}.") from error


def _patiently(attempt: Callable[[], _T], seconds: float) -> _T:
    """Windows denies access to a file for as long as another process is reading or replacing it."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return attempt()
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)
