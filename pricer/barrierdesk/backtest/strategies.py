"""How many units of each asset each strategy holds against one sold trade. A date's paths are hedged in one call."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from barrierdesk.arrays import BRIEF, Floats, Values
from barrierdesk.backtest.outcome import STRATEGIES
from barrierdesk.backtest.paths import Stop
from barrierdesk.backtest.regression import Regression
from barrierdesk.backtest.sale import TOLERANCE, Sale
from barrierdesk.contracts.state import State
from barrierdesk.engine.evaluation import reprice
from barrierdesk.engine.pricers import find_pricers
from barrierdesk.errors import TradeError
from barrierdesk.families.autocall.serving import Autocallable
from barrierdesk.families.black_scholes.terms import as_option
from barrierdesk.families.custom import Custom
from barrierdesk.families.custom.terms import inputs_of
from barrierdesk.families.market.pricing import with_flat_terms
from barrierdesk.methods.black_scholes.values import barrier_values, vanilla_values
from barrierdesk.methods.grid import Grid, Ladder
from barrierdesk.models.heston import Heston
from barrierdesk.store import Snapshot
from barrierdesk.trades import Trades
from barrierdesk.trades.dated import later, time_passed
from barrierdesk.valuation.greeks import has_grid, values

REGRESSION = "regression"
SIMULATED = "simulated delta"
"""The regression's, beside the `autocall` network's hedges."""
_GRAPHS: Any = ("greeks", "hedge", BRIEF)


class Strategies:
    """π and delta come from the exact formulas, or else a grid, a network or a regression. It counts who answered.

    A grid of two factors gives one variance at a time, and each path has its own, so only a grid of one serves.
    """

    def __init__(self, sale: Sale, snapshot: Snapshot, regression: Callable[[], Regression]) -> None:
        self.sale, self.snapshot, self.regression = sale, snapshot, regression
        route, contract, basket = sale.route, sale.starts.contract, sale.basket
        self.has_grid = basket.factors == contract.assets and has_grid(contract, basket)
        self.has_closed_form = bool(route.group) and not route.by_contract and contract.assets == 1
        self.is_exact = self.has_closed_form and self.has_grid and route.market is None
        is_needed = not self.has_grid or not (self.is_exact or sale.family.prefers_reference(_GRAPHS))
        is_wanted = route.engine == "network" or route.version or (route.engine == "auto" and is_needed)
        self.networks: Any = ()
        is_of_any_note = isinstance(sale.family, Autocallable)
        if is_of_any_note or (is_wanted and not (route.market or route.assets or route.by_contract)):
            pricers = find_pricers(route._replace(engine="network"), snapshot)
            # On thousands of paths it is slower than the regression, so it must be asked for.
            self.networks = pricers.versions if is_of_any_note == isinstance(pricers.family, Autocallable) else ()
        third = ["closed-form delta"] * self.has_closed_form or [SIMULATED] * (is_of_any_note and not self.has_grid)
        self.names = [*STRATEGIES[:2], *third, STRATEGIES[-1]]
        self.sources: Counter[str] = Counter()
        self.clipped: Counter[str] = Counter()

    def units(self, date: int, stop: Stop, prices: Floats, period: float) -> Floats:
        """[strategy, path, asset], to hold for `period` years."""
        units = np.zeros((len(self.names), *prices.shape))
        left = np.flatnonzero(stop.alive)
        if len(left) and SIMULATED in self.names:
            units[2, left] = self.regression().units(date, stop, prices)[1, left]
        if len(left) and (self.has_closed_form or self.networks):
            trades = self._as_trades(stop, left, period)
            if self.has_closed_form:
                units[2, left, 0] = self._closed_form_delta(trades, stop.state.t)
            if self.networks or self.is_exact:
                units[:2, left] = self._by_the_engine(trades)
                left = left[np.isnan(units[:2, left]).any((0, 2))]
        if len(left) and self.has_grid:
            units[:2, left] = self._on_a_grid(stop.state.take(left), period)
        elif len(left):
            units[:2, left] = self.regression().units(date, stop, prices)[:, left]
        if not np.isfinite(units).all():
            raise TradeError(f"At {stop.state.t:.4g} years a hedge is not finite. Check the trade's vol and levels.")
        self.sources += Counter({"reference" if self.has_grid else REGRESSION: len(left)})
        return units

    def notes(self) -> Iterator[str]:
        for name, count in self.clipped.items():
            low, high = self.networks[0].card.ranges[name]
            yield (
                f"At {count / self.sources.total():.1%} of the rebalances {name} was outside the network's range "
                f"({low:g} to {high:g}), and the hedges were taken at the nearer end."
            )
        if self.sources[REGRESSION]:
            yield (
                f"At {self.sources[REGRESSION] / self.sources.total():.1%} of the rebalances pi and delta came from a "
                "regression on other paths. It is rough, so the best hedge would leave less risk."
            )
        if self.has_closed_form and (market := self.sale.route.market):
            vol = with_flat_terms(market, self.sale.terms)["vol"][0]
            yield f"The closed-form delta takes a flat vol of {vol:.2%}, the implied vol at the sale."
        if self.sale.basket.generator:
            yield "The price includes its nonlinear funding, and the P&L does not pay for that."

    def _as_trades(self, stop: Stop, rows: np.ndarray, period: float) -> Trades:
        state, family, terms = stop.state.take(rows), self.sale.family, self.sale.terms
        columns: dict[str, Any] = {name: factor[rows] for name, factor in stop.factors.items()}
        if isinstance(family, Custom):
            columns = inputs_of(family.product, state) | columns
        else:
            terms = later(terms, state.t)
            period = time_passed(terms, period)[0]
            columns |= dict(zip(state.contract.spot_names, state.spots.T, strict=True), touched=state["touched"])
        return terms.take(0 * rows).replace(**columns, rebalance=period)

    def _by_the_engine(self, trades: Trades) -> Floats:
        """NaN where a network has no answer."""
        route, ranges = self.sale.route, self.networks[0].card.ranges if self.networks else {}
        for name in ranges.keys() & {"v0", "rebalance"}:
            inside = trades[name].clip(*ranges[name])
            self.clipped += Counter({name: int(np.count_nonzero(np.abs(inside - trades[name]) > 1e-9))})
            trades = trades.replace(**{name: inside})
        results = reprice(trades, route._replace(engine="network") if self.networks else route, _GRAPHS, self.snapshot)
        if results.problems and not self.networks:
            raise TradeError(f"With {trades['expiry'][0]:.4g} years left: {next(iter(results.problems.values()))}")
        self.sources.update(filter(None, results.source))
        return _by_asset(results.values, (len(trades), self.sale.starts.contract.assets))

    def _on_a_grid(self, state: State, period: float) -> Floats:
        ones = np.ones(len(state.spots))
        state = replace(state.knowing(**{name: state[name] * ones for name in state.known}), t=round(state.t, 12))
        basket, notional = self.sale.basket.rolled(state.t - self.sale.starts.t), self.sale.notional * ones
        if state.contract.has_shifts:  # they need more than a grid. A shifted barrier is hedged, and the real one hit
            found = values(state, basket, _GRAPHS, notional, TOLERANCE * notional, period * ones)
            return _by_asset(found, state.spots.shape)
        grid = Grid(
            state, Ladder.of_one(basket, len(notional)), notional, TOLERANCE * notional, slopes=False, theta=False
        )
        return np.concatenate([grid.hedge(period * ones), grid.held_deltas()])

    def _closed_form_delta(self, trades: Trades, elapsed: float) -> Floats:
        """The textbook formula, which takes one vol, and takes the barrier to be watched continuously."""
        years = trades["expiry"]
        if market := self.sale.route.market:
            rates, dividends = (curve.rolled(elapsed).zero_rate(years) for curve in (market.rates, market.dividends))
            vol = with_flat_terms(market, self.sale.terms)["vol"][0]
            trades = trades.replace(vol=vol, rate=rates, dividend=dividends)
        elif not trades.given("vol")[0]:  # Heston's, as it is expected on average until expiry
            heston = Heston(**{field.name: trades[field.name] for field in fields(Heston)})
            trades = trades.replace(vol=heston.deviation(years) / np.sqrt(years))
        option = replace(as_option(trades.replace(schedule=np.nan)), fixings=np.zeros(len(trades)))
        alive = (trades["touched"] == 0) & (option.log_lower < 0) & (option.log_upper > 0)
        delta = np.zeros(len(trades))
        for rows, formula in ((alive, barrier_values), (~alive & (option.knock_in != 0), vanilla_values)):
            delta[rows] = formula(option[rows], ("curvature",))["delta"]
        return delta / trades["spot"]


def _by_asset(found: Values, shape: tuple[int, ...]) -> Floats:
    """[π or delta, path, asset]."""
    endings = [""] if shape[1] == 1 else [f"_{asset + 1}" for asset in range(shape[1])]
    blank = np.full(shape[0], np.nan)
    return np.swapaxes([[found.get(name + end, blank) for end in endings] for name in ("hedge", "delta")], 1, 2)
