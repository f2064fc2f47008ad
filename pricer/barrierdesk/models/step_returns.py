"""The law of spot's return over one time step of a simulation, from each level, under a local vol."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled, inner
from barrierdesk.models.base import Singles
from barrierdesk.models.variance import FOCUS

CELLS = 512
_STAGE = 1 - 0.5**0.5
_WIDEST = 0.6  # deviation of a step, far out in a wing
_WIDEST_WITH_KURTOSIS = 0.3
_MOST_SKEWED = 0.3  # b, over the deviation
_CUBIC = (-0.1, 0.2)  # c, likewise
_TURNS = 6


@compiled
def step_returns(times: Floats, totals: Floats, clock: Floats) -> Singles:
    """[step, cell]: a step's return as a z + b (z² - 1) + c (z³ - 3 z), and then its deviation and its skew.

    The polynomials are Hermite's, so spot is a martingale whatever the three numbers. They give the return its exact
    variance, skewness and kurtosis (Fleishman, 1978). No scheme that samples the local vol at a few points can, where
    it has ripples that are narrower than a step.
    """
    place = np.linspace(-1.0, 1.0, 2 * CELLS + 1)[1::2]
    gap = FOCUS * place / (1 - np.abs(place))  # 2 (S - F) / (S + F), which stands for the logarithm
    first, last = int(np.searchsorted(gap, -1.9)), int(np.searchsorted(gap, 1.9))
    spots = (2 + gap[first:last]) / (2 - gap[first:last])
    logs = np.log(spots)
    cells = ((1 + logs / (FOCUS + np.abs(logs))) * (totals.shape[1] - 1) / 2 + 0.5).astype(np.intp)
    tables = np.zeros((len(clock) - 1, CELLS, 8), np.float32)
    for step in range(len(clock) - 1):
        squares, cubes, fourths = _moments(times, totals, cells, spots, clock[step], clock[step + 1])
        second = squares / spots**2
        third = cubes / spots**3 - 3 * second
        fourth = fourths / spots**4 - 6 * second - 4 * third
        variances = np.minimum(np.maximum(second, 1e-24), _WIDEST**2)
        deviations = np.sqrt(variances)
        a, b, c = _cubics(third / (variances * deviations), fourth / variances**2 - 3, deviations) * deviations
        for cell in range(CELLS):
            i = min(max(cell - first, 0), len(spots) - 1)
            for column, value in enumerate((a[i], b[i], c[i], deviations[i], 4 * b[i] - 2 * variances[i])):
                tables[step, cell, column] = value
    return tables


@compiled
def _cubics(skewness: Floats, kurtosis: Floats, deviations: Floats) -> Floats:
    """a, b and c for a variance of 1. `kurtosis` is the excess. A very wide step takes a shifted lognormal's c."""
    found = np.zeros((3, len(skewness)))
    found[0] = 1.0
    for _ in range(_TURNS):
        _improve(found[0], found[1], found[2], skewness, kurtosis, deviations)
    return found


@inner
def _improve(
    first: Floats, second: Floats, third: Floats, skewness: Floats, kurtosis: Floats, deviations: Floats
) -> None:
    for i in range(len(first)):
        a, c = first[i], third[i]
        b = skewness[i] / (6 * a * a + 36 * a * c + 8 * second[i] ** 2 + 108 * c * c)
        b, linear = min(max(b, -_MOST_SKEWED), _MOST_SKEWED), a - 3 * c
        own = (
            linear * c
            + b * b * (1 + linear * (linear + 28 * c))
            + c * c * (12 + 48 * linear * c + 141 * b * b + 225 * c * c)
        )
        c += (kurtosis[i] / 24 - own) / (1 + 28 * b * b + 20 * max(c, 0.0) + 150 * c * c)  # about Newton's step
        c = min(max(c, _CUBIC[0]), _CUBIC[1]) if deviations[i] < _WIDEST_WITH_KURTOSIS else 2 * b * b / (3 * a)
        first[i], second[i], third[i] = math.sqrt(1 - 2 * b * b - 6 * c * c), b, c


@compiled
def _moments(times: Floats, totals: Floats, cells: NDArray[np.intp], spots: Floats, begin: float, end: float) -> Floats:
    """From each spot, how much the means of S², S³ and S⁴ grow between two times.

    The growth of E[S^n] solves the backward equation with the source n (n - 1) / 2 x vol² S^n. It is smooth even where
    the local vol is not, so a few steps of TR-BDF2 give it.
    """
    count = len(spots)
    growths, stage = np.zeros((2, 3, count))
    variance, pivot, ahead, behind = np.zeros((4, count))
    longest = (end - begin) / 2
    while end > begin + 1e-12:
        row = np.searchsorted(times[1:-1], end - 1e-12)
        years = min(end - max(begin, times[row]), longest)
        share = _STAGE * years / (times[row + 1] - times[row])
        for i in range(count):
            variance[i] = share * (totals[row + 1, cells[i]] - totals[row, cells[i]]) * spots[i] ** 2
        pivot[0] = pivot[-1] = 1.0
        for i in range(1, count - 1):
            above, below = spots[i + 1] - spots[i], spots[i] - spots[i - 1]
            up, down = variance[i] / (above * (above + below)), variance[i] / (below * (above + below))
            pivot[i] = 1 / (1 + up + down * (1 - ahead[i - 1]))
            ahead[i], behind[i] = up * pivot[i], down * pivot[i]
        stage[:] = growths
        for part in range(2):
            values = growths if part else stage
            for i in range(count):
                for power, source in enumerate((1.0, 3 * spots[i], 6 * spots[i] ** 2)):
                    known = values[power, i] + source * variance[i]
                    values[power, i] = known * pivot[i] + behind[i] * values[power, i - 1]
            for i in range(count - 2, -1, -1):
                for power in range(3):
                    values[power, i] += ahead[i] * values[power, i + 1]
            if not part:
                growths += (1 - _STAGE) / _STAGE * (stage - growths)
        end -= years
    return growths
