"""Fits a local vol to implied vols, one expiry after another.

The local vol itself is the unknown, and Dupire's forward equation prices the quotes under it. Any positive local vol is
free of arbitrage, so the fit is too, whatever the quotes (Andreasen and Huge, "Volatility interpolation", 2011).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.market import black
from barrierdesk.market.cash_dividends import Stretches
from barrierdesk.market.dupire import SPACING, StrikeGrid, within
from barrierdesk.market.quotes import Smile
from barrierdesk.market.slices import KNOTS, Slice, Slices

# Misfits are in vol. The weights below are the misfit that costs as much as one unit of log local vol.
_SMOOTHNESS = 1e-3  # on the knots' second differences
_RIGID = 0.1  # on any change of shape that there are too few quotes to show
_BOUND = math.log(10)  # a local vol stays within ten times the at-the-money vol, either way
VEGA_FLOOR = 0.004  # a hundredth of the vega at the money. It keeps far quotes from ruling the fit
_FEWEST_FOR_A_SHAPE = 3  # quotes

_TURNS_FOR_DIVIDENDS = 3  # each cuts the error by about twice the dividends' share of spot

_SHIFT_POINTS = 3 * KNOTS
_SHIFT_SMOOTHNESS = 3e-4
_SMALLEST_SHARE_OF_VOL = 0.1  # that a shift leaves

_TILTS = np.diff(np.eye(KNOTS), axis=0)
_BENDS = np.diff(np.eye(KNOTS), 2, axis=0)


def fit_smiles(smiles: list[Smile], stretches: Stretches = ()) -> tuple[Slices, list[Callable[[Floats], Floats]]]:
    """The local vol, and for each smile the implied vol that it gives, as a function of log-moneyness."""
    deviations = [smile.deviation for smile in smiles]
    grid = StrikeGrid(min(deviations), max(deviations), SPACING / 2)  # the fit would take the grid's error for vol
    calls = grid.payoff
    slices: list[Slice] = []
    fitted_vols: list[Callable[[Floats], Floats]] = []
    start = variance = 0.0
    for smile in smiles:
        forward_vol = math.sqrt(max(smile.deviation**2 - variance, 0) / (smile.expiry - start))
        guess = _first_guess(smile, forward_vol, slices[-1] if slices else None)
        targets = _Targets.of(smile.log_moneyness, smile.vols, smile.expiry, smile.weights)
        frame = _Frame.of(grid, start, guess, smile.log_moneyness)
        fitted, calls = _solve_through(stretches, grid, start, frame, calls, guess, targets, _prior(smile, guess))
        start = smile.expiry
        variance = smile.deviation**2
        slices.append(fitted)
        fitted_vols.append(functools.partial(grid.read, grid.implied_deviations(calls) / math.sqrt(smile.expiry)))
    return Slices(slices), fitted_vols


def shift_smiles(
    local_vol: Slices,
    added_vol: Callable[[int, Floats], Floats | float],
    forward_moves: Floats,
    stretches: tuple[Stretches, Stretches] = ((), ()),
) -> Slices:
    """The local vol whose implied vols are those of `local_vol`, changed.

    `added_vol` takes an expiry's number and log-moneyness. `forward_moves` are the changes in each expiry's log
    forward, under which the vols stay with their strikes. Only the change in the knots is fitted, so no change gives
    the same local vol, and the result is smooth enough in the change to take Greeks by differences.
    `stretches` are those of the cash dividends, before the change and after it.
    """
    grid, unshifted = _unshifted(local_vol, stretches[0])
    calls, start = grid.payoff, 0.0
    slices = []
    for number, (old, move) in enumerate(zip(local_vol.slices, forward_moves, strict=True)):
        frame, points, implied_vols, old_vols, lost = unshifted[number]
        moved_vols = grid.read(implied_vols, points + move) if move else old_vols
        new_vols = np.maximum(moved_vols + added_vol(number, points), _SMALLEST_SHARE_OF_VOL * moved_vols)
        targets = _Targets.of(points, new_vols, old.expiry, np.ones(len(points)))
        targets = targets._replace(calls=targets.calls + lost)
        guess = replace(old, knots=old.knots + _median(np.log(new_vols / old_vols)))
        prior = _Prior(_SHIFT_SMOOTHNESS * _BENDS, old.knots, 3 * _BOUND)
        fitted, calls = _solve_through(stretches[1], grid, start, frame, calls, guess, targets, prior)
        start = old.expiry
        slices.append(fitted)
    return Slices(slices)


@functools.lru_cache(maxsize=40)
def _unshifted(
    local_vol: Slices, stretches: Stretches
) -> tuple[StrikeGrid, list[tuple[_Frame, Floats, Floats, Floats, Floats]]]:
    """What all the shifts of one local vol share.

    For each slice: its frame, the points to fit, the implied vols on the nodes and at the points, and what
    interpolation loses of the calls there. That is given back, so that an unchanged smile is met exactly.
    """
    first, last = local_vol.slices[0], local_vol.slices[-1]
    grid = StrikeGrid(min(first.deviation, math.exp(_median(first.knots)) * math.sqrt(first.expiry)), last.deviation)
    calls, start, parts = grid.payoff, 0.0, []
    for old in local_vol.slices:
        points = old.points(_SHIFT_POINTS)
        frame = _Frame.of(grid, start, old, points)
        calls = grid.advance(calls, np.exp(frame.shapes[:, :KNOTS] @ old.knots), start, old.expiry, stretches)
        implied_vols = grid.implied_deviations(calls) / math.sqrt(old.expiry)
        vols = grid.read(implied_vols, points)
        lost = grid.read(calls, points) - black.call(points, vols * math.sqrt(old.expiry))
        parts.append((frame, points, implied_vols, vols, lost))
        start = old.expiry
    return grid, parts


def _median(numbers: Floats) -> float:
    """Of an odd count. numpy's own takes ten times as long."""
    return float(np.sort(numbers)[len(numbers) // 2])


def _first_guess(smile: Smile, forward_vol: float, earlier: Slice | None) -> Slice:
    """Knots that span the quotes, and at least one deviation each side of the forward."""
    level = math.log(np.clip(forward_vol, smile.at_the_money / 2, smile.at_the_money * 3))
    if earlier and len(smile) < _FEWEST_FOR_A_SHAPE:  # too few quotes to show a smile, so it keeps the last one
        at_the_money = (earlier.shapes(np.zeros(1)) @ earlier.knots).item()
        return replace(earlier, expiry=smile.expiry, knots=earlier.knots - at_the_money + level)
    low = math.asinh(min(smile.log_moneyness[0] / smile.deviation, -1))
    high = math.asinh(max(smile.log_moneyness[-1] / smile.deviation, 1))
    flat = Slice(smile.expiry, smile.deviation, low, high, np.zeros(KNOTS))
    # Local vol has about twice the skew of implied vol (Derman, Kani and Zou, 1996).
    skew = np.log(np.interp(flat.points(KNOTS), smile.log_moneyness, smile.vols) / smile.at_the_money)
    return replace(flat, knots=level + np.clip(2 * skew, -_BOUND / 2, _BOUND / 1.5))


class _Prior(NamedTuple):
    """What is expected of the knots where the quotes do not say: `stiffness @ (knots - shape)` is small."""

    stiffness: Floats
    shape: Floats
    bound: float = _BOUND  # on each knot's distance from the middle of the first guess


def _prior(smile: Smile, guess: Slice) -> _Prior:
    if len(smile) == 1:
        return _Prior(_RIGID * _TILTS, guess.knots)
    if len(smile) < _FEWEST_FOR_A_SHAPE:
        return _Prior(_RIGID * _BENDS, guess.knots)
    return _Prior(_SMOOTHNESS * math.sqrt(np.sum(smile.weights**2) / KNOTS) * _BENDS, np.zeros(KNOTS))


class _Targets(NamedTuple):
    calls: Floats
    scales: Floats  # from an error in a call to a weighted error in vol

    @classmethod
    def of(cls, log_moneyness: Floats, vols: Floats, expiry: float, weights: Floats) -> _Targets:
        deviations = vols * math.sqrt(expiry)
        vegas = np.maximum(black.vega(log_moneyness, deviations), VEGA_FLOOR) * math.sqrt(expiry)
        return cls(black.call(log_moneyness, deviations), weights / vegas)


class _Frame(NamedTuple):
    """The part of a slice's `Problem` that no vol changes."""

    above: Floats
    below: Floats
    steps: int
    shapes: Floats
    stencils: np.ndarray
    weights: Floats

    @classmethod
    def of(cls, grid: StrikeGrid, start: float, form: Slice, log_moneyness: Floats) -> _Frame:
        from barrierdesk.market.forward_steps import LANES

        shapes = np.zeros((len(grid.nodes), LANES))
        shapes[:, :KNOTS] = form.shapes(grid.nodes)
        return cls(*grid.steps(start, form.expiry), shapes, *grid.stencils(log_moneyness))


def _solve_through(
    stretches: Stretches,
    grid: StrikeGrid,
    start: float,
    frame: _Frame,
    calls: Floats,
    guess: Slice,
    targets: _Targets,
    prior: _Prior,
) -> tuple[Slice, Floats]:
    """As `_solve`, with cash dividends on the way.

    They are taken as if all paid at the start. What that misses depends little on the knots, so it is worked out for
    the latest knots, and taken off the targets.
    """
    inside = within(stretches, start, guess.expiry)
    if not inside:
        return _solve(frame, calls, guess, targets, prior)
    early = grid.stretched(calls, math.prod(ratio for _, ratio in inside))
    fitted, shapes = guess, frame.shapes[:, :KNOTS]
    for _ in range(_TURNS_FOR_DIVIDENDS):
        period = np.exp(shapes @ fitted.knots), start, guess.expiry
        missed = grid.advance(calls, *period, inside) - grid.advance(early, *period)
        corrected = targets._replace(calls=targets.calls - (frame.weights * missed[frame.stencils]).sum(1))
        fitted = _solve(frame, early, guess, corrected, prior)[0]
    return fitted, grid.advance(calls, np.exp(shapes @ fitted.knots), start, guess.expiry, inside)


def _solve(frame: _Frame, calls: Floats, guess: Slice, targets: _Targets, prior: _Prior) -> tuple[Slice, Floats]:
    """The slice and the calls at its expiry, from those at its start."""
    from barrierdesk.market.least_squares import Problem, solve

    centre = _median(guess.knots)
    bounds = centre - prior.bound, centre + prior.bound
    knots, calls = solve(Problem(calls, *frame, *targets, guess.knots, prior.stiffness, prior.shape, *bounds))
    return replace(guess, knots=knots), calls
