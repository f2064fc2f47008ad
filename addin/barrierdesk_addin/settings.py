"""The user's settings, in the file that xlwings' VBA reads: one "NAME","value" pair a line."""

import csv
import io
import locale
import os
import sys
from pathlib import Path

from barrierdesk.errors import BarrierDeskError

INTERPRETER = "INTERPRETER_WIN"
TRAINER = "TRAINER_PYTHON"
STORE = "STORE"


def user_folder() -> Path:
    return Path(os.environ.get("USERPROFILE") or Path.home()) / ".barrierdesk"


def settings_path() -> Path:
    return user_folder() / "barrierdesk.conf"


def read_settings() -> dict[str, str]:
    try:
        content = settings_path().read_bytes()
    except FileNotFoundError:
        return {}
    try:
        text = content.decode("utf-8-sig")  # as Notepad saves it
    except UnicodeDecodeError:
        text = content.decode(locale.getencoding(), errors="replace")
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return {row[0].strip().upper(): row[1].strip() for row in rows if len(row) >= 2}


def encode_settings(settings: dict[str, str]) -> bytes:
    """In the system's code page, which is all that VBA reads."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(settings.items())
    try:
        return text.getvalue().encode(locale.getencoding())
    except UnicodeEncodeError as error:
        raise BarrierDeskError(
            f"A path in the settings has the letter {error.object[error.start]!r}, which Excel's VBA cannot read "
            f"in this system's code page ({error.encoding}). Use a folder whose path lacks it."
        ) from None


def path_setting(name: str) -> Path | None:
    value = read_settings().get(name)
    return Path(os.path.expandvars(value)) if value else None


def trainer_python() -> Path:
    return path_setting(TRAINER) or Path(sys.executable)
