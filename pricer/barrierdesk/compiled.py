"""Compiles the inner loops, with numba. Import a module that uses this only when it is needed: numba is slow to load.

The machine code is kept in the user's cache folder, or in NUMBA_CACHE_DIR, and never beside the source. That may be
read-only, and on Windows numba's test of a read-only folder can take minutes.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered to fill vector lanes. Infinity and NaN keep their meanings: a far barrier is infinite.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from barrierdesk\b([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_SETTING_THE_FOLDER = threading.Lock()


class _Notice(event.Listener):
    """Tells someone at a terminal why they are waiting."""

    is_given = False

    def on_start(self, _: Any) -> None:
        if not self.is_given and sys.stderr is not None and sys.stderr.isatty():
            self.is_given = True
            print("Compiling a method for its first use. It can take a minute, and happens once.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        return


class _WithoutLinearAlgebra:
    """An import hook that hides scipy.linalg from the thread that made it."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def find_spec(self, name: str, *_: Any) -> None:
        if name == "scipy.linalg" and threading.get_ident() == self._thread:
            raise ModuleNotFoundError(name)


def _load_array_functions() -> None:
    """numba loads them at its first call, and imports scipy.linalg only to see whether np.convolve can use BLAS.

    That takes 0.2 s, and it does without if it fails. A kernel with a product of matrices asks again, and gets it.
    """
    hook = _WithoutLinearAlgebra()
    sys.meta_path = [hook, *sys.meta_path]  # a new list, since another thread may be partway through the old one
    try:
        with contextlib.suppress(ImportError):  # a numba that is laid out otherwise is only slower to start
            importlib.import_module("numba.np.arraymath")
    finally:
        sys.meta_path = [each for each in sys.meta_path if each is not hook]


event.register("numba:compile", _Notice())
_load_array_functions()


def compiled(function: Function) -> Function:
    """The machine code is kept on disk, and runs without Python's lock, so that threads can share a large call."""
    # A kernel's code holds the kernels and constants that it imports, but numba watches only the kernel's own file.
    # It names the code after the function, so a stamp in that name keeps apart the code of different sources.
    function.__qualname__ += "_" + _stamp(Path(function.__code__.co_filename))
    folder = os.environ.get("NUMBA_CACHE_DIR") or str(user_cache_path("barrierdesk", appauthor=False) / "compiled")
    with _SETTING_THE_FOLDER:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder  # type: ignore[attr-defined]
        try:
            return cast(
                Function, numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
            )
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]


def inner(function: Function) -> Function:
    """For a loop that only kernels call, and that makes no arrays. It is spared counting its references to theirs."""
    options: dict[str, Any] = {"_nrt": False, "fastmath": _FAST_MATH, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))


@functools.cache
def _stamp(file: Path) -> str:
    """A digest of a source file, and of each of the package's files that it imports at its top, however indirectly."""
    files, seen = [file], {file}
    digest = hashlib.sha256()
    for each in files:
        source, imports = _read(each)
        digest.update(source)
        files += [imported for imported in imports if imported not in seen]
        seen.update(imports)
    return digest.hexdigest()[:10]


@functools.cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's source, and the files that it imports from. A name that it imports may itself be a module."""
    source = file.read_bytes()
    imports = []
    for module, names in _IMPORT.findall(source.decode()):
        if own := _file_of(module):
            imports.append(own)
        else:
            inside = (_file_of(f"{module}.{name}") for name in re.findall(r"\w+", names))
            imports += [each or _PACKAGE.joinpath(*module.split("."), "__init__.py") for each in inside]
    return source, list(dict.fromkeys(imports))


@functools.cache
def _file_of(module: str) -> Path | None:
    """None for a package, or for a name in one."""
    file = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    return file if file.is_file() else None
