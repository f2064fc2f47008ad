"""Local vol: dS / S = carry dt + vol(t, S) dW. With no smile it is lognormal.

A model of one factor subclasses this one, and gives its own `surface`.
"""

from __future__ import annotations

import math
import threading

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled
from barrierdesk.models.base import Model, Paths, Singles, Steps
from barrierdesk.models.variance import FOCUS, VarianceTable

_CELLS = 512
_KEPT_BYTES = 48 << 20
_STAGE = 1 - 0.5**0.5
_WIDEST = 0.6  # deviation of a step, far out in a wing
_MOST_SKEWED = 0.3  # b, over the deviation
LEAST_LEFT = 0.02  # of spot, after one step
LEAST_AFTER_DIVIDEND = 1e-6  # of the dividend


class LocalVolModel(Model):
    grid = "barrierdesk.methods.grid.one_factor:OneFactor"

    @property
    def has_exact_steps(self) -> bool:
        return not self.variance.has_smile

    def paths(self, spot: float, steps: Steps, normals: Singles) -> Paths:
        shocks = normals[0]
        growths = np.exp(np.diff(self.market.carry.integral(steps.times)))
        spots = np.empty((len(shocks) + 1, shocks.shape[1]), np.float32)
        spots[0] = spot
        if self.has_exact_steps:
            deviations = np.sqrt(np.diff(self.variance.total(steps.clock)).clip(0)).astype(np.float32)[:, None]
            np.multiply(shocks, deviations, out=spots[1:])
            spots[1:] += np.log(growths).astype(np.float32)[:, None] - deviations**2 / 2
            np.exp(spots[1:], out=spots[1:])
            compound(spots, steps.drops)
            return Paths(spots, deviations, np.zeros_like(deviations))
        returns = _step_tables(self.variance, steps.clock.tobytes())
        deviations, skews = np.empty((2, *shocks.shape), np.float32)
        forwards = np.exp(self.log_forwards(steps.times[:-1]))
        _walk(spots, deviations, skews, shocks, returns, forwards, growths, steps.drops)
        return Paths(spots, deviations, skews)


@compiled
def compound(spots: Singles, drops: Floats) -> None:
    """In place, from the first spot and each step's growth to the spots themselves."""
    for step in range(len(drops)):
        before, after = spots[step], spots[step + 1]
        drop, least = np.float32(drops[step]), np.float32(LEAST_AFTER_DIVIDEND * drops[step])
        for path in range(len(after)):
            after[path] = max(before[path] * after[path] - drop, least)


@cached(LRUCache(_KEPT_BYTES, getsizeof=lambda tables: min(tables.nbytes, _KEPT_BYTES)), lock=threading.Lock())
def _step_tables(table: VarianceTable, clock: bytes) -> NDArray[np.int64]:
    """[step, cell]: `a` and `b` as one number, so that one look finds both. The rest follows from them."""
    return step_returns(table.times, table.totals, np.frombuffer(clock)).view(np.int64)[..., 0].copy()


@compiled
def step_returns(times: Floats, totals: Floats, clock: Floats) -> Singles:
    """[step, cell]: a step's return as a z + b (z² - 1) + c (z³ - 3 z), and then its deviation and its skew.

    The polynomials are Hermite's, so spot is a martingale whatever the three numbers. `a` and `b` give the return its
    exact variance and third moment. No scheme that samples the local vol at a few points can, where it has ripples
    that are narrower than a step. `c` is that of a shifted lognormal.
    """
    place = np.linspace(-1.0, 1.0, 2 * _CELLS + 1)[1::2]
    gap = FOCUS * place / (1 - np.abs(place))  # 2 (S - F) / (S + F), which stands for the logarithm
    first, last = int(np.searchsorted(gap, -1.9)), int(np.searchsorted(gap, 1.9))
    spots = (2 + gap[first:last]) / (2 - gap[first:last])
    logs = np.log(spots)
    cells = ((1 + logs / (FOCUS + np.abs(logs))) * (totals.shape[1] - 1) / 2 + 0.5).astype(np.intp)
    tables = np.zeros((len(clock) - 1, _CELLS, 8), np.float32)
    for step in range(len(clock) - 1):
        squares, cubes = _moments(times, totals, cells, spots, clock[step], clock[step + 1])
        for cell in range(_CELLS):
            i = min(max(cell - first, 0), len(spots) - 1)
            variance = min(max(squares[i] / spots[i] ** 2, 1e-24), _WIDEST**2)
            deviation, third = math.sqrt(variance), cubes[i] / spots[i] ** 3 - 3 * squares[i] / spots[i] ** 2
            a, b, c = deviation, 0.0, 0.0
            for _ in range(3):
                b = third / (6 * a * a + 36 * a * c + 8 * b * b + 108 * c * c)
                b = min(max(b, -_MOST_SKEWED * deviation), _MOST_SKEWED * deviation)
                c = 2 * b * b / (3 * a)
                a = math.sqrt(variance - 2 * b * b - 6 * c * c)
            entry = tables[step, cell]
            entry[0], entry[1], entry[2], entry[3], entry[4] = a, b, c, deviation, 4 * b - 2 * variance
    return tables


