"""The cache of machine code, and the sharing of a call between threads."""

import contextvars
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import barrierdesk
from barrierdesk.errors import BarrierDeskError
from barrierdesk.threads import THREADS_VARIABLE, blocks, in_threads, one_thread

KERNEL = "from barrierdesk.compiled import compiled\nfrom barrierdesk.{} import {}\n@compiled\ndef {}(): return {}\n"


def test_machine_code_is_kept_outside_the_package_and_follows_a_change_in_another_file(tmp_path):
    package = tmp_path / "Program Files (x86)" / "é" / "barrierdesk"
    package.mkdir(parents=True)
    shutil.copy(Path(barrierdesk.__file__).with_name("compiled.py"), package)
    (package / "__init__.py").touch()
    (package / "inner.py").write_text(KERNEL.format("constants", "SIZE", "inner", "SIZE"))
    (package / "outer.py").write_text(KERNEL.format("inner", "inner", "outer", "inner() + 1"))
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def value_and_cache_hits(size):
        (package / "constants.py").write_text(f"SIZE = {size}")
        program = "from barrierdesk.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", program], env=environment, text=True).split()

    assert [value_and_cache_hits(size) for size in (1, 1, 5)] == [["2", "0"], ["2", "1"], ["6", "0"]]
    assert not (package / "__pycache__").exists()


def test_items_run_at_once_and_come_back_in_order_with_the_callers_context(monkeypatch):
    monkeypatch.setenv(THREADS_VARIABLE, "2")
    both = threading.Barrier(2, timeout=30)
    offset = contextvars.ContextVar("offset")
    offset.set(10)

    def work(rows):
        both.wait()
        assert in_threads(lambda _: threading.get_ident(), range(2)) == 2 * [threading.get_ident()]
        both.wait()
        return rows.stop + offset.get()

    assert in_threads(work, blocks(7, 2)) == [12, 14, 16, 17]
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda item: 1 / item, [1, 0, 2])


def test_a_core_that_falls_idle_joins_a_call_within_an_item(monkeypatch):
    monkeypatch.setenv(THREADS_VARIABLE, "2")
    threads = set()

    def note_the_thread(_):
        threads.add(threading.get_ident())
        time.sleep(0.01 * (len(threads) < 2))

    in_threads(lambda count: in_threads(note_the_thread, range(count)), [1000, 0])
    assert len(threads) == 2


def test_one_thread_can_be_asked_for(monkeypatch):
    with one_thread():
        assert set(in_threads(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}
    monkeypatch.setenv(THREADS_VARIABLE, "1")
    assert set(in_threads(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}
    monkeypatch.setenv(THREADS_VARIABLE, "all")
    with pytest.raises(BarrierDeskError, match="BARRIERDESK_THREADS is 'all'"):
        in_threads(abs, range(4))


def test_compiling_ahead_reaches_the_flat_kernels_and_the_fit():
    program = """
from barrierdesk.precompile import compile_ahead
compile_ahead()
from barrierdesk.market import forward_steps, least_squares
from barrierdesk.methods.black_scholes import kernels
for kernel in (kernels.by_formula, kernels.by_quadrature, forward_steps.advance, least_squares.solve):
    assert kernel.overloads, kernel
"""
    subprocess.run([sys.executable, "-c", program], check=True)
