"""The chance that a path crosses a barrier between two times, from the Brownian bridge."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled, inner
from barrierdesk.contracts.contract import Level
from barrierdesk.contracts.state import State
from barrierdesk.models.base import Paths, Singles

_FIXING_SHIFT = 0.5826  # -zeta(1/2) / sqrt(2 pi), in standard deviations of the gap between fixings
_OUT_OF_REACH = 14.0  # minus the logarithm of a chance that is ignored
_NEGLIGIBLE = 1e-20  # a chance. Far smaller ones are slow to multiply
_BUMP = 1e-7
_CLOSER = 1.15  # two bridges' extremes are as correlated as their assets, to this power


def on_each_asset(
    paths: Sequence[Paths], span: slice, levels: Floats, side: float, gaps: Floats, correlations: Floats
) -> Floats:
    """Over a span of steps. `levels` is [asset, time], and `gaps` is the share of each step between two fixings."""
    count = paths[0].spots.shape[1]
    missed, room = np.ones(count, np.float32), np.empty((5, count), np.float32)
    shifts, levels = _FIXING_SHIFT * np.sqrt(gaps), levels.astype(np.float32)
    independences = _independences(correlations.tobytes(), len(paths))
    for place, step in enumerate(range(span.start, span.stop)):
        for asset, own in enumerate(paths):
            terms = (levels[asset, place], levels[asset, place + 1], side, shifts[place], independences[asset])
            _add_asset(missed, room, own.spots, own.deviations, own.skews, step, *terms, asset, len(paths))
    return 1 - missed.astype(float)


@functools.lru_cache(maxsize=64)
def _independences(correlations: bytes, assets: int) -> list[float]:
    """Of each asset from the most alike of those before it."""
    matrix = np.frombuffer(correlations).reshape(assets, assets)
    nearest = np.array([matrix[asset, :asset].max(initial=-1.0) for asset in range(assets)])
    shared = np.copysign(np.abs(nearest) ** _CLOSER, nearest)
    return ((1 - shared) / np.maximum(1 + shared, 0.1)).tolist()


@compiled
def _add_asset(
    missed: Singles,
    room: Singles,
    spots: Singles,
    deviations: Singles,
    skews: Singles,
    step: int,
    first_level: np.float32,
    last_level: np.float32,
    side: float,
    shift: float,
    independence: float,
    asset: int,
    assets: int,
) -> None:
    """In one step, the chance that any asset so far crosses, and minus the logarithm of the likeliest one's chance.

    Of two chances p >= q, both come true with the chance p^k q, where k = (1 - correlation) / (1 + correlation). That
    is exact at correlations of 0 and 1, and has the tail of two joint normals (Ledford and Tawn, 1996).
    """
    single, deviation, skew = np.float32, deviations[step], skews[step]
    chance, likeliest, safety = room[0], room[1], room[2 if asset else 1]
    if len(deviation) == 1:
        room[3], room[4] = deviation[0], skew[0]
        deviation, skew = room[3], room[4]
    terms = (first_level, last_level), single(2 * side), single(shift)
    _safeties(safety, spots[step], spots[step + 1], deviation, skew, *terms)
    power = single(independence)
    for path in range(0 if asset else len(chance)):
        chance[path] = _decay(safety[path])
    for path in range(len(chance) if asset else 0):
        own, others = _decay(safety[path]), chance[path]
        # The lesser of the two. With min, the compiler would store only some lanes, which is slower.
        likeliest[path] = lesser = (likeliest[path] + safety[path] - abs(likeliest[path] - safety[path])) * single(0.5)
        chance[path] = own + others - _decay(power * lesser) * min(own, others)
    for path in range(len(chance) if asset == assets - 1 else 0):
        kept = missed[path] * (single(1) - chance[path])
        missed[path] = kept if kept > single(_NEGLIGIBLE) else single(0)


@inner
def _safeties(
    safety: Singles,
    before: Singles,
    after: Singles,
    deviation: Singles,
    skew: Singles,
    levels: tuple[np.float32, np.float32],
    sign: np.float32,
    shift: np.float32,
) -> None:
    """Minus the logarithm of each bridge's chance of crossing: 2 x its two ends' distances, over its variance."""
    single = np.float32
    for path in range(len(safety)):
        first, last = sign * _half_log(levels[0], before[path]), sign * _half_log(levels[1], after[path])
        own = deviation[path] + single(1e-15)
        # What counts is the deviation on the way to the barrier. This is its reciprocal.
        inverse = own / max(own * own + sign * skew[path] * (first + last) * single(1 / 16), own * own * single(0.5))
        first, last = first * inverse + shift, last * inverse + shift
        safety[path] = min((first + abs(first)) * (last + abs(last)) * single(0.5), single(_OUT_OF_REACH))


@inner
def _half_log(level: np.float32, spot: np.float32) -> np.float32:
    """Half of log(level / spot), near enough where a crossing is possible. A logarithm would not fill vector lanes."""
    ratio = (level - spot) / (level + spot)
    return ratio + ratio * ratio * ratio * np.float32(1 / 3)


@inner
def _decay(exponent: np.float32) -> np.float32:
    """exp(-exponent) to 1e-5, from a short series and five squarings, likewise."""
    one, x = np.float32(1), min(exponent, np.float32(_OUT_OF_REACH)) * np.float32(1 / 32)
    value = one - x * (one - x * (np.float32(1 / 2) - x * np.float32(1 / 6)))
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value if exponent < np.float32(_OUT_OF_REACH) else np.float32(0)


def of_a_formula(barrier: Level, before: State, after: State, variance: Floats, gap: float) -> Floats:
    """Over one step, for a barrier on anything. `variance` is that of its clearance."""
    outwards = _FIXING_SHIFT * np.sqrt(variance * gap)
    first, last = ((end.clearance(barrier) + outwards).clip(0) for end in (before, after))
    return np.exp((-2 * first * last / np.maximum(variance, 1e-200)).clip(-50))


def exposures(state: State, quantity: Callable[[State], Floats]) -> Floats:
    """[path, asset]: the slopes of a quantity in the assets' logarithms, by bumping each price that formulas name."""
    contract, spots = state.contract, state.spots
    weights = np.array(contract.weights)
    shares = {
        "basket": lambda: spots * weights / state["basket"][:, None],
        "geometric": lambda: weights / weights.sum(),
        "worst": lambda: spots == state["worst"][:, None],
        "best": lambda: spots == state["best"][:, None],
    }
    level, total = quantity(state), np.zeros(spots.shape)
    for name in {*contract.names, contract.underlying} & {*shares, *contract.spot_names}:
        slope = (quantity(state.knowing(**{name: state[name] * (1 + _BUMP)})) - level) / _BUMP
        share = shares[name]() if name in shares else np.array(contract.spot_names) == name
        total += np.reshape(slope, (-1, 1)) * share
    return total


