"""Takes a long run of even fixings as a soft barrier: one that is hit at a steady rate while spot is past it.

Seen from a few periods' moves away, fixings act as a continuous barrier that lies 0.5826 of a period's standard
deviation further out (Broadie, Glasserman and Kou, 1997). Past a barrier with q hits a period, a value falls away over
1 / sqrt(2 q) such deviations. So one q gives that shift under any local vol and drift, and a time step may span many
fixings. What is left is of the third order in the period's deviation.

The fixings near a stop stay exact, since the value is sharp there. So do those near a period that is unlike the others.
"""

from __future__ import annotations

import math

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.compiled import inner
from barrierdesk.models.variance import cell_of

HITS_A_FIXING = 1 / (2 * 0.5826**2)
AT_A_JOIN = 0.73
"""The weight of the fixing between an exact period and a soft one. It was fitted to grids that take every fixing."""
FEWEST = 32  # fixings in a life
_EXACT = 5  # fixings, on each side of a run
_SHORTEST_RUN = 12  # periods
_SPIKE = 1.25  # a period's variance over both of its neighbours', or under
_JUMP = 3.0  # over one of them
_STRONG_CARRY = 0.15  # in a period, over its standard deviation
_WEEK = 5  # periods


@inner
def period_variances(variances: Floats, clock: Floats, knots: Floats, totals: Floats, log_moneyness: float) -> None:
    """Sets the local variance at that moneyness from each date to the next."""
    cell, row, before = cell_of(log_moneyness, totals.shape[1]), -1, 0.0
    start = rate = 0.0
    for k in range(len(clock)):
        while row < 0 or (row < len(knots) - 2 and knots[row + 1] < clock[k]):
            row += 1
            start, rate = totals[row, cell], (totals[row + 1, cell] - totals[row, cell]) / (knots[row + 1] - knots[row])
        total = start + rate * (clock[k] - knots[row])
        if k:
            variances[k - 1] = max(total - before, 0.0)
        before = total


@inner
def keep_exact(is_exact: Mask, variances: Floats, carried: Floats) -> None:
    """Flags the dates that are near either end, or near an odd period."""
    is_exact[: _EXACT + 1] = True
    is_exact[max(len(is_exact) - _EXACT - 1, 0) :] = True
    for k in range(1, len(variances) - 1):
        own, least, most = variances[k], variances[k - 1], variances[k + 1]
        least, most = min(least, most), max(least, most)
        is_even = least / _SPIKE < own < most * _SPIKE and most / _JUMP < own < least * _JUMP
        if k == 1 or k == len(variances) - 2:  # beside a part of a period
            is_even = True
        if not is_even or (carried[k + 1] - carried[k]) ** 2 > _STRONG_CARRY**2 * own:
            is_exact[max(k + 1 - _EXACT, 0) : k + 1 + _EXACT] = True


@inner
def keep_short_runs(is_exact: Mask) -> None:
    start = 0
    for k in range(1, len(is_exact)):
        if is_exact[k]:
            if 1 < k - start < _SHORTEST_RUN:
                is_exact[start:k] = True
            start = k


@inner
def hits_between(variances: Floats, begin: float, end: float) -> float:
    """Between two places among the dates. Each period's shift counts in proportion to its variance."""
    total = cubes = 0.0
    for k in range(int(begin), min(math.ceil(end), len(variances))):
        part = (min(end, k + 1) - max(begin, k)) * variances[k]
        total, cubes = total + part, cubes + part * np.sqrt(variances[k])
    return HITS_A_FIXING * total**3 / cubes**2


@inner
def time_without_weekends(times: Floats, place: float) -> float:
    """The mean of a week's dates about that place, so that the carry has its mean effect on the fixings."""
    first = min(max(int(place) - _WEEK // 2, 0), len(times) - _WEEK - 1)
    share = place - first - _WEEK // 2
    total = share * (times[first + _WEEK] - times[first])
    for k in range(first, first + _WEEK):
        total += times[k]
    return total / _WEEK
