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
    measure, progress = np.empty(len(knots)), np.empty(width)
    # Each lane's steps are laid end to end, in room that grows, until the longest is known.
    laid, starts = np.empty((lanes * level * 3 * _STEPS, 3 + _SIDES)), np.zeros(lanes + 1, np.int64)
    for lane in range(lanes):
        table, own = totals[tables[lane]], dates[rows[lane]]
        first, last = np.searchsorted(own, own[0], side="right") - 1, np.searchsorted(own, own[-1]) + 1
        first = min(first, last - 1)
        times, clock, count = own[first:last], date_clock[rows[lane], first:last], last - first
        is_exact[:] = is_hard = np.isnan(soft[0, lane]) and np.isnan(soft[1, lane])
        in_a_life = _STEPS if is_hard else _STEPS_IF_SOFT
        for side in range(_SIDES):
            if not np.isnan(soft[side, lane]):
                softening.period_variances(variances[side], clock, knots, table, soft[side, lane])
                softening.keep_exact(is_exact[:count], variances[side, : count - 1], carried[rows[lane], first:])
        softening.keep_short_runs(is_exact[:count])
        _set_measure(measure, knots, table, lives[lane])
        most = level * (_FEWEST_SOFT + _STEPS) * (is_exact[:count].sum() + 1)
        if len(laid) < starts[lane] + most:
            laid = np.concatenate((laid[: starts[lane]], np.empty((len(laid) + most, laid.shape[1]))))
        done, before = starts[lane], 0
        _lay(laid, done, times[0], clock[0], False)
        progress[0] = _along(knots, measure, clock[0])
        for k in range(1, count):
            if not is_exact[k] or times[k] <= times[before]:
                continue
            progress[k], passing = _along(knots, measure, clock[k]), clock[k] - clock[before]
            is_first, is_soft = times[before] < SAME_TIME, k > before + 1 and not is_exact[k - 1]
            least = _FEWEST_FIRST if is_first else _FEWEST_SOFT if is_soft else 1
            coarse = max(round(in_a_life * math.sqrt(max(progress[k] - progress[before], 0.0))), least)
            place, passed = float(before), before
            for i in range(1, level * coarse + 1):
                part = i / (level * coarse)
                if part < 1:
                    # Short steps after a date, for its jumps, and before today, for the Greeks.
                    part = part * part * (3 - 2 * part) if is_first or is_soft else _late(part, coarse)
                    target = progress[before] + part * (progress[k] - progress[before])
                    part = (_along(measure, knots, target) - clock[before]) / passing if passing > 1e-7 else part
                time, spent = times[before] + part * (times[k] - times[before]), clock[before] + part * passing
                if is_soft:
                    while passed < k - 1 and clock[passed + 1] < spent:
                        passed += 1
                    reached = passed + (spent - clock[passed]) / (clock[passed + 1] - clock[passed])
                    for side in range(_SIDES):
                        if not np.isnan(soft[side, lane]):
                            laid[done, 3 + side] = softening.hits_between(variances[side, :k], place, reached)
                    place, time = reached, softening.time_without_weekends(times, reached)
                done += 1
                _lay(laid, done, time, spent, False)
            _lay(laid, done, times[k], clock[k], k < count - 1)
            before = k
        starts[lane + 1] = done + 1
    return _side_by_side(laid, starts)


@inner
def _lay(laid: Floats, place: int, time: float, clock: float, fixes: bool) -> None:
    laid[place, 0], laid[place, 1], laid[place, 2], laid[place, 3], laid[place, 4] = time, clock, fixes, 0.0, 0.0


@compiled
def _side_by_side(laid: Floats, starts: Counts) -> tuple[Floats, Floats, Mask, Counts, Floats]:
    counts = starts[1:] - starts[:-1] - 1
    shape = (len(counts), counts.max() + 1)
    times, clock, fixes, hits = np.empty(shape), np.empty(shape), np.empty(shape, np.bool_), np.empty((_SIDES, *shape))
    for lane in range(shape[0]):
        for i in range(shape[1]):
            at = starts[lane] + min(i, counts[lane])
            times[lane, i], clock[lane, i], fixes[lane, i] = laid[at, 0], laid[at, 1], laid[at, 2] > 0
            for side in range(_SIDES):
                hits[side, lane, i] = laid[at, 3 + side]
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
