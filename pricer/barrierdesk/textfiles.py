"""Decoding the text files that people save, whatever Windows or Excel made of them."""

import codecs
import locale
import sys
from pathlib import Path

from barrierdesk.errors import BarrierDeskError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 1 << 20


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """A user's file as text, with no byte-order mark and with every line ending as a line feed."""
    try:
        encoding = encoding or detect_encoding(Path(path))
        return Path(path).read_text(encoding=encoding).lstrip("\ufeff")
    except OSError as error:
        raise BarrierDeskError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeError as error:
        raise BarrierDeskError(f"{path} is not {encoding} text. Save it as UTF-8.") from error


def detect_encoding(path: Path) -> str:
    """What a byte-order mark says; else UTF-16 or UTF-8 if the bytes are that; else the Windows code page."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    code_page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    return next((encoding for encoding in ("utf-8", code_page) if _decodes(path, encoding)), "latin-1")


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="") as file:
            while file.read(_BLOCK):
                pass
    except UnicodeError:
        return False
    return True
