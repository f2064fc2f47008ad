"""A local vol by time and level, and how it changes when the market does."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.market import cash_dividends
from barrierdesk.market.cash_dividends import CashDividends, Stretches
from barrierdesk.market.curves import Curve
from barrierdesk.market.dupire import ImpliedVols
from barrierdesk.market.fit import shift_smiles
from barrierdesk.market.slices import Slices

_NEARLY_EXPIRED = 1e-6  # years
_LOWEST_SHARE = 0.1  # of a local vol, that a shift leaves


@dataclass(frozen=True, eq=False)
class LocalVol(ABC):
    """It is a function of log(level / forward), for the forwards that it was made with. Those need not be today's."""

    log_spot: float
    carry: Curve
    cash: CashDividends = field(default_factory=dict, kw_only=True)

    def __call__(self, time: Floats, log_level: Floats) -> Floats:
        return self.shape(time, log_level - self.log_forward(time))

    def log_forward(self, time: Floats | float) -> Floats:
        logs = self.log_spot + self.carry.integral(time)
        if not self.cash:
            return logs
        return logs + np.log(cash_dividends.share_left(self.cash, math.exp(self.log_spot), self.carry, time))

    @functools.cached_property
    def stretches(self) -> Stretches:
        return cash_dividends.stretches(self.cash, math.exp(self.log_spot), self.carry) if self.cash else ()

    @property
    @abstractmethod
    def expiries(self) -> Floats:
        """The ends of the periods within which it changes smoothly."""

    @property
    @abstractmethod
    def constant(self) -> float | None:
        """Its one value, if it has only one."""

    @property
    @abstractmethod
    def shape(self) -> Callable[[Floats, Floats], Floats]:
        """The local vol by time and log-moneyness. Surfaces that differ only in their forwards share the object."""

    @property
    def is_steady(self) -> bool:
        """Whether it is constant in time from each of `expiries` to the next."""
        return True

    @abstractmethod
    def shifted(self, vols: Floats, skew: float) -> Self:
        """With `vols[n] + skew x log(strike / forward)` added to the implied vols of each expiry."""

    @abstractmethod
    def restruck(self, log_spot: float, carry: Curve, cash: CashDividends | None = None) -> Self:
        """Under other forwards, with each strike's implied vol unchanged."""

    @abstractmethod
    def rolled(self, years: float, spent: float) -> Self:
        """The same local vol on each date and at each level, seen from `years` later: `spent` years of variance."""

    @functools.cached_property
    def implied_vols(self) -> ImpliedVols:
        """By time and log-moneyness, at the spot and the forwards that it was made with, but with no drops in spot."""
        return ImpliedVols(self.shape, self.expiries)

    def scaled(self, log_ratio: float) -> Self:
        """With every level multiplied by a ratio."""
        cash = {at: amount * math.exp(log_ratio) for at, amount in self.cash.items()}
        return replace(self, log_spot=self.log_spot + log_ratio, cash=cash)

    def _later_forwards(self, years: float) -> Self:
        cash = cash_dividends.rolled(self.cash, years)
        return replace(self, log_spot=float(self.log_forward(years)), carry=self.carry.rolled(years), cash=cash)


@dataclass(frozen=True, eq=False)
class FittedLocalVol(LocalVol):
    slices: Slices

    @property
    def expiries(self) -> Floats:
        return self.slices.expiries

    @property
    def constant(self) -> float | None:
        return self.slices.constant

    @property
    def shape(self) -> Slices:
        return self.slices

    def shifted(self, vols: Floats, skew: float) -> Self:
        if self.constant is not None and not skew and np.ptp(vols) == 0:
            return replace(self, slices=self.slices.flattened(self.constant + vols[0]))
        return replace(self, slices=_shifted(self.slices, tuple(vols.tolist()), skew, self.stretches))

    def restruck(self, log_spot: float, carry: Curve, cash: CashDividends | None = None) -> Self:
        new = replace(self, log_spot=log_spot, carry=carry, cash=self.cash if cash is None else cash)
        if self.constant is not None:
            return new
        moves = new.log_forward(self.expiries) - self.log_forward(self.expiries)
        return replace(new, slices=shift_smiles(self.slices, lambda *_: 0.0, moves, (self.stretches, new.stretches)))

    def rolled(self, years: float, spent: float) -> Self:
        slices = self.slices.slices
        left = [replace(each, expiry=each.expiry - years) for each in slices if each.expiry > years + _NEARLY_EXPIRED]
        if left and abs(spent - years) > _NEARLY_EXPIRED:  # the next expiry keeps the variance that was not spent
            first = left[0]
            share = max(1 + (years - spent) / first.expiry, _NEARLY_EXPIRED)
            beyond = left[1:] or [replace(first, expiry=first.expiry + 1)]
            left = [replace(first, knots=first.knots + np.log(share) / 2), *beyond]
        return replace(self._later_forwards(years), slices=Slices(left or slices[-1:]))


@functools.lru_cache(maxsize=64)
def _shifted(slices: Slices, vols: tuple[float, ...], skew: float, stretches: Stretches) -> Slices:
    """Under sticky moneyness every spot has the same slices, and so the same shift of them."""
    still = np.zeros(len(vols)), (stretches, stretches)
    return shift_smiles(slices, lambda number, points: vols[number] + skew * points, *still)


@dataclass(frozen=True, eq=False)
class GivenLocalVol(LocalVol):
    """One that was given as a function. It has no quotes to shift, so shifts act on the local vol itself."""

    function: Callable[[Floats, Floats], Floats]  # of time and log(level / forward)
    ends: Floats
    changes_smoothly: bool = True  # in time, between those ends

    @property
    def expiries(self) -> Floats:
        return self.ends

    @property
    def constant(self) -> float | None:
        return self.function.vol if isinstance(self.function, Constant) else None

    @property
    def shape(self) -> Callable[[Floats, Floats], Floats]:
        return self.function

    @property
    def is_steady(self) -> bool:
        return not self.changes_smoothly or self.constant is not None

    def shifted(self, vols: Floats, skew: float) -> Self:
        if self.constant is not None and not skew:
            return replace(self, function=Constant(self.constant + vols[0]))

        def function(time: Floats, log_moneyness: Floats) -> Floats:
            old = self.function(time, log_moneyness)
            # Local vol has about twice the skew of implied vol.
            added = vols[np.searchsorted(self.ends[:-1], time)] + 2 * skew * log_moneyness
            return np.maximum(old + added, _LOWEST_SHARE * old)

        return replace(self, function=function)

    def restruck(self, log_spot: float, carry: Curve, cash: CashDividends | None = None) -> Self:
        return self

    def rolled(self, years: float, spent: float) -> Self:
        if self.constant is not None:
            return self

        ends = self.ends[self.ends > years + _NEARLY_EXPIRED] - years
        first = ends[0] if len(ends) else math.inf
        stretch = max(1 + (years - spent) / first, _NEARLY_EXPIRED)  # as for a fitted one

        def function(time: Floats, log_moneyness: Floats) -> Floats:
            return self.function(time + years, log_moneyness) * np.where(time <= first, math.sqrt(stretch), 1.0)

        return replace(self._later_forwards(years), function=function, ends=ends)


@dataclass(frozen=True)
class Constant:
    vol: float

    def __call__(self, time: Floats, log_moneyness: Floats) -> Floats:
        return np.full(np.broadcast_shapes(np.shape(time), np.shape(log_moneyness)), self.vol)
