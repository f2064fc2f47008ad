"""Local vol: dS / S = carry dt + vol(t, S) dW. With no smile it is lognormal.

A model of one factor subclasses this one, and gives its own `surface`.
"""

from __future__ import annotations

import threading

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled
from barrierdesk.models.base import Model, Paths, Singles, Steps
from barrierdesk.models.step_returns import CELLS, step_returns
from barrierdesk.models.variance import FOCUS, VarianceTable

_KEPT_BYTES = 48 << 20
_SCALE = 2**16  # of b and c over the deviation, which are under a half
_GOLDEN = 40_503  # that section of 2^16, whose multiples spread evenly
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
    """[step, cell]: `step_returns` in 64 bits, so that one look finds them. `a` and the skew follow from the rest."""
    returns = step_returns(table.times, table.totals, np.frombuffer(clock))
    entries = np.empty(returns.shape[:2], [("deviation", np.float32), ("b_and_c", np.int16, 2)])
    entries["deviation"], entries["b_and_c"] = returns[..., 3], np.rint(returns[..., 1:3] / returns[..., 3:4] * _SCALE)
    return entries.view(np.int64)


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
    cells, entries = np.empty(count, np.int32), np.empty(count, np.int64)
    # Each path looks a little to one side, so that their mean is linear between the cells, as a small bump needs.
    middles = np.empty(count, single)
    for path in range(count):
        middles[path] = single(CELLS / 2 - 0.5) + single(np.uint16(path * _GOLDEN)) * single(2.0**-16)
    for step in range(len(shocks)):
        before, table, forward = spots[step], returns[step], single(forwards[step])
        for path in range(count):
            away = before[path] - forward
            place = away / (single(FOCUS / 2) * (before[path] + forward) + abs(away))
            cells[path] = np.int32(middles[path] + place * single(CELLS / 2))
        for path in range(count):
            entries[path] = table[np.uint32(cells[path])]
        growth, drop = single(growths[step]), single(drops[step])
        _move(
            spots[step + 1], deviations[step], skews[step], before, shocks[step], entries.view(np.int32), growth, drop
        )


@compiled
def _move(
    after: Singles,
    deviation: Singles,
    skew: Singles,
    before: Singles,
    shock: Singles,
    entries: NDArray[np.int32],
    growth: np.float32,
    drop: np.float32,
) -> None:
    single = np.float32
    least = single(LEAST_AFTER_DIVIDEND) * drop
    for path in range(len(after)):
        own, both, z = np.int32(entries[2 * path]).view(single), entries[2 * path + 1], shock[path]
        b, c = single(np.int16(both)) * single(1 / _SCALE), single(np.int32(both >> 16)) * single(1 / _SCALE)
        a = np.sqrt(single(1) - single(2) * b * b - single(6) * c * c)
        gain = own * (z * (a + c * (z * z - single(3))) + b * (z * z - single(1)))
        after[path] = max(before[path] * growth * max(single(1) + gain, single(LEAST_LEFT)) - drop, least)
        skew[path] = slope = (single(4) * b - single(2) * own) * own
        deviation[path] = max(own + single(0.25) * slope * z, single(0.5) * own)
