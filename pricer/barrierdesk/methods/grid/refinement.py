"""Solves each trade on finer grids until two agree, and extrapolates from the last two.

A trade's grids depend on its own terms alone, so its value is the same in any call.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.contracts.contract import Contract, Event, Own, Payment
from barrierdesk.contracts.formula import Formula
from barrierdesk.contracts.state import State
from barrierdesk.methods.grid.layout import log_scale
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.moving_smile import MovingSmile
from barrierdesk.methods.grid.parts import RESULTS, Part, extrapolated, on_two_grids, parts_of, under
from barrierdesk.methods.grid.roles import roles_of
from barrierdesk.methods.grid.smiles import Ladder
from barrierdesk.methods.grid.stepper import Stepper
from barrierdesk.methods.timing import variance_times
from barrierdesk.models.basket import Basket
from barrierdesk.threads import in_threads

# What the first extrapolation leaves, as a share of the difference between its two grids.
# A smile's ripples add to it.
_LEFT_IF_SMOOTH = 0.025
_LEFT_BY_FIXINGS = 0.08
_LEFT_BY_THE_NEXT = 0.15  # of the difference between two extrapolations
_SLOPES_AGREE = (0.05, 0.02)  # on two grids, as a share of their size. The second is for a trade with dates
_ON_MANY_FIXINGS = {2: 0.1, 4: 0.3, 8: 0.8}  # by level. Their error is smooth, so most of it extrapolates away
_USUAL_SLOPE = 0.03  # of notional: a smaller delta, or gamma over a standard deviation, is judged against this
_OF_THE_SWING = (
    0.06  # in value across the probes, over a standard deviation. That serves if it is larger, as for a touch
)
_DEAR_LEVEL = 16  # a finer grid is taken only for a price, and only if it is still out by several tolerances
_ALLOWED_WHEN_DEAR = 8
_ALLOWED_IN_A_BUMP = 8  # tolerances, on the grids that give the effect of a move of the market on many fixings
_SHARE_OF_PRICE = 0.02  # the most error that is ever served, if it is over the tolerance
_MOST_WORK = 4e8  # nodes times steps of one solve
_SHORTEST_HOLDING = 1e-9
_ASSET = Contract("asset", (Event("expiry", Own.EXPIRY, pays=Payment(Formula("spot")), ends=True),))


class Grid:
    """Trades of one contract, on one day. Results are [1, trade], as a simulation's are [copy, trade]."""

    vol_bump: ClassVar[float] = 1e-5
    rate_bump: ClassVar[float] = 1e-5

    def __init__(
        self, state: State, ladder: Ladder, notional: Floats, tolerance: Floats, *, slopes: bool, theta: bool
    ) -> None:
        """`tolerance` is the error that a price aims at. With `slopes`, delta and gamma must settle too."""
        self.state, self.ladder, self.basket = state, ladder, ladder.baskets[0]
        self.weights = np.array(state.contract.weights) / sum(state.contract.weights)
        self.usual = self._on_one_asset(ladder)
        self.stepper: type[Stepper] = pkgutil.resolve_name(self.usual.smiles.model.grid)
        self.parts = parts_of(state, self.usual)
        count = len(state.spots)
        self.levels = np.zeros(count, dtype=np.int64)
        """The finer of the two grids that give each price."""
        self.error = np.zeros(count)
        self.is_settled = np.zeros(count, dtype=bool)
        """Whether each price is within its tolerance, or else within a small share of itself."""
        self.today = np.empty((RESULTS, count))
        """The value, its first two derivatives in log price, and theta."""
        self._bump_levels = np.zeros(count, dtype=np.int64)  # the finer of the two grids on which the market is moved
        self._at_levels = np.empty((2, 2, count))  # the value and its slope on those two
        self._usual_bend = np.ones(count)
        tolerance = tolerance * self.stepper.looseness
        in_threads(lambda part: self._converge(part, notional, tolerance, slopes, theta), self.parts)

    @property
    def price(self) -> Floats:
        return self.today[:1]

    @property
    def theta(self) -> Floats:
        return self.today[3:]

    def change(self, moved: Callable[[Basket, float], Basket], size: float, *, one_way: bool = True) -> Floats:
        """The slope of the price along a move of the market. Both sides share their grids, so one tiny move will do."""
        ladder = self._on_one_asset(self.ladder.moved(lambda basket: moved(basket, size)))
        return extrapolated(under(self.parts, ladder, self._bump_levels) - self._at_levels)[:1] / size

    def spot_slopes(self) -> tuple[Floats, Floats]:
        """Each asset's delta, on a last axis, and gamma when every spot moves by the same amount."""
        _, slope, bend, _ = self.today
        spots = self.state.spots
        by_asset = self.weights / spots
        deltas = slope[:, None] * by_asset
        gamma = bend * by_asset.sum(-1) ** 2 - slope * (by_asset / spots).sum(-1)
        if len(self.weights) == 1 and self.basket.markets[0].smile_moves:
            added, gamma = self._with_the_smile_moving(self.ladder, gamma, self.stepper.finest_for_a_smile)
            deltas += added[:, None]
        return deltas[None], gamma[None]

    def held_deltas(self) -> Floats:
        """With the local vols held."""
        deltas = self.today[1, :, None] * self.weights / self.state.spots
        if len(self.weights) == 1 and self.basket.markets[0].under(sticky="local").smile_moves:
            held = self.ladder.moved(lambda basket: basket.on([basket.markets[0].under(sticky="local")]))
            deltas += self._with_the_smile_moving(held, np.zeros(len(deltas)), finest=0)[0][:, None]
        return deltas[None]

    def _with_the_smile_moving(self, ladder: Ladder, held_gamma: Floats, finest: int) -> Floats:
        spots = self.state.spots[:, 0]
        smile = MovingSmile(self.parts, ladder, spots, held_gamma)
        return smile.slopes(self._bump_levels, self._at_levels, self._usual_bend / spots**2, finest)

    def hedge(self, holding: Floats) -> Floats:
        """Cov(value, gain) / Var(gain) over the holding period, with the local vols held.

        Weighting by the gain is a change to the share's measure. So each covariance is a difference of two values.
        """
        state, usual = self.state, self.usual
        prices = state[roles_of(state.contract).price]

        def covariance(trades: State, until: Floats, levels: Counts) -> Floats:
            def difference(part: Part, some: Counts, level: int) -> Floats:
                return (part.read(usual, some, level, is_tilted=True) - part.read(usual, some, level))[:1]

            return extrapolated(on_two_grids(parts_of(trades, usual, until), levels, difference, 1))[0]

        # The asset is sold at the end of the period. Its own expiry is the years of variance that then have passed.
        market = usual.smiles.model.market
        spent = variance_times(market, state.contract, holding, state["expiry"] - state.t)
        period = np.maximum(holding if market.clock.expiries else spent, _SHORTEST_HOLDING * holding)
        asset = State(replace(_ASSET, scales=(np.exp(log_scale(state)),)), 0.0, prices[:, None], {"expiry": period})
        variance = covariance(asset, period, np.full(len(prices), 2)) / usual.baskets[0].discount(period, "asset")
        units = covariance(state, holding, np.maximum(self.levels, 4)) / variance
        return (units[:, None] * self.weights * prices[:, None] / state.spots)[None]

    def _on_one_asset(self, ladder: Ladder) -> Ladder:
        return ladder if len(self.weights) == 1 else ladder.moved(lambda basket: basket.geometric(self.weights))

    def _converge(self, part: Part, notional: Floats, tolerance: Floats, slopes: bool, theta: bool) -> None:
        """A price's error is judged across its lane's spots. One spot's two grids may agree by chance, and a ladder
        would step wherever its neighbour's did not."""
        trades = np.arange(len(part.rows))
        coarse = part.read(self.usual, trades, 1, with_theta=theta, with_probes=True)
        before = None
        left_by_the_next = _LEFT_BY_THE_NEXT + np.maximum(part.ripples, self.stepper.least_left)
        left_by_the_first = np.where(part.has_dates, _LEFT_BY_FIXINGS, _LEFT_IF_SMOOTH) + part.ripples
        level = 2
        while len(trades):
            rows = part.rows[trades]
            fine = part.read(self.usual, trades, level, with_theta=theta, with_probes=True)
            best = extrapolated((coarse, fine))
            share = np.maximum(left_by_the_first, self.stepper.least_left)
            change = share * (fine - coarse) if before is None else left_by_the_next[trades] * (best - before)
            error = np.abs(change[RESULTS:]).max(0)
            is_last = (level >= self.stepper.finest_level) | (
                part.work[trades] * self.stepper.effort(2 * level) > _MOST_WORK
            )
            allowed = tolerance[rows] * (_ALLOWED_WHEN_DEAR if level >= _DEAR_LEVEL else 1)
            is_settled = np.abs(change[0]) <= np.maximum(tolerance[rows], _SHARE_OF_PRICE * np.abs(best[0]))
            is_close = (error <= allowed) & (is_settled | (level < _DEAR_LEVEL))
            priced = (self.levels[rows] == 0) & (is_close | is_last)
            new = rows[priced]
            self.levels[new], self.error[new] = level, error[priced]
            self.is_settled[new] = (is_settled | is_close)[priced]
            is_near_enough = part.has_many_fixings[trades] & (error <= _ALLOWED_IN_A_BUMP * tolerance[rows])
            bumped = (self._bump_levels[rows] == 0) & (priced | is_near_enough)
            self._bump_levels[rows[bumped]] = level
            self._at_levels[..., rows[bumped]] = coarse[:2, bumped], fine[:2, bumped]
            self.today[0, new] = best[0, priced]
            self.today[1:, rows] = best[1:RESULTS]
            left: Mask = self.levels[rows] == 0
            if slopes and level < _DEAR_LEVEL:
                within = np.take(_SLOPES_AGREE, part.has_dates[trades])
                within[part.has_many_fixings[trades]] = _ON_MANY_FIXINGS[level]
                usual = _usual_slopes(fine, notional[rows], part.deviations[trades])
                self._usual_bend[rows] = usual[1]
                left |= ~is_last & (_disagreement(coarse, fine, usual) > within)
            trades, coarse, before, level = trades[left], fine[:, left], best[:, left], 2 * level


def _usual_slopes(fine: Floats, notional: Floats, deviation: Floats) -> Floats:
    """The sizes against which a smaller delta and gamma are judged, in log price."""
    delta = np.maximum(_USUAL_SLOPE * notional, _OF_THE_SWING * np.ptp(fine[RESULTS:], axis=0) / deviation)
    return np.array([delta, delta / deviation])


def _disagreement(coarse: Floats, fine: Floats, usual: Floats) -> Floats:
    first, second = (np.array([each[1], each[2] - each[1]]) for each in (coarse, fine))
    return (np.abs(second - first) / np.maximum(np.abs(second), usual)).max(0)