def hit_point(
    barrier: Level, before: State, after: State, loadings: Floats, deviations: Floats, correlations: Floats
) -> tuple[Floats, State]:
    """The mean part of the step that passes before a hit, and the state there, moved on to the barrier.

    `loadings` are those of the clearance on each asset's shock.
    """
    from scipy.special import erfcx

    first, last = before.clearance(barrier), after.clearance(barrier)
    covariances = loadings @ correlations
    variance = (covariances * loadings).sum(-1)
    deviation = np.sqrt(variance).clip(1e-100)
    part = first.clip(0) / deviation * erfcx((first.clip(0) + np.abs(last)) / deviation / 2**0.5) * (np.pi / 2) ** 0.5
    part = np.where((variance > 0) | (first <= 0), part, 1.0)
    spots = before.spots * (after.spots / before.spots) ** part[:, None]
    accruing = (variable.name for variable in before.contract.memory if variable.accrues)
    built = {name: before[name] + part * (after[name] - before[name]) for name in accruing}
    middle = replace(before, t=before.t + part * (after.t - before.t), spots=spots).knowing(**built)
    shortfall = np.where((variance > 0) & (first > 0), middle.clearance(barrier) / variance.clip(1e-200), 0.0)
    return part, replace(middle, spots=spots * np.exp(-shortfall[:, None] * deviations * covariances))
