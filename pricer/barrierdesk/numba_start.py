"""Spares a new process the import of scipy.linalg, which would be a seventh of its wait for a first price."""

import contextlib
import importlib
import sys
import threading
from typing import Any


class _WithoutLinearAlgebra:
    """An import hook that hides scipy.linalg from the thread that made it."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def find_spec(self, name: str, *_: Any) -> None:
        if name == "scipy.linalg" and threading.get_ident() == self._thread:
            raise ModuleNotFoundError(name)


def load_array_functions() -> None:
    """numba loads them at its first call, and imports scipy.linalg only to see whether np.convolve can use BLAS.

    It does without if that fails. A kernel with a product of matrices asks again, and gets it.
    """
    hook = _WithoutLinearAlgebra()
    sys.meta_path = [hook, *sys.meta_path]  # a new list, since another thread may be partway through the old one
    try:
        with contextlib.suppress(ImportError):  # a numba that is laid out otherwise is only slower to start
            importlib.import_module("numba.np.arraymath")
    finally:
        sys.meta_path = [each for each in sys.meta_path if each is not hook]
