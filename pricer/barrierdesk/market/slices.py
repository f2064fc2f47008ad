"""The form of a fitted local vol: constant in time from one expiry to the next, and a spline in moneyness."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from barrierdesk.arrays import Floats

KNOTS = 11
_TABLE_CELLS = 1000  # the spline is tabulated, and read linearly between the entries


@dataclass(frozen=True, eq=False)
class Slice:
    """The local vol from the expiry before up to this one.

    Its logarithm is a natural cubic spline in asinh(log-moneyness / deviation), on even knots from `low` to `high`,
    and is flat beyond them. The asinh crowds the knots at the money, where the quotes say most.
    """

    expiry: float
    deviation: float  # the at-the-money vol x sqrt(expiry)
    low: float
    high: float
    knots: Floats  # log local vols

    def points(self, count: int) -> Floats:
        """Log-moneyness at even steps from the first knot to the last."""
        return self.deviation * np.sinh(np.linspace(self.low, self.high, count))

    def shapes(self, log_moneyness: Floats) -> Floats:
        """The matrix [point, knot] that takes the knots to log local vols."""
        cell, share = _place_in_table(log_moneyness, self.deviation, self.low, self.high)
        table = _cardinal_splines()
        return table[cell] + share[:, None] * (table[cell + 1] - table[cell])


class Slices:
    """A local vol by time and log-moneyness. The last slice goes on for ever."""

    def __init__(self, slices: list[Slice]) -> None:
        self.slices = slices
        self.expiries = np.array([each.expiry for each in slices])
        self._frames = np.array([(each.deviation, each.low, each.high) for each in slices]).T

    @functools.cached_property
    def constant(self) -> float | None:
        """Its one value, if it has only one."""
        knots = np.array([each.knots for each in self.slices])
        return float(f"{np.exp(knots[0, 0]):.15g}") if np.ptp(knots) == 0 else None

    def flattened(self, vol: float) -> Slices:
        return Slices([replace(each, knots=np.full(KNOTS, np.log(vol))) for each in self.slices])

    def __call__(self, time: Floats, log_moneyness: Floats) -> Floats:
        index = np.searchsorted(self.expiries[:-1], time)
        cell, share = _place_in_table(log_moneyness, *self._frames[:, index])
        cell += index * (_TABLE_CELLS + 1)
        log_vols, rises = _tabulated(self)
        return np.exp(log_vols.take(cell) + share * rises.take(cell))


@functools.lru_cache(maxsize=64)
def _tabulated(local_vol: Slices) -> tuple[Floats, Floats]:
    """The log vols, and each one's rise to the next. A risk run keeps thousands of surfaces, too many to hold these."""
    log_vols = (np.array([each.knots for each in local_vol.slices]) @ _cardinal_splines().T).ravel()
    return log_vols, np.diff(log_vols)


def _place_in_table(
    log_moneyness: Floats, deviation: Floats | float, low: Floats | float, high: Floats | float
) -> tuple[np.ndarray, Floats]:
    place = (np.arcsinh(log_moneyness / deviation) - low) * (_TABLE_CELLS / (high - low))
    place = np.clip(place, 0, _TABLE_CELLS - 1e-9)
    cell = place.astype(np.intp)
    return cell, place - cell


@functools.cache
def _cardinal_splines() -> Floats:
    """[entry, knot]: the natural cubic spline that is 1 at one knot and 0 at the others.

    scipy.interpolate would give the same, but importing it takes longer than a fit.
    """
    values = np.eye(KNOTS)
    inner = KNOTS - 2
    continuity = 4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)
    curvatures = np.pad(np.linalg.solve(continuity, 6 * np.diff(values, 2, axis=0)), ((1, 1), (0, 0)))
    place = np.linspace(0, KNOTS - 1, _TABLE_CELLS + 1)
    left = np.minimum(place.astype(int), KNOTS - 2)
    after = (place - left)[:, None]
    before = 1 - after
    line = before * values[left] + after * values[left + 1]
    return line + ((before**3 - before) * curvatures[left] + (after**3 - after) * curvatures[left + 1]) / 6
