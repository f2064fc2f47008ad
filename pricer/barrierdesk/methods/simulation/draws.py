"""The random numbers: Sobol points on a Brownian bridge, in independent copies, whose spread is the error."""

from __future__ import annotations

import functools
import heapq
import threading
from dataclasses import dataclass

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled
from barrierdesk.models.base import Singles

COPIES = 16
FOR_FLAGS = 4  # the first dimensions, which decide whether barriers are hit between dates
_SOBOL_DIMENSIONS = 160
_MOST_POINTS = 2**15  # of each copy
_BITS = 16  # of a point. The normal's tails end at 4.3, which takes 2e-5 off its variance
_POOL = 2**20  # pseudo-random normals, for the dimensions beyond Sobol's
_STRIDE = 40_503  # through the pool, from one dimension to the next
_KEPT_BYTES = 64 << 20


@dataclass(frozen=True)
class Draws:
    """One block of paths. They are `COPIES` sets in turn, each a digital shift of one scrambled Sobol sequence."""

    times: bytes  # of the steps' ends, from 0
    stops: bytes  # flags those of them that matter most
    factors: int
    paths: int
    block: int  # a later block goes on along the sequence
    seed: int = 0
    squeezed: bytes = b""  # other times for the steps' ends, which are drawn in the same order

    @property
    def key(self) -> Draws:
        return self

    @property
    def normals(self) -> Singles:
        return _normals(self)

    @property
    def uniforms(self) -> Floats:
        """Shape (FOR_FLAGS, paths)."""
        return (_points(self.paths, self.block, self.seed)[0][:FOR_FLAGS] + 0.5) / 2**_BITS

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.block])


@cached(LRUCache(_KEPT_BYTES, getsizeof=lambda normals: normals.nbytes), lock=threading.Lock())
def _normals(draws: Draws) -> Singles:
    order = _bridge_order(np.frombuffer(draws.times), np.frombuffer(draws.stops, bool))
    sobol = _points(draws.paths, draws.block, draws.seed)[1]
    times = np.frombuffer(draws.squeezed or draws.times)
    return _increments(times, order, draws.factors, sobol, _pool(), (draws.block + 97 * draws.seed) * draws.paths)


def _bridge_order(times: Floats, stops: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Each time with the two between which it is drawn. The longest stretch is halved first, at a stop if it can."""
    last = len(times) - 1
    order = [(last, 0, -1)]
    waiting = [(0.0, 0, last)]
    while waiting:
        _, left, right = heapq.heappop(waiting)
        if right - left < 2:
            continue
        inside = np.arange(left + 1, right)
        away = np.abs(times[inside] - (times[left] + times[right]) / 2) / max(times[right] - times[left], 1e-300)
        middle = int(inside[np.argmin(away - 0.25 * stops[inside])])
        order.append((middle, left, right))
        for begin, end in ((left, middle), (middle, right)):
            heapq.heappush(waiting, (times[begin] - times[end], begin, end))
    return np.array(order, dtype=np.int64)


@compiled
def _increments(
    times: Floats, order: NDArray[np.int64], factors: int, sobol: Singles, pool: Singles, skip: int
) -> Singles:
    """Shape (factors, steps, paths): each step's standard normal."""
    paths = sobol.shape[1]
    normals = np.empty((factors, len(order), paths), np.float32)
    motion = np.zeros((len(times), paths), np.float32)
    for factor in range(factors):
        for rank in range(len(order)):
            dimension = rank * factors + factor
            start = (skip + dimension * _STRIDE) % (len(pool) - paths)
            z = sobol[dimension] if dimension < len(sobol) else pool[start : start + paths]
            middle, left, right = order[rank]
            since = times[middle] - times[left]
            share = 0.0 if right < 0 else since / max(times[right] - times[left], 1e-300)
            weight, deviation = np.float32(share), np.float32(np.sqrt(since * (1 - share)))
            before, after, now = motion[left], motion[max(right, 0)], motion[middle]
            for path in range(paths):
                now[path] = before[path] + weight * (after[path] - before[path]) + deviation * z[path]
        for step in range(len(order)):
            years = times[step + 1] - times[step]
            scale = np.float32(1 / np.sqrt(years) if years > 0 else 0.0)
            before, after, normal = motion[step], motion[step + 1], normals[factor, step]
            for path in range(paths):
                normal[path] = (after[path] - before[path]) * scale
    return normals


@cached(LRUCache(_KEPT_BYTES, getsizeof=lambda both: both[1].nbytes), lock=threading.Lock())
def _points(paths: int, block: int, seed: int) -> tuple[NDArray[np.uint16], Singles]:
    """The dimensions for flags as bits, and the others as normals."""
    each = paths // COPIES
    shifts = np.random.default_rng(seed).integers(2**_BITS, size=(_SOBOL_DIMENSIONS, COPIES, 1), dtype=np.uint16)
    bits = (_sobol_bits((block + 1) * each)[:, None, block * each : (block + 1) * each] ^ shifts).reshape(-1, paths)
    return bits[:FOR_FLAGS].copy(), _normal_table().take(bits[FOR_FLAGS:])


def _sobol_bits(count: int) -> NDArray[np.uint16]:
    return _sobol_sequence(2**12 if count <= 2**12 else _MOST_POINTS)


@functools.cache
def _sobol_sequence(count: int) -> NDArray[np.uint16]:
    from scipy.stats.qmc import Sobol

    points = Sobol(_SOBOL_DIMENSIONS, rng=np.random.default_rng(0)).random(count)
    return np.ascontiguousarray((points * 2**_BITS).astype(np.uint16).T)


@functools.cache
def _normal_table() -> Singles:
    from scipy.special import ndtri

    return ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS).astype(np.float32)


@functools.cache
def _pool() -> Singles:
    return np.random.default_rng(1).standard_normal(_POOL, dtype=np.float32)
