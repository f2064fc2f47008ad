"""The times at which one trade's paths are drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.contracts.contract import Event
from barrierdesk.contracts.formula import ONE
from barrierdesk.contracts.state import State
from barrierdesk.dates import DAYS_A_YEAR, SAME_TIME
from barrierdesk.methods.timing import are_dates, variance_times
from barrierdesk.models.base import Steps
from barrierdesk.models.basket import Basket

_STEPS_A_YEAR = 12
_FEWEST_STEPS = 18
_PACE_BY_RIPPLES = ((0.0, 0.35, 0.6, 1.0), (1.0, 2.4, 5.5, 7.0))  # a rough smile needs more steps
_EARLY = 0.25  # of the steps, which are even in the square root of time, since a smile is steepest in its first weeks
_DAILY_GAP = 2.2 / DAYS_A_YEAR  # fixings that are closer than this on average are daily
_LONGEST_HOLIDAY = 12 / DAYS_A_YEAR
_FEWEST_BRIDGED = 20
_FIRST_EXACT, _LAST_EXACT = 5, 2


class Bridged(NamedTuple):
    """Daily fixings that are crossed as a continuous barrier, moved outwards (Broadie, Glasserman and Kou, 1997)."""

    after: float
    until: float
    gap: float


@dataclass(frozen=True)
class Timeline:
    """Times are the contract's. A cash dividend repeats its time, and the date's events come after it."""

    times: Floats
    stops: Mask
    """The times at which anything happens, or a barrier changes."""
    turns: Mask
    """The same, but for the fixings of bridged barriers."""
    on_the_clock: Mask
    due: Mapping[int, Sequence[Event]]
    """By the place of a time, the events that are looked at then."""
    bridged: Mapping[int, Bridged]
    """By the place of the event in its contract."""

    @classmethod
    def of(cls, trade: State, basket: Basket, also: Sequence[float] = (), *, bridges: bool = True) -> Timeline:
        """The paths stop at `also` too. Without `bridges`, they stop at every daily fixing."""
        contract, now, expiry = trade.contract, float(trade.t), float(trade["expiry"])
        exact: list[tuple[Event, Floats]] = []
        bridged, dated, turns = {}, [now, expiry], [now, expiry, *also]
        others: list[float] = []
        for place, event in enumerate(contract.events):
            if event.flag and trade[event.flag]:
                continue
            dates = trade.dates_of(event)
            dates = dates[(dates > now + SAME_TIME) & (dates <= expiry + SAME_TIME)]
            are_days = are_dates(contract, (expiry - now) / max(len(dates), 1))
            if bridges and _can_be_bridged(event, trade, dates):
                bridged[place] = Bridged(dates[_FIRST_EXACT - 1], dates[-_LAST_EXACT], np.diff(dates).mean())
                dates = np.append(dates[:_FIRST_EXACT], dates[-_LAST_EXACT:])
            exact.append((event, dates))
            turns.extend([] if place in bridged else dates.tolist())
            (dated if are_days else others).extend(dates.tolist())
            turns.extend(contract.turning_points(event) if event.window or place in bridged else ())
        dividends = _merged([now + at for model in basket.models for at in model.market.cash_dividends], now, expiry)
        stops = _merged([*dated, *others, *turns, *dividends], now, expiry)
        times = _between(np.append(now, stops), _steps(trade, basket, bool(bridged)))
        times = np.sort(np.append(times, times[_places(times, dividends)]))
        due: dict[int, list[Event]] = {}
        for event, dates in exact:
            for place in _places(times, dates).tolist():
                due.setdefault(place, []).append(event)
        on_the_clock = np.isin(times, times[_places(times, np.array(dated))])
        is_turn = np.isin(times, times[_places(times, np.clip([*turns, *dividends], now, expiry))])
        return cls(times, np.isin(times, [now, *stops]), is_turn, on_the_clock, due, bridged)

    def later(self, t: float, *, fixings_stay: bool) -> Timeline:
        """From a later time, on the same draws. The steps up to the next stop are squeezed, and those before any stop
        that has passed keep no length. Unless `fixings_stay`, bridged barriers' first fixings are squeezed too."""
        fixed = self.times[self.stops if fixings_stay else self.turns]
        passed, coming = fixed[fixed <= t + SAME_TIME][-1], fixed[fixed > t + SAME_TIME][0]

        def moved(times: Any) -> Any:
            return np.where(times < coming, np.interp(times, [passed, coming], [t, coming]), times)

        return replace(
            self,
            times=moved(self.times),
            on_the_clock=(self.times <= passed) | (self.on_the_clock & (self.times >= coming)),
            due={place: events for place, events in self.due.items() if self.times[place] > passed},
            bridged={place: each._replace(after=float(moved(each.after))) for place, each in self.bridged.items()},
        )

    def steps(self, trade: State, basket: Basket) -> list[Steps]:
        """As each asset sees them."""
        years = self.times - self.times[0]
        knots = np.unique(years[self.on_the_clock])
        found = []
        for model in basket.models:
            market = model.market
            clock = np.interp(years, knots, variance_times(market, trade.contract, knots, years[-1]))
            drops = np.zeros(len(years) - 1)
            for at, amount in market.cash_dividends.items():
                if at <= years[-1] + SAME_TIME:
                    drops[_places(years, np.array([at]))[0] - 1] += amount
            found.append(Steps(years, clock, drops))
        return found


