"""Shares a large call between the processor's cores. The compiled kernels run without Python's lock."""

from __future__ import annotations

import contextlib
import contextvars
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from barrierdesk.errors import BarrierDeskError

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_VARIABLE = "BARRIERDESK_THREADS"
_ITEMS_A_THREAD = 8  # in a round
_ALONE = contextvars.ContextVar("one_thread", default=False)
_CORES: contextvars.ContextVar[_Cores | None] = contextvars.ContextVar("cores", default=None)


class _Cores:
    """Counts those that one call, with all the calls within it, is leaving idle."""

    def __init__(self, idle: int) -> None:
        self._idle, self._lock = idle, threading.Lock()

    def claim(self) -> bool:
        with self._lock:
            is_free = self._idle > 0
            self._idle -= is_free
        return is_free

    def add(self, count: int) -> None:
        with self._lock:
            self._idle += count


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`[function(item) for item in items]`, on every core. An item should be a millisecond's work or more.

    Cut the work into items without regard to the number of threads, and no result can depend on that number.
    Each item sees the caller's context variables. A call from within an item takes up any core that falls idle.

    >>> in_threads(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    items = list(items)
    if len(items) < 2 or (threads := thread_count()) == 1:
        return [function(item) for item in items]
    cores, context = _CORES.get() or _Cores(threads - 1), contextvars.copy_context()
    context.run(_CORES.set, cores)
    places, helpers = itertools.count(), list[threading.Thread]()
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def work() -> None:
        while not errors and (place := next(places)) < len(items):
            if place + 1 < len(items) and cores.claim():
                helper = threading.Thread(target=work, name="barrierdesk")
                helper.start()
                helpers.append(helper)
            try:
                results[place] = context.copy().run(function, items[place])
            except BaseException as error:  # an interrupt too, which must stop the helpers
                errors[place] = error
        cores.add(1)

    work()
    for helper in helpers:  # which may grow meanwhile
        helper.join()
    cores.add(-1)
    if errors:
        raise errors[min(errors, key=lambda place: (isinstance(errors[place], Exception), place))]
    return [results[place] for place in range(len(items))]


def in_rounds(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `in_threads`, a few items at a time, for those that are too large to hold all at once."""
    items = iter(items)
    while results := in_threads(function, itertools.islice(items, _ITEMS_A_THREAD * thread_count())):
        yield from results


def blocks(count: int, size: int) -> list[slice]:
    """Slices that cover `count` rows, `size` at a time."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keeps the work inside it on the caller's thread. BARRIERDESK_THREADS=1 does so for a whole process."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def thread_count() -> int:
    if _ALONE.get():
        return 1
    asked = os.environ.get(THREADS_VARIABLE, "").strip()
    if not asked:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not asked.isdecimal() or int(asked) < 1:
        raise BarrierDeskError(f"{THREADS_VARIABLE} is {asked!r}. Give a count such as 1, or unset it for every core.")
    return int(asked)
