"""The time steps of each lane from one stop to the next. They follow the variance, so an event gets its share."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.compiled import compiled, inner
from barrierdesk.dates import SAME_TIME
from barrierdesk.methods.grid import softening
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.smiles import Smiles
from barrierdesk.methods.grid.timetable import Dates

_STEPS = 12  # of the coarsest grid over a whole life. A part of the life gets this times the square root of its share
_STEPS_IF_SOFT = 10  # since its exact fixings add their own
_FEWEST_FIRST = 3  # up to the first date, since the Greeks are read there
_FEWEST_SOFT = 3  # over a run of softened fixings
_SHARE_OF_TIME = 0.25  # in the measure that spreads the steps. The rest is variance
_SIDES = 2
_TIME, _CLOCK, _FIXES, _HITS = range(4)  # the columns in which steps are laid. Each side has its hits


class TimeSteps(NamedTuple):
    """[lane, time], forwards. A lane with fewer steps repeats its last time."""

    times: Floats  # years from today
    clock: Floats  # years of variance
    fixes: Mask  # whether the repeated events are looked at then. That is never so at either end
    counts: Counts  # of steps
    hits: Floats  # [side, lane, time]: of the soft barrier below and that above, in the step that begins then
    level: int = 1  # the steps into which each of the coarsest grid's is cut

    @classmethod
    def through(cls, dates: Dates, rows: Counts, lives: Floats, smiles: Smiles, soft: Floats, level: int) -> TimeSteps:
        """`soft` is [side, lane]: the log-moneyness of each barrier whose fixings may be softened, or else NaN."""
        tables = (smiles.times, smiles.totals, smiles.tables)
        return cls(*_steps(*dates, rows, lives, *tables, soft, level), level)

    @classmethod
    def one(cls, times: Floats, clock: Floats, fixes: Mask) -> TimeSteps:
        return cls(times, clock, fixes, np.ones(len(times), np.int64), np.zeros((_SIDES, *times.shape)))

    def step(self, index: int) -> TimeSteps:
        """One of them alone."""
        times, clock, fixes = (each[:, index : index + 2].copy() for each in cast(Any, self[:3]))
        return self.one(times, clock, fixes & [True, False])


@compiled
def _steps(
    dates: Floats,
    date_clock: Floats,
    carried: Floats,
    rows: Counts,
    lives: Floats,
    knots: Floats,
    totals: Floats,
    tables: Counts,
    soft: Floats,
    level: int,
) -> tuple[Floats, Floats, Mask, Counts, Floats]:
    lanes, width = len(rows), dates.shape[1]
    is_exact, variances = np.empty(width, np.bool_), np.empty((_SIDES, width))
    measure = np.empty(len(knots))
    # Each lane's steps are laid end to end, in room that grows, until the longest is known.
    laid, starts = np.empty((lanes * level * 3 * _STEPS, _HITS + _SIDES)), np.zeros(lanes + 1, np.int64)
    for lane in range(lanes):
        table, own = totals[tables[lane]], dates[rows[lane]]
        first, last = np.searchsorted(own, own[0], side="right") - 1, np.searchsorted(own, own[-1]) + 1
        first = min(first, last - 1)
        times, clock, exact = own[first:last], date_clock[rows[lane], first:last], is_exact[: last - first]
        is_soft = (not np.isnan(soft[0, lane]), not np.isnan(soft[1, lane]))
        exact[:] = not (is_soft[0] or is_soft[1])
        for side in range(_SIDES):
            if is_soft[side]:
                softening.period_variances(variances[side], clock, knots, table, soft[side, lane])
                softening.keep_exact(exact, variances[side, : len(exact) - 1], carried[rows[lane], first:])
        softening.keep_short_runs(exact)
        _set_measure(measure, knots, table, lives[lane])
        most = level * (_FEWEST_SOFT + _STEPS) * (exact.sum() + 1)
        if len(laid) < starts[lane] + most:
            laid = np.concatenate((laid[: starts[lane]], np.empty((len(laid) + most, laid.shape[1]))))
        in_a_life = _STEPS_IF_SOFT if is_soft[0] or is_soft[1] else _STEPS
        done, before = starts[lane], 0
        _lay(laid, done, times[0], clock[0], False)
        for k in range(1, len(exact)):
            if exact[k] and times[k] > times[before]:
                gap, is_a_run = slice(before, k + 1), not exact[k - 1]
                count = _lay_a_gap(laid[done:], times[gap], clock[gap], knots, measure, in_a_life, is_a_run, level)
                if is_a_run:
                    _soften(laid[done : done + count + 1], times, clock, variances, is_soft, before, k)
                done, before = done + count, k
                _lay(laid, done, times[k], clock[k], k < len(exact) - 1)
        starts[lane + 1] = done + 1
    return _side_by_side(laid, starts)


@inner
def _lay_a_gap(
    laid: Floats,
    times: Floats,
    clock: Floats,
    knots: Floats,
    measure: Floats,
    in_a_life: int,
    is_a_run: bool,
    level: int,
) -> int:
    """From the first of those dates, which is laid already, to the last. Gives the number of steps."""
    begin, end, passing = _along(knots, measure, clock[0]), _along(knots, measure, clock[-1]), clock[-1] - clock[0]
    is_first = times[0] < SAME_TIME
    least = _FEWEST_FIRST if is_first else _FEWEST_SOFT if is_a_run else 1
    coarse = max(round(in_a_life * math.sqrt(max(end - begin, 0.0))), least)
    for i in range(1, level * coarse):
        part = i / (level * coarse)
        # Short steps after a date, for its jumps, and before today, for the Greeks.
        part = part * part * (3 - 2 * part) if is_first or is_a_run else _late(part, coarse)
        if passing > 1e-7:
            part = (_along(measure, knots, begin + part * (end - begin)) - clock[0]) / passing
        _lay(laid, i, times[0] + part * (times[-1] - times[0]), clock[0] + part * passing, False)
    _lay(laid, level * coarse, times[-1], clock[-1], False)
    return level * coarse


@inner
def _soften(
    laid: Floats, times: Floats, clock: Floats, variances: Floats, is_soft: tuple[bool, bool], first: int, last: int
) -> None:
    """Gives the steps between two of the dates their hits, and their times on the calendar."""
    place, passed = float(first), first
    for i in range(1, len(laid)):
        while passed < last - 1 and clock[passed + 1] < laid[i, _CLOCK]:
            passed += 1
        reached = passed + (laid[i, _CLOCK] - clock[passed]) / (clock[passed + 1] - clock[passed])
        for side in range(_SIDES):
            if is_soft[side]:
                laid[i - 1, _HITS + side] = softening.hits_between(variances[side, :last], place, reached)
        place, laid[i, _TIME] = reached, softening.time_without_weekends(times, reached)


@inner
def _lay(laid: Floats, place: int, time: float, clock: float, fixes: bool) -> None:
    laid[place, _TIME], laid[place, _CLOCK], laid[place, _FIXES] = time, clock, fixes
    laid[place, _HITS] = laid[place, _HITS + 1] = 0.0


@compiled
def _side_by_side(laid: Floats, starts: Counts) -> tuple[Floats, Floats, Mask, Counts, Floats]:
    counts = starts[1:] - starts[:-1] - 1
    shape = (len(counts), counts.max() + 1)
    times, clock, fixes, hits = np.empty(shape), np.empty(shape), np.empty(shape, np.bool_), np.empty((_SIDES, *shape))
    for lane in range(shape[0]):
        for i in range(shape[1]):
            at = starts[lane] + min(i, counts[lane])
            times[lane, i], clock[lane, i], fixes[lane, i] = laid[at, _TIME], laid[at, _CLOCK], laid[at, _FIXES] > 0
            for side in range(_SIDES):
                hits[side, lane, i] = laid[at, _HITS + side]
    return times, clock, fixes, counts, hits


@inner
def _set_measure(measure: Floats, knots: Floats, table: Floats, life: float) -> None:
    """How much of a life has passed at each knot."""
    for k in range(len(knots)):
        measure[k] = table[k, table.shape[1] // 2]
    whole = max(_along(knots, measure, life), 1e-300)
    for k in range(len(knots)):
        measure[k] = (1 - _SHARE_OF_TIME) * measure[k] / whole + _SHARE_OF_TIME * knots[k] / life


@inner
def _late(part: float, coarse_steps: float) -> float:
    return part if coarse_steps < 2 else part * (1.6 - 0.6 * part)


@inner
def _along(knots: Floats, values: Floats, x: float) -> float:
    """Linear between the knots, and beyond the last."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return values[low] + (x - knots[low]) * (values[high] - values[low]) / (knots[high] - knots[low])