def _can_be_bridged(event: Event, trade: State, dates: Floats) -> bool:
    """A payment in spot depends on how far past the barrier a fixing falls, which a bridge does not know."""
    prices = trade.contract.prices
    if len(dates) < _FEWEST_BRIDGED or event.barrier is None or not event.flag or event.condition != ONE:
        return False
    if event.ends and event.barrier.side in trade.contract.continuous_sides:
        return False
    is_daily = np.diff(dates).mean() < _DAILY_GAP and np.diff(dates).max() < _LONGEST_HOLIDAY
    pays_in_spot = event.pays is not None and not event.pays.in_cash.names.isdisjoint(prices)
    return is_daily and event.barrier.watch.names <= prices and not pays_in_spot and not event.changes


def _steps(trade: State, basket: Basket, has_bridges: bool) -> float:
    """Over the life, besides those that the dates make. There are none if one step from date to date is exact."""
    contract = trade.contract
    watched = [event.barrier for event in contract.events if event.window and event.barrier]
    accrues = any(variable.accrues for variable in contract.memory)
    if basket.has_exact_steps and not (watched or has_bridges or accrues):
        return 0.0
    pace = max(model.pace * float(np.interp(model.variance.ripples, *_PACE_BY_RIPPLES)) for model in basket.models)
    if len(watched) > 1 or not all(each.watch.head in (*contract.spot_names, "worst", "best") for each in watched):
        pace = max(pace, 2.0)
    if accrues or basket.has_own_paths:
        pace = max(pace, 3.5)
    return pace * max(_FEWEST_STEPS, _STEPS_A_YEAR * (trade["expiry"] - trade.t))


def _between(stops: Floats, steps: float) -> Floats:
    life = stops[-1] - stops[0]
    measure = (1 - _EARLY) * (stops - stops[0]) / life + _EARLY * np.sqrt((stops - stops[0]) / life)
    times = [stops[0]]
    for (before, after), end in zip(pairwise(measure), stops[1:], strict=True):
        inner = np.linspace(before, after, max(math.ceil(steps * (after - before) - 0.4), 1) + 1)[1:-1]
        roots = (np.sqrt(_EARLY**2 + 4 * (1 - _EARLY) * inner) - _EARLY) / (2 * (1 - _EARLY))
        times += [*(stops[0] + life * roots**2), end]
    return np.array(times)


def _merged(times: Sequence[float], now: float, expiry: float) -> Floats:
    """Those in the trade's life, in order, with any that differ only by rounding taken as one."""
    inside = np.unique([time for time in times if now + SAME_TIME < time <= expiry + SAME_TIME])
    inside = np.where(inside > expiry - SAME_TIME, expiry, inside)
    return inside[np.diff(inside, append=np.inf) > SAME_TIME]


def _places(times: Floats, dates: Floats) -> np.ndarray:
    """The last place of each date."""
    return np.searchsorted(times, dates + 2 * SAME_TIME) - 1
