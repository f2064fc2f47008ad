"""When a grid stops, and when its repeated events are looked at. Times are years from today."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from barrierdesk.arrays import Floats, Mask, distinct
from barrierdesk.contracts.contract import Contract, Own
from barrierdesk.contracts.state import SCHEDULE, State
from barrierdesk.dates import SAME_TIME
from barrierdesk.market import Market
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.roles import roles_of
from barrierdesk.methods.timing import are_dates, variance_times


class Dates(NamedTuple):
    """[row, date]: two stops with the fixings between them. A row with fewer repeats its first and its last."""

    times: Floats
    clock: Floats  # years of variance
    carried: Floats  # the integral of the carry


@dataclass(frozen=True)
class Timetable:
    """Lanes that share their dates share a row."""

    contract: Contract
    market: Market
    stops: Floats  # [row, stop], from 0 to expiry. A row with fewer repeats its last
    fixings: Floats  # [row, fixing]: those of the repeated events, and then infinity

    @classmethod
    def of(cls, lanes: State, market: Market, also: Floats | None) -> tuple[Timetable, Counts]:
        """With each lane's row. `also` is one more stop for each lane."""
        keys = [lanes["expiry"], lanes.known.get(SCHEDULE, 0.0), 0.0 if also is None else also]
        first, rows = distinct(keys, len(lanes.spots))
        lanes = lanes.take(first)
        years = np.broadcast_to(lanes["expiry"] - lanes.t, len(first))
        shared = np.array([0.0, *(np.array(roles_of(lanes.contract).stops) - lanes.t), *market.cash_dividends])
        shared = np.unique(shared[(shared >= 0) & (shared < years.max())])
        shared = shared[np.diff(shared, prepend=-1.0) > SAME_TIME]
        stops = np.column_stack([np.broadcast_to(shared, (len(years), len(shared))), years])
        if also is not None:
            also = also[first]
            nearest = np.take_along_axis(stops, np.abs(stops - also[:, None]).argmin(1)[:, None], 1)[:, 0]
            stops = np.sort(np.column_stack([stops, np.where(np.abs(nearest - also) > SAME_TIME, also, nearest)]))
        stops = np.where(stops > years[:, None] - SAME_TIME, years[:, None], stops)
        return cls(lanes.contract, market, stops, _fixings(lanes)), rows

    @functools.cached_property
    def lives(self) -> Floats:
        """In years of variance."""
        return variance_times(self.market, self.contract, self.stops[:, -1], self.stops[:, -1])

    @functools.cached_property
    def counts(self) -> Counts:
        """Of the fixings."""
        return np.isfinite(self.fixings).sum(1)

    @functools.cached_property
    def stops_fix(self) -> Mask:
        """[row, stop]: whether it is a fixing too."""
        return np.column_stack([(np.abs(self.fixings - stop[:, None]) <= SAME_TIME).any(1) for stop in self.stops.T])

    @functools.cached_property
    def periods(self) -> list[Dates]:
        """From each stop to the next."""
        return [self._between(period, period + 1) for period in range(self.stops.shape[1] - 1)]

    @property
    def whole_life(self) -> Dates:
        return self.periods[0] if len(self.periods) == 1 else self._between(0, -1)

    def _between(self, first: int, last: int) -> Dates:
        begin, end, years = self.stops[:, first, None], self.stops[:, last, None], self.stops[:, -1:]
        inside = (self.fixings > begin + SAME_TIME) & (self.fixings < end - SAME_TIME)
        columns = inside.any(0)
        fixings = self.fixings[:, columns]
        fixings = np.where(inside[:, columns], fixings, np.where(fixings <= begin + SAME_TIME, begin, end))
        clock = times = np.concatenate([begin, fixings, end], axis=1)
        if self.market.as_of is not None:
            clock = variance_times(self.market, self.contract, times[:, [0, -1]], years)
            clock = clock[:, :1] + (times - begin) * np.diff(clock) / np.maximum(end - begin, SAME_TIME)
            if (dated := are_dates(self.contract, years[:, 0] / np.maximum(self.counts, 1))).any():
                clock[dated] = variance_times(self.market, self.contract, times[dated], years[dated])
        return Dates(times, clock, self.market.carry.integral(times))


def _fixings(lanes: State) -> Floats:
    count, repeated = len(lanes.spots), roles_of(lanes.contract).repeated
    if not repeated:
        return np.empty((count, 0))
    if repeated[0].when is not Own.FIXINGS:
        dates = repeated[0].dates - lanes.t
        return np.tile(dates[dates > SAME_TIME], (count, 1))
    schedules = [lanes.schedules[int(place)] for place in np.broadcast_to(lanes[SCHEDULE], count).tolist()]
    fixings = np.full((count, max(1, *map(len, schedules))), np.inf)
    for row, schedule in zip(fixings, schedules, strict=True):
        row[: len(schedule)] = schedule
    return fixings - lanes.t