@compiled
def _moments(times: Floats, totals: Floats, cells: NDArray[np.intp], spots: Floats, begin: float, end: float) -> Floats:
    """From each spot, how much the means of S² and S³ grow between two times.

    The growth of E[S^n] solves the backward equation with the source n (n - 1) / 2 x vol² S^n. It is smooth even where
    the local vol is not, so a few steps of TR-BDF2 give it.
    """
    count = len(spots)
    growths, stage = np.zeros((2, 2, count))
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
                values[0, i] = (values[0, i] + variance[i]) * pivot[i] + behind[i] * values[0, i - 1]
                values[1, i] = (values[1, i] + 3 * variance[i] * spots[i]) * pivot[i] + behind[i] * values[1, i - 1]
            for i in range(count - 2, -1, -1):
                values[0, i] += ahead[i] * values[0, i + 1]
                values[1, i] += ahead[i] * values[1, i + 1]
            for i in range(0 if part else count):
                growths[0, i] += (1 - _STAGE) / _STAGE * (stage[0, i] - growths[0, i])
                growths[1, i] += (1 - _STAGE) / _STAGE * (stage[1, i] - growths[1, i])
        end -= years
    return growths


@compiled
def _walk(
    spots: Singles,
    deviations: Singles,
    skews: Singles,
    shocks: Singles,
    returns: NDArray[np.int64],
    forwards: Floats,
    growths: Floats,
    drops: Floats,
) -> None:
    single, count = np.float32, shocks.shape[1]
    cells, pairs = np.empty(count, np.int32), np.empty(count, np.int64)
    for step in range(len(shocks)):
        before, table, forward = spots[step], returns[step], single(forwards[step])
        for path in range(count):
            away = before[path] - forward
            place = away / (single(FOCUS / 2) * (before[path] + forward) + abs(away))
            cells[path] = np.int32((single(1) + place) * single(_CELLS / 2))
        for path in range(count):
            pairs[path] = table[np.uint32(cells[path])]
        growth, drop = single(growths[step]), single(drops[step])
        _move(spots[step + 1], deviations[step], skews[step], before, shocks[step], pairs.view(single), growth, drop)


@compiled
def _move(
    after: Singles,
    deviation: Singles,
    skew: Singles,
    before: Singles,
    shock: Singles,
    pairs: Singles,
    growth: np.float32,
    drop: np.float32,
) -> None:
    single = np.float32
    least = single(LEAST_AFTER_DIVIDEND) * drop
    for path in range(len(after)):
        a, b, z = pairs[2 * path], pairs[2 * path + 1], shock[path]
        c = single(2 / 3) * b * b / a
        gain = z * (a + c * (z * z - single(3))) + b * (z * z - single(1))
        after[path] = max(before[path] * growth * max(single(1) + gain, single(LEAST_LEFT)) - drop, least)
        variance = a * a + single(2) * b * b + single(6) * c * c
        skew[path] = slope = single(4) * b - single(2) * variance
        deviation[path] = max(np.sqrt(variance) + single(0.25) * slope * z, single(0.5) * np.sqrt(variance))
