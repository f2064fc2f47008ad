"""Prices, Greeks and hedges of notes on a basket, by the network. Each Greek is the move that `valuation` defines."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from barrierdesk.arrays import BRIEF, Floats, Graph, Mask, Values, groups
from barrierdesk.contracts.state import State
from barrierdesk.dates import FIXINGS_A_YEAR
from barrierdesk.families.autocall.notes import Notes
from barrierdesk.families.autocall.projection import Setting, step_times
from barrierdesk.families.autocall.recognition import check_markets, notes_of
from barrierdesk.families.autocall.slopes import Slopes, hedge_inputs, spot_slopes
from barrierdesk.families.autocall.summary import summaries
from barrierdesk.families.base import RunGraph
from barrierdesk.methods.timing import variance_times
from barrierdesk.models.base import Singles
from barrierdesk.models.basket import Basket
from barrierdesk.product_files.percentages import INITIAL_LEVEL
from barrierdesk.threads import blocks, in_threads
from barrierdesk.valuation.greeks import holding_years, years_to_next_business_day

_NEAR_A_BARRIER = (-3.0, 1.5)  # a day's standard deviations above a daily knock-in. Further below, it is as good as hit
_VOL_BUMP, _RATE_BUMP, _CORRELATION_BUMP = 0.005, 0.001, -0.01
_ROWS_AT_ONCE = 128


class OnBasket:
    """Live trades of one contract that share their time, their expiry, their markets and their knock-in's state."""

    def __init__(self, trades: State, basket: Basket, *, is_anchored: bool = False) -> None:
        self.trades = trades
        self.basket = basket = replace(basket, expiry=float(np.max(trades["expiry"]) - trades.t))
        check_markets(basket, is_anchored=is_anchored)
        self.spots = trades.spots / INITIAL_LEVEL
        self.notional = trades["notional"] + np.zeros(len(self.spots))
        self.notes = notes_of(trades, basket)
        self.times = step_times(self.notes.dates, bool(self.notes.gap.any()))
        self.setting = self._setting(basket, self.times)

    @cached_property
    def clearance(self) -> Floats:
        """A day's standard deviations from the nearest asset down to the knock-in."""
        daily = np.sqrt(self.setting.variances[0] / self.times[0] / FIXINGS_A_YEAR["daily"])
        return (np.log(self.spots / np.maximum(self.notes.knock_in, 1e-9)[:, None]) / daily).min(1)

    @property
    def is_near_a_barrier(self) -> Mask:
        return (self.notes.gap > 0) & (self.clearance > _NEAR_A_BARRIER[0]) & (self.clearance < _NEAR_A_BARRIER[1])

    def measures(self, rebalance: Floats) -> Values:
        notes, life = self.notes, self.notes.dates[-1]
        vols, pairs = np.sqrt(self.setting.variances[-1] / life).round(6), self.basket.correlations
        pairs = pairs[np.triu_indices(len(vols), 1)] if len(vols) > 1 else np.full(1, np.nan)
        highest_call = np.where(np.isinf(notes.call_levels), -np.inf, notes.call_levels).max(1)
        period = np.diff(notes.dates).mean() if len(notes.dates) > 1 else np.nan
        measures = {
            "assets": len(vols),
            "expiry": life,
            "dates_a_year": 1 / period,
            "next_date": notes.dates[0],
            "worst": self.spots.min(1),
            "call_level": np.where(np.isinf(highest_call), np.nan, highest_call),
            "knock_in": np.where(notes.knock_in > 0, notes.knock_in, np.nan),
            "coupon": notes.coupons.max(1) / period,
            "lowest_vol": vols.min(),
            "highest_vol": vols.max(),
            "lowest_correlation": pairs.min(),
            "highest_correlation": pairs.max(),
            "rebalance": np.where(rebalance > notes.dates[0] + 1e-6, np.inf, rebalance),  # no hedge is held over a date
        }
        return {name: each + np.zeros(len(self.spots)) for name, each in measures.items()}

    def summaries(self) -> Singles:
        return self._summaries(self.basket, self.times, self._as_valued, self.spots)

    def values(self, run: RunGraph, graphs: Collection[Graph], rebalance: Floats) -> Values:
        if set(graphs) == {"price"}:
            return {"price": self.notional * run("price", {"summary": self.summaries()})["price"]}
        slopes = self._slopes(run, self.basket)
        per_point = self.notional[:, None] / INITIAL_LEVEL
        found = {"price": self.notional * slopes.price}
        if "greeks" in graphs:
            found |= _by_asset("delta", slopes.deltas * per_point)
            found |= _by_asset("gamma", slopes.gammas * per_point / INITIAL_LEVEL)
            found["gamma"] = slopes.gamma * self.notional / INITIAL_LEVEL**2
            found |= self._market_greeks(run, graphs)
        if "hedge" in graphs:  # π holds the local vols, so the smile's own move is added to it
            markets = self.basket.markets
            held = self.basket.on([each.under(sticky="local") if each.smile_moves else each for each in markets])
            own = self._slopes(run, held) if any(market.smile_moves for market in markets) else slopes
            years = holding_years(self.trades, self.basket, rebalance)
            spent = variance_times(markets[0], self.trades.contract, years, self.basket.expiry)
            inputs = hedge_inputs(self.setting, self.notes, self.spots, self._offsets(held, self.spots), own, spent)
            units = run("hedge", inputs)["hedge"][:, : len(markets)] / self.spots + slopes.deltas - own.deltas
            found |= _by_asset("hedge", units * per_point)
        return found

    @cached_property
    def _as_valued(self) -> Notes:
        notes = self.notes
        is_hit = (notes.gap > 0) & (self.clearance <= _NEAR_A_BARRIER[0])
        return notes._replace(knocked_in=np.maximum(notes.knocked_in, is_hit), gap=notes.gap * ~is_hit)

    def _slopes(self, run: RunGraph, basket: Basket) -> Slopes:
        def prices(notes: Notes, spots: Floats) -> Floats:
            return run("price", {"summary": self._summaries(basket, self.times, notes, spots)})["price"].astype(float)

        return spot_slopes(prices, self.setting, self._as_valued, self.spots)

    def _market_greeks(self, run: RunGraph, graphs: Collection[Graph]) -> Values:
        """By the chain rule: the graph's slopes in the summary, times the summary's in the market."""
        basket, notes, assets = self.basket, self._as_valued, len(self.basket.markets)
        here = self.summaries()
        slopes = run("greeks", {"summary": here})["slopes"]

        def change(moved: Basket, size: float, years: float = 0.0) -> Floats:
            dates, first = notes.dates - years, notes.dates[0]
            times = np.where(self.times < first, self.times * dates[0] / first, self.times - years)
            paid = notes.dates + self.trades.contract.delay(notes.dates + self.trades.t) - years
            there = self._summaries(
                moved, times, notes._replace(dates=dates, discounts=moved.discount(paid)), self.spots
            )
            return self.notional * ((there - here) * slopes).sum(1, dtype=float) / size

        vegas = [change(basket.shifted(vol=_VOL_BUMP, asset=asset), _VOL_BUMP) for asset in range(assets)]
        found = _by_asset("vega", np.transpose(vegas))
        if BRIEF in graphs:
            return found
        years = min(years_to_next_business_day(self.trades) or 1 / FIXINGS_A_YEAR["daily"], notes.dates[0] * 0.8)
        found["theta"] = change(basket.rolled(years), years, years)
        found["rho"] = change(basket.shifted(rate=_RATE_BUMP), _RATE_BUMP)
        if assets > 1:
            found["corr_sensitivity"] = change(basket.recorrelated(_CORRELATION_BUMP), _CORRELATION_BUMP)
        for name in (name for name in ("spread", "pay_rate") if getattr(basket.payer, name)):
            found[f"{name}_sensitivity"] = change(basket.with_payer_shifted(_RATE_BUMP, name), _RATE_BUMP)
        return found

    def _summaries(self, basket: Basket, times: Floats, notes: Notes, spots: Floats) -> Singles:
        """Under sticky strikes each spot has a local vol of its own."""
        refitted = [
            own
            for own, each in zip(spots.T, basket.markets, strict=True)
            if each.smile_moves and each.sticky == "strike"
        ]
        parts = []
        for rows in groups(refitted, len(spots)):
            moved = basket.moved(self._prices(spots[rows[0]])) if refitted else basket
            setting = self.setting if moved is self.basket else self._setting(moved, times)
            offsets = self._offsets(moved, spots[rows])
            parts += [(rows[some], setting, offsets[some]) for some in blocks(len(rows), _ROWS_AT_ONCE)]
        found = in_threads(lambda part: summaries(part[1], notes.take(part[0]), spots[part[0]], part[2]), parts)
        return np.concatenate(found)[np.argsort(np.concatenate([part[0] for part in parts]))]

    def _prices(self, spots: Floats) -> Floats:
        return spots * INITIAL_LEVEL * self.trades.contract.price_per_point

    def _offsets(self, basket: Basket, spots: Floats) -> Floats:
        fitted_at = np.array([model.log_forwards(np.zeros(1))[0] for model in basket.models])
        return (np.log(self._prices(spots)) - fitted_at) * [not market.smile_moves for market in basket.markets]

    def _setting(self, basket: Basket, times: Floats) -> Setting:
        clocks = [variance_times(market, self.trades.contract, times, times[-1]) for market in basket.markets]
        growths = [np.log(market.forward(times) / market.spot) for market in basket.markets]
        for asset, (model, clock) in enumerate(zip(basket.models, clocks, strict=True)):
            if basket.payer.pull(asset):
                deviations = np.sqrt(np.diff(model.variance.total(clock), prepend=0.0))
                growths[asset] += np.cumsum(basket.payer.pushes(asset, np.append(0.0, clock)) * deviations)
        return Setting([model.variance for model in basket.models], basket.correlations, times, clocks, growths)


def _by_asset(name: str, columns: Floats) -> Values:
    own = {f"{name}_{n + 1}": column for n, column in enumerate(columns.T)} if columns.shape[1] > 1 else {}
    return {name: columns.sum(-1), **own}
