"""A time budget for the reference pricers, which can take seconds a trade, and reports of their progress.

Inside `limit`, the references work in slices on another thread, and the caller stops waiting when the time is up.
Every finished trade is kept, the slice in hand too, so that the same call made again goes on from there.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import math
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from barrierdesk.arrays import Graph, Values, gathered
from barrierdesk.errors import BarrierDeskError

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

    from barrierdesk.families.base import Family
    from barrierdesk.trades import Trades
    from barrierdesk.trades.problems import Flags

SLICE_SECONDS = 0.25
QUICK_SECONDS = 0.02
"""A pricer that takes less than this for a trade may use the part of a budget that is held back from the slow ones."""
SLOW_SHARE = 0.9
KEPT_TRADES = 2**20
KEPT_PRICERS = 512  # a ladder of scenarios has one for each shifted market
_FIRST_SLICE_AT_MOST = 64
_GREATEST_GROWTH = 5
_SAME_TIME = 1.25  # two slices whose times lie within this ratio took the same time, but for noise
_THREADS = 16

Result = TypeVar("Result")


class OutOfTime(BarrierDeskError):
    """Work that cannot be shared out by trade did not finish within the budget."""


class Reached(NamedTuple):
    values: Values
    """For the trades that were reached alone."""
    late: Flags
    """The trades that were not."""
    reason: str = ""


class limit:  # named as contextlib's are. A class opens in a third of the time, and every cell opens one
    """Slow pricers get at most `slow_seconds` of the budget. `advice` tells the user how to get the rest."""

    def __init__(self, seconds: float, *, slow_seconds: float = math.inf, advice: str = "") -> None:
        self.seconds = seconds
        self.slow_seconds = slow_seconds
        self.advice = advice
        self.waited = 0.0
        """The seconds spent on slow pricers."""

    def __enter__(self) -> None:
        self._began = time.monotonic()
        self._token = _BUDGET.set(self)

    def __exit__(self, *exception: object) -> None:
        _BUDGET.reset(self._token)

    @property
    def deadline(self) -> float:
        return self._began + self.seconds

    @property
    def slow_deadline(self) -> float:
        return self._began + min(self.slow_seconds, SLOW_SHARE * self.seconds)


_BUDGET: contextvars.ContextVar[limit | None] = contextvars.ContextVar("budget", default=None)
_PROGRESS: contextvars.ContextVar[Callable[[int], None] | None] = contextvars.ContextVar("progress", default=None)


@contextlib.contextmanager
def reporting(progress: Callable[[int], None]) -> Iterator[None]:
    """Calls `progress` after each slice of a reference's work, with the number of trades that it finished."""
    token = _PROGRESS.set(progress)
    try:
        yield
    finally:
        _PROGRESS.reset(token)


def is_limited() -> bool:
    return _BUDGET.get() is not None


def check(work: str, done: float, advice: str = "") -> None:
    """For a long loop to call between its steps, with the share that is done."""
    budget = _BUDGET.get()
    if budget is not None and time.monotonic() > budget.deadline:
        text = f"{work} was {done:.0%} done when the time budget of {budget.seconds:g} s ran out."
        raise OutOfTime(f"{text} {advice or budget.advice}".strip())


def affords(seconds: float) -> bool:
    """Whether slow work of that length, which cannot be stopped, may begin now. If so, it counts as waited."""
    budget = _BUDGET.get()
    if budget is None or not seconds:
        return True
    if time.monotonic() + seconds > budget.slow_deadline:
        return False
    budget.waited += seconds
    return True


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Starts work that the caller may stop waiting for. It sees the caller's context variables."""
    return _threads().submit(contextvars.copy_context().run, work)


def finishes(future: Future[Result], seconds: float) -> bool:
    with contextlib.suppress(TimeoutError):
        future.exception(timeout=max(seconds, 0.0))
    return future.done()


def reference(family: Family, trades: Trades, graphs: Collection[Graph]) -> Reached:
    """`family.reference(trades, graphs)`, as far as the budget reaches."""
    budget = _BUDGET.get()
    if budget is not None:
        return _pricer(family, frozenset(graphs)).within(budget, trades, graphs)
    progress = _PROGRESS.get()
    if progress is None:
        return Reached(family.reference(trades, graphs), False)
    parts = []
    for rows in _slices(len(trades), 1):
        parts.append((np.arange(rows.start, rows.stop), family.reference(trades.take(rows), graphs)))
        progress(rows.stop - rows.start)
    return Reached(gathered(len(trades), parts), False)


def _slices(count: int, size: int) -> Iterator[slice]:
    """Slices of a range, each sized by how long the caller took over those before.

    Trades may share their work, as they do one solve of a grid. The second slice is larger, to find that out, and
    slices then grow for as long as they take no longer.
    """
    start = 0
    fastest = math.inf
    shared = False
    while start < count:
        began = time.perf_counter()
        yield slice(start, min(start + size, count))
        seconds = max(time.perf_counter() - began, 1e-9)
        if start == 0:
            growth = max(2.0, SLICE_SECONDS / seconds)
        elif size > 1 and seconds < _SAME_TIME * fastest:
            shared = True
            growth = _GREATEST_GROWTH
        else:
            growth = max(SLICE_SECONDS, 2 * fastest if shared else 0.0) / seconds
        fastest = min(fastest, seconds)
        start += size
        size = max(1, int(size * min(growth, _GREATEST_GROWTH)))


