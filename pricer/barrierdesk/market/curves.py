"""A curve of interest rates or dividend yields."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from barrierdesk.arrays import Floats

_FOR_EVER = 2.0**40  # years


@dataclass(frozen=True, eq=False)
class Curve:
    """Continuously compounded zero rates at some pillars, with flat forward rates between them and after the last.

    >>> curve = Curve(np.array([1.0, 2.0]), np.array([0.02, 0.03]))
    >>> curve.forward_rate([0.5, 1.5, 9]).round(6).tolist()
    [0.02, 0.04, 0.04]
    """

    pillars: Floats  # in years, rising
    zero_rates: Floats
    is_daily: bool = False
    """Whether it has a pillar a day, for the lag to settlement. No method needs to stop at those."""

    @classmethod
    def flat(cls, rate: float) -> Curve:
        return cls(np.ones(1), np.array([float(rate)]))

    @property
    def is_flat(self) -> bool:
        return bool(np.all(self.zero_rates == self.zero_rates[0]))

    @property
    def breaks(self) -> Floats:
        """The times at which the forward rate jumps."""
        return self.pillars[: 0 if self.is_flat or self.is_daily else -1]

    def integral(self, time: ArrayLike) -> Floats:
        """Of the forward rate up to `time`, which is minus the logarithm of the discount factor."""
        time = np.asarray(time, dtype=float)
        if len(self.pillars) == 1:
            return self.zero_rates[0] * time
        return np.interp(time, *self._for_ever)

    def zero_rate(self, time: ArrayLike) -> Floats:
        time = np.maximum(time, self.pillars[0])
        return self.integral(time) / time

    def forward_rate(self, time: ArrayLike) -> Floats:
        """The short rate just after `time`."""
        times, integrals = self._from_zero
        return (np.diff(integrals) / np.diff(times))[np.searchsorted(self.pillars[:-1], time, side="right")]

    def shifted(self, rate: float) -> Curve:
        return Curve(self.pillars, self.zero_rates + rate, self.is_daily) if rate else self

    def rolled(self, years: float) -> Curve:
        """The curve `years` from now, if its forward rates come true."""
        if self.is_flat:
            return self
        ahead = self.pillars[self.pillars > years + 1e-9]
        if not len(ahead):
            return Curve.flat(float(self.forward_rate(years)))
        return Curve(ahead - years, (self.integral(ahead) - self.integral(years)) / (ahead - years), self.is_daily)

    def __sub__(self, other: Curve) -> Curve:
        pillars = np.union1d(self.pillars, other.pillars)
        if self.is_flat and other.is_flat:
            return Curve.flat(self.zero_rates[0] - other.zero_rates[0])
        return Curve(
            pillars, (self.integral(pillars) - other.integral(pillars)) / pillars, self.is_daily or other.is_daily
        )

    @functools.cached_property
    def _from_zero(self) -> tuple[Floats, Floats]:
        return np.append(0.0, self.pillars), np.append(0.0, self.pillars * self.zero_rates)

    @functools.cached_property
    def _for_ever(self) -> tuple[Floats, Floats]:
        """The same, with one more point that carries the last forward rate on."""
        times, integrals = self._from_zero
        last_rate = (integrals[-1] - integrals[-2]) / (times[-1] - times[-2])
        return np.append(times, times[-1] + _FOR_EVER), np.append(integrals, integrals[-1] + last_rate * _FOR_EVER)
