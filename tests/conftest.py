"""Keeps every test away from the user's own store and settings, and on one thread."""

import csv
import ctypes
import functools
import gc
import os
import platform
import tempfile
from pathlib import Path

import pytest
from platformdirs import user_cache_path

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"  # before numpy or torch is imported
# The tests' homes are new each time, and the machine code would be compiled again in each.
os.environ.setdefault("NUMBA_CACHE_DIR", str(user_cache_path("barrierdesk", appauthor=False) / "compiled"))

SHARED_FOLDER = Path(os.environ.get("BARRIERDESK_SHARED") or Path(__file__).resolve().parents[2] / "shared")
REFERENCE_FOLDER = SHARED_FOLDER / "reference"
USER_FOLDERS = (
    *("HOME", "USERPROFILE", "APPDATA", "LOCALAPPDATA", "WIN_PD_OVERRIDE_APPDATA", "WIN_PD_OVERRIDE_LOCAL_APPDATA"),
    *("XDG_DATA_HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME"),
)
TRAINER_TESTS = Path(__file__).parent / "trainer"
FIRST_FOLDERS = ("trainer", "workbook", "addin", "tests")
"""They have the long files. A worker takes a file at a time, so the run should end on short ones."""
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_PERTURB = -1, -3, -6
mallopt = ctypes.CDLL(None).mallopt if platform.libc_ver()[0] == "glibc" else lambda option, value: None


def pytest_configure():
    # Freed memory is kept for the next array, which saves torch up to a third of its time in page faults.
    mallopt(M_MMAP_THRESHOLD, 32 << 20)
    mallopt(M_TRIM_THRESHOLD, 1 << 30)
    gc.set_threshold(50_000)  # with torch and every test loaded, the search for cycles is slow


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(FIRST_FOLDERS)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))


def pytest_collection_finish():
    gc.freeze()


def pytest_runtest_setup(item):
    """Fills new memory with the bytes of NaN, so a kernel that reads what it has not written fails each time.

    The trainer is spared: it reserves gigabytes for tables, of which a short run uses little.
    """
    mallopt(M_PERTURB, 0 if item.path.parent == TRAINER_TESTS else 256)


def isolate(patch, home):
    for variable in USER_FOLDERS:
        patch.setenv(variable, str(home))
    (home / "store").mkdir()
    patch.setenv("BARRIERDESK_STORE", str(home / "store"))


@pytest.fixture(scope="session", autouse=True)
def isolated_session(tmp_path_factory):
    """Covers fixtures of wider scope than a test, which are set up before `isolated_user`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPLCONFIGDIR", str(tmp_path_factory.getbasetemp() / "matplotlib"))
        patch.setenv("BARRIERDESK_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))
        isolate(patch, tmp_path_factory.mktemp("home"))
        yield


@pytest.fixture(scope="session", autouse=True)
def graphs_loaded_once():
    """Each test opens a new store, and loading the built-in graphs again would take longer than most tests do."""
    from barrierdesk.store import inference

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inference, "_loaded", functools.lru_cache(128)(inference._loaded))
        yield


@pytest.fixture(scope="session")
def homes(tmp_path_factory):
    return tmp_path_factory.mktemp("homes")


@pytest.fixture(autouse=True)
def isolated_user(homes, monkeypatch):
    """A fresh home folder, with the default store at `store` inside it."""
    home = Path(tempfile.mkdtemp(dir=homes))  # pytest's own numbering lists every earlier folder
    isolate(monkeypatch, home)
    return home


@pytest.fixture(scope="session")
def shared_folder():
    """Outside prices and quotes, which are not part of the project."""
    if not SHARED_FOLDER.is_dir():
        pytest.skip(f"{SHARED_FOLDER} is absent")
    return SHARED_FOLDER


@pytest.fixture(scope="session")
def reference_rows():
    """Reads a table of published prices as dictionaries of text. The tables are not part of the project."""

    def read(name):
        path = REFERENCE_FOLDER / f"{name.removesuffix('.csv')}.csv"
        if not path.is_file():
            pytest.skip(f"{path} is absent")
        with path.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    return read
