"""A local variance, integrated over time and tabulated. A time step then need not stop where the local vol jumps."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled, inner
from barrierdesk.market.local_vol import Constant, LocalVol

CELLS = 2048
FOCUS = 0.1
"""Half of the cells lie within this log-moneyness. The others reach to infinity."""
_ROWS_IN_FIRST_YEAR = 48  # for a local vol that changes smoothly. They are even in the square root of time
_SMOOTH = 0.1
_FARTHEST = 12.0  # in log-moneyness: a local vol is taken as flat beyond it


@dataclass(frozen=True, eq=False)
class VarianceTable:
    """Its times are years of variance. The last row's local vol goes on for ever."""

    times: Floats  # from 0
    totals: Floats  # [time, cell]: the integral of the local variance up to that time

    @classmethod
    def of(cls, surface: LocalVol, horizon: float) -> VarianceTable:
        """No entry depends on `horizon`, which only says how many rows are needed."""
        years = 0 if surface.is_steady else 4 ** max(math.ceil(math.log(max(horizon, 1.0) * 1.1, 4)), 0)
        return _tabulated(surface.shape, tuple(surface.expiries.tolist()), years)

    @classmethod
    def accrued(cls, times: Floats, variances: Floats) -> VarianceTable:
        """From the local variances, [period, cell], between those times."""
        totals = np.zeros((len(times), variances.shape[1]))
        np.cumsum(variances * np.diff(times)[:, None], axis=0, out=totals[1:])
        return cls(times, totals)

    def rows(self, times: Floats) -> Floats:
        """[time, cell]: the totals at other times."""
        row = np.searchsorted(self.times[1:-1], times)
        share = (times - self.times[row]) / (self.times[row + 1] - self.times[row])
        return self.totals[row] + share[:, None] * (self.totals[row + 1] - self.totals[row])

    @functools.cached_property
    def has_smile(self) -> bool:
        return bool(np.ptp(self.totals, axis=1).any())

    @functools.cached_property
    def at_the_money(self) -> Floats:
        return self.totals[:, self.totals.shape[1] // 2].copy()

    @functools.cached_property
    def ripples(self) -> float:
        """How much rougher it is than a smooth smile, which has 0. A fit to noisy quotes has 0.2 to 0.5.

        Roughness is the RMS bend in the local variance's logarithm, across half a standard deviation.
        """
        ends = self.times[1:, None]
        levels = np.sqrt(self.at_the_money[1:, None]) * np.linspace(-2, 2, 9)
        early, late = (self.total(each + 0 * levels, levels) for each in (self.times[:-1, None], ends))
        bends = np.diff(np.log(np.maximum(late - early, 1e-300)), 2)
        return float(np.clip(np.sqrt(np.mean(bends**2)) - _SMOOTH, 0.0, 1.0))

    def total(self, time: Floats, log_moneyness: Floats | float = 0.0) -> Floats:
        """At the nearest cell, which is enough to size a mesh."""
        time, log_moneyness = np.broadcast_arrays(time, log_moneyness)
        points = (np.array(each, dtype=float).ravel() for each in (time, log_moneyness))
        return totals_at(self.times, self.totals[None], np.zeros(time.size, np.int64), *points).reshape(time.shape)


@compiled
def totals_at(times: Floats, totals: Floats, tables: NDArray[np.int64], time: Floats, log_moneyness: Floats) -> Floats:
    """`totals` holds several tables, and each point names its own."""
    found, inner_times = np.empty(len(time)), times[1:-1]
    for k in range(len(found)):
        row, cell = np.searchsorted(inner_times, time[k]), cell_of(log_moneyness[k], totals.shape[2])
        before, after = totals[tables[k], row, cell], totals[tables[k], row + 1, cell]
        found[k] = before + (time[k] - times[row]) / (times[row + 1] - times[row]) * (after - before)
    return found


@inner
def cell_of(log_moneyness: float, cells: int) -> int:
    """The nearest."""
    place = log_moneyness / (FOCUS + abs(log_moneyness)) if math.isfinite(log_moneyness) else -1.0
    return int((1 + place) * (cells - 1) / 2 + 0.5)


def cell_edges(cells: int = CELLS) -> Floats:
    """The log-moneyness y of each entry. They are even in y / (FOCUS + |y|), which costs only a division to look up."""
    place = np.linspace(-1, 1, cells + 1)
    return np.clip(FOCUS * place / np.maximum(1 - np.abs(place), 1e-9), -_FARTHEST, _FARTHEST)


@functools.lru_cache(maxsize=512)
def _tabulated(shape: Callable[[Floats, Floats], Floats], ends: tuple[float, ...], years: int) -> VarianceTable:
    smooth = (np.arange(_ROWS_IN_FIRST_YEAR * math.isqrt(years) + 1) / _ROWS_IN_FIRST_YEAR) ** 2
    times = np.union1d(smooth, [*ends, max(ends, default=0.0) + 1] if not years else [t for t in ends if t < years])
    middles = (times[:-1, None] + times[1:, None]) / 2
    variances = shape(middles, cell_edges(2 if isinstance(shape, Constant) else CELLS)) ** 2
    return VarianceTable.accrued(times, variances)