@dataclass
class _Pricer:
    """One family's reference for one set of graphs, with what it has finished or begun."""

    family: Family
    seconds_per_trade: float = 0.0
    latest: Future[Values] | None = None
    begun: dict[bytes, tuple[Future[Values], int]] = field(default_factory=dict)
    """For each trade, the slice that holds it and its place there."""

    def within(self, budget: limit, trades: Trades, graphs: Collection[Graph]) -> Reached:
        if len(self.begun) > KEPT_TRADES:
            self.begun = {}
        keys = _keys(trades)
        began = time.monotonic()
        deadline = self._deadline(budget)
        if self._awaits_more(keys) and (self.latest is None or finishes(self.latest, deadline - time.monotonic())):
            self._work(trades, keys, graphs, deadline)
        if not self._is_quick():
            budget.waited += time.monotonic() - began
        return self._collect(keys, budget)

    def _is_quick(self) -> bool:
        return self.seconds_per_trade < QUICK_SECONDS and (self.latest is None or self.latest.done())

    def _deadline(self, budget: limit) -> float:
        use_the_rest = self._is_quick() and time.monotonic() >= budget.slow_deadline
        return budget.deadline if use_the_rest else budget.slow_deadline

    def _awaits_more(self, keys: list[bytes]) -> bool:
        return any(key not in self.begun or self.begun[key][0] is self.latest for key in keys)

    def _work(self, trades: Trades, keys: list[bytes], graphs: Collection[Graph], deadline: float) -> None:
        rows = np.array([*{key: row for row, key in enumerate(keys) if key not in self.begun}.values()], dtype=np.intp)
        first = SLICE_SECONDS / self.seconds_per_trade if self.seconds_per_trade else 1
        for part in _slices(len(rows), int(np.clip(first, 1, _FIRST_SLICE_AT_MOST))):
            if time.monotonic() >= deadline:
                return
            self.latest = in_background(functools.partial(self._timed, trades.take(rows[part]), graphs))
            self.begun.update((keys[row], (self.latest, place)) for place, row in enumerate(rows[part].tolist()))
            if not finishes(self.latest, deadline - time.monotonic()) or self.latest.exception():
                return

    def _timed(self, trades: Trades, graphs: Collection[Graph]) -> Values:
        _BUDGET.set(None)  # in this thread's copy of the context: a slice that has begun is worth finishing
        began = time.perf_counter()
        values = self.family.reference(trades, graphs)
        self.seconds_per_trade = (time.perf_counter() - began) / len(trades)
        return values

    def _collect(self, keys: list[bytes], budget: limit) -> Reached:
        by_slice: dict[Future[Values], list[tuple[int, int]]] = {}
        for row, key in enumerate(keys):
            if key in self.begun:
                future, place = self.begun[key]
                by_slice.setdefault(future, []).append((row, place))
        late = np.ones(len(keys), dtype=bool)
        parts = []
        for future, pairs in by_slice.items():
            if future.done():
                rows, places = np.array(pairs).T
                parts.append((rows, {name: column[places] for name, column in self._result(future).items()}))
                late[rows] = False
        values = {name: column[~late] for name, column in gathered(len(keys), parts).items()}
        reason = (
            f"This trade needs the slow reference pricer, which had not reached it when the time budget of "
            f"{budget.seconds:g} s ran out. {budget.advice}"
        )
        return Reached(values, late, reason.strip()) if late.any() else Reached(values, False)

    def _result(self, future: Future[Values]) -> Values:
        """A slice that failed is forgotten, so that the engine can try its trades apart."""
        if future.exception():
            self.begun = {key: entry for key, entry in self.begun.items() if entry[0] is not future}
        return future.result()


@functools.lru_cache(maxsize=KEPT_PRICERS)
def _pricer(family: Family, graphs: frozenset[Graph]) -> _Pricer:
    return _Pricer(family)


def _keys(trades: Trades) -> list[bytes]:
    """For each trade, bytes that hold all that its price depends on."""
    names = sorted(trades.columns.keys() - {"schedule"})  # which is only a place in this call's own list
    table = np.empty((len(trades), 1 + len(names)))
    for place, column in enumerate([trades.kind_codes, *(trades.columns[name] for name in names)]):
        table[:, place] = column
    header = hash(tuple(names)).to_bytes(8, signed=True)
    keys = [header + row.tobytes() for row in table]
    for row in np.flatnonzero(trades.uneven).tolist() if trades.schedules else []:
        keys[row] += trades.fixing_times(row).tobytes()
    return keys


@functools.cache
def _threads() -> ThreadPoolExecutor:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(_THREADS, thread_name_prefix="barrierdesk")
