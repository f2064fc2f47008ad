"""Prices, Greeks and hedges of any contract on any markets, by the grid where one fits and otherwise by simulation.

| Greek | The move |
|---|---|
| delta, gamma | Spot, with the smile following the market's sticky rule |
| vega | `Market.shifted(vol)`: every implied vol, or the roots of Heston's two variances |
| rho | `Market.shifted(rate)`: every zero rate, with each strike's implied vol held |
| theta | `Market.rolled`, with spot still and what is paid on the way counted. On dates, to the next business day |
| dividend_sensitivity | `Market.shifted(cash_dividends)`: every cash dividend, in proportion |
| spread_, pay_rate_ and fx_corr_sensitivity | `Payer.shifted`, each where the trade has that term |

Scenarios and P&L make the same moves.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from barrierdesk.arrays import BRIEF, Floats, Mask, Values, distinct, gathered, groups
from barrierdesk.contracts.contract import Contract
from barrierdesk.contracts.state import State
from barrierdesk.dates import DAYS_A_YEAR, year_fraction
from barrierdesk.errors import TradeError
from barrierdesk.methods.grid import Grid, Ladder, fits_a_grid
from barrierdesk.methods.replay import Replay, is_alive, settlement
from barrierdesk.methods.simulation import Simulation
from barrierdesk.models.base import model_for
from barrierdesk.models.basket import Basket
from barrierdesk.threads import in_rounds, in_threads
from barrierdesk.valuation.shifts import shifted_values

_RUNGS = 32  # spots whose moved smiles go through a grid together, which bounds the memory of their tables
_GIVE_UP = 10e-4  # of notional: a grid's price that is less certain than this is refused
_STRONGEST_DRIFT = 50.0  # standard deviations. Beyond it two grids can agree, and both be wrong
_REFIT_BUMP = 1e-6  # years
_CORRELATION_BUMP = 0.02
_DIVIDEND_BUMP = 20  # times the bump in rates, as a share of each cash dividend
_LONGEST_TIME_BUMP = 7 / DAYS_A_YEAR


def values(
    trades: State,
    basket: Basket,
    graphs: Collection[str],
    notional: Floats,
    tolerance: Floats,
    rebalance: Floats,
    effort: int = 1,
) -> Values:
    """What those graphs give, with `standard_error`. The trades are live, and share their time with the markets.

    Where the grid is used, `tolerance` is the error that it aims at. `effort` multiplies a simulation's paths for
    a price alone: its Greeks are dear enough, and each states its error.
    """
    effort = effort if set(graphs) == {"price"} else 1
    if trades.contract.has_shifts:

        def value(some: State, rows: Mask, wanted: Collection[str]) -> Values:
            return values(some, basket, wanted, notional[rows], tolerance[rows], rebalance[rows], effort)

        return shifted_values(trades, basket, graphs, value)
    holding = holding_years(trades, basket, rebalance)

    def of_group(group: tuple[np.ndarray, State, Ladder]) -> list[tuple[np.ndarray, dict[str, Floats]]]:
        rows, some, ladder = group
        if has_grid(some.contract, markets := ladder.baskets[0]):
            return [(rows, _on_a_grid(some, ladder, graphs, notional[rows], tolerance[rows], holding[rows]))]
        _check_it_can_be_simulated(some.contract, markets)
        each = [(some.take(place), markets, graphs, holding[row], effort) for place, row in enumerate(rows)]
        return list(zip(rows[:, None], in_threads(lambda one: _simulated(*one), each), strict=True))

    parts = itertools.chain.from_iterable(in_rounds(of_group, _as_modelled(trades, basket)))
    found = gathered(len(notional), ((rows, _named(results)) for rows, results in parts))
    if "price" in found and basket.generator is None:
        found["price"] = np.where(_only_receives(trades), np.maximum(found["price"], 0.0), found["price"])
    return found


def has_grid(contract: Contract, basket: Basket) -> bool:
    """A geometric mean of lognormal assets is one price too."""
    if basket.has_own_paths or not fits_a_grid(contract):
        return False
    if basket.payer.is_quanto and (contract.assets > 1 or model_for(basket.markets[0]).factors > 1):
        return False
    if contract.assets == 1:
        return bool(model_for(basket.markets[0]).grid)
    return basket.has_exact_steps and not any(market.cash_dividends or market.smile_moves for market in basket.markets)


def _check_it_can_be_simulated(contract: Contract, basket: Basket) -> None:
    if basket.generator is not None:
        raise TradeError(f"{contract.name} is nonlinear in several dimensions, so only its network can price it.")
    if any(event.chooser and event.window for event in contract.events):
        raise TradeError(
            f"{contract.name} can be exercised at any time, which needs a grid: one asset, with no path "
            "statistic. In a product file, give exercise as dates, or as a frequency such as weekly."
        )


def _as_modelled(trades: State, basket: Basket) -> Iterator[tuple[np.ndarray, State, Ladder]]:
    """The trades in groups that one method takes together, with the markets as they are at their spots."""
    count, scales = len(trades.spots), trades.contract.price_per_point
    years = np.broadcast_to(trades["expiry"] - trades.t, count)
    strikes = np.broadcast_to(trades["strike"] * scales[0] if "strike" in trades.contract.names else np.nan, count)
    keys = [spots for spots, market in zip(trades.spots.T, basket.markets, strict=True) if market.smile_moves]
    reads_the_trade = any(model_for(market).reads_the_trade for market in basket.markets)
    keys += [years, strikes] if reads_the_trade else []
    if keys and not reads_the_trade and model_for(basket.markets[0]).factors == 1 and has_grid(trades.contract, basket):
        first, places = distinct(keys, count)
        basket = replace(basket, expiry=float(years.max()))
        for rows in groups([places // _RUNGS], count):
            rungs = first[places[rows].min() :][:_RUNGS]
            baskets = [basket.moved(spots * scales) for spots in trades.spots[rungs]]
            yield rows, trades.take(rows), Ladder(baskets, places[rows] % _RUNGS)
        return
    for rows in groups(keys, count):
        strike = strikes[rows[0]] if reads_the_trade and len(scales) == 1 else math.nan
        markets = replace(basket, expiry=float(years[rows].max()), strike=strike)
        yield rows, trades.take(rows), Ladder.of_one(markets.moved(trades.spots[rows[0]] * scales), len(rows))


def _on_a_grid(
    trades: State, ladder: Ladder, graphs: Collection[str], notional: Floats, tolerance: Floats, holding: Floats
) -> dict[str, Floats]:
    basket = ladder.baskets[0]
    _check_drift(trades, ladder)
    years = years_to_next_business_day(trades)
    in_full = "greeks" in graphs and BRIEF not in graphs
    grid = Grid(trades, ladder, notional, tolerance, slopes=set(graphs) != {"price"}, theta=in_full and not years)
    shortfall = np.where(_only_receives(trades) & (basket.generator is None), -grid.price[0], 0.0)
    doubt = np.maximum(grid.error, shortfall)
    if not ((doubt <= _GIVE_UP * notional) & grid.is_settled).all():
        raise TradeError(
            f"The grid does not settle on this trade: its price is uncertain by {np.max(doubt):.3g}. That happens "
            "when vol is tiny beside the carry, the local vol is wild, or vol² x expiry is in the dozens. Check those."
        )
    found = {"price": grid.price, "standard_error": grid.error[None]}
    if set(graphs) == {"price"}:
        return found
    deltas, gamma = grid.spot_slopes()
    if "hedge" in graphs:  # π holds the local vols, so the smile's own move is added to it
        found["hedge"] = grid.hedge(holding) + deltas - grid.held_deltas()
    if "greeks" in graphs:
        found |= {"delta": deltas, "gamma": gamma, **_market_greeks(grid, basket, graphs)}
    if in_full and years:
        later, paid, alive = _standing_still(trades, basket, years)
        if alive.any():
            rolled, own = ladder.take(alive).moved(lambda each: each.rolled(years)), (notional, tolerance, holding)
            paid[alive] += _on_a_grid(later.take(alive), rolled, ["price"], *(each[alive] for each in own))["price"][0]
        found["theta"] = (paid - grid.price) / np.minimum(years, trades["expiry"] - trades.t)
    elif in_full:
        found["theta"] = grid.theta
        if basket.models[0].refits_as_it_rolls:
            found["theta"] = grid.theta + grid.change(Basket.refitted, _REFIT_BUMP)
    return found


def _check_drift(trades: State, ladder: Ladder) -> None:
    basket, years = ladder.baskets[0], np.broadcast_to(trades["expiry"] - trades.t, len(ladder.places))
    deviations = np.sqrt(ladder.smiles.total(years)) if len(basket.markets) == 1 else basket.deviations(years)
    drifts = np.abs([market.carry.integral(years) for market in basket.markets]) / deviations
    if (drift := drifts.min(0).max()) > _STRONGEST_DRIFT:
        raise TradeError(
            f"The forward moves by {drift:,.0f} standard deviations before expiry, and the grid is sound up to "
            f"{_STRONGEST_DRIFT:g}. Check the vols and the rates."
        )


def _simulated(trade: State, basket: Basket, graphs: Collection[str], holding: float, effort: int) -> dict[str, Floats]:
    simulation = Simulation(trade, basket, effort=effort)
    found = {"price": simulation.price} if set(graphs) != {"hedge"} else {}
    if "greeks" in graphs:
        deltas, gammas, gamma = simulation.spot_slopes()
        found |= {"delta": deltas, "gamma": gamma, **_market_greeks(simulation, basket, graphs)}
        if len(trade.spots) > 1:
            found |= {f"gamma_{asset + 1}": gammas[..., asset] for asset in range(len(trade.spots))}
    if "greeks" in graphs and BRIEF not in graphs:
        found["theta"] = _simulated_theta(simulation)
    if "hedge" in graphs:
        found["hedge"] = simulation.hedge(holding)
        if any(market.smile_moves for market in basket.markets):
            held = basket.on([market.under(sticky="local") for market in basket.markets])
            found["hedge"] += simulation.spot_slopes()[0] - Simulation(trade, held, effort=effort).spot_slopes()[0]
    return found


def _simulated_theta(simulation: Simulation) -> Floats:
    """A contract in years looks a little way ahead, and sees no weekend. So does the grid's."""
    trade, basket = simulation.trade, simulation.basket
    if not (years := years_to_next_business_day(trade)):
        jumps = (market.breaks[0] for market in basket.markets if len(market.breaks))  # in a local vol or a rate
        years = min(simulation.time_bump, _LONGEST_TIME_BUMP, *jumps)
        if any(market.as_of for market in basket.markets):
            basket = basket.on([market.undated() for market in basket.markets])
    later, paid, alive = _standing_still(replace(trade, spots=trade.spots[None]), basket, years)
    change = simulation.decay(basket, later.take(0), basket.rolled(years)) if alive[0] else -simulation.price
    return (change + paid) / min(years, trade["expiry"] - trade.t)


def _market_greeks(method: Grid | Simulation, basket: Basket, graphs: Collection[str]) -> dict[str, Floats]:
    assets = len(basket.markets)
    vols = basket.deviations(basket.expiry) / math.sqrt(basket.expiry)

    def vega(asset: int) -> Floats:
        size = min(method.vol_bump, max(vols[asset] / 4, method.vol_bump / 10))
        return method.change(lambda each, by: each.shifted(vol=by, asset=asset), size, one_way=vols[asset] < 4 * size)

    each = method.by_asset(vega) if isinstance(method, Simulation) else map(vega, range(assets))
    found = {"vega": np.stack([*each], axis=-1)}
    if BRIEF not in graphs:
        found["rho"] = method.change(lambda each, by: each.shifted(rate=by), method.rate_bump)
    if BRIEF not in graphs:
        found |= _issuer_greeks(method, basket)
    if BRIEF not in graphs and assets > 1:
        # Near an edge beyond which the correlations could not all hold, they are only moved away from it.
        room = [np.linalg.eigvalsh(basket.recorrelated(side * _CORRELATION_BUMP).correlations)[0] for side in (1, -1)]
        side = 1 if room[0] >= room[1] else -1
        size = side * min(_CORRELATION_BUMP, 2 * method.vol_bump)
        found["corr_sensitivity"] = method.change(Basket.recorrelated, size, one_way=min(room) < 0)
    return found


def _issuer_greeks(method: Grid | Simulation, basket: Basket) -> dict[str, Floats]:
    """Those of the terms that the trade has."""
    payer, found = basket.payer, {}
    if any(market.cash_dividends for market in basket.markets):
        size = _DIVIDEND_BUMP * method.rate_bump
        found["dividend_sensitivity"] = method.change(Basket.with_cash_dividends_shifted, size)
    for name, term, is_given, size in (
        ("spread_sensitivity", "spread", payer.spread, method.rate_bump / 10),
        ("pay_rate_sensitivity", "pay_rate", payer.pay_rate, method.rate_bump / 10),
        ("fx_corr_sensitivity", "fx_correlation", payer.is_quanto, 10 * method.vol_bump),
    ):
        if is_given:
            found[name] = method.change(functools.partial(Basket.with_payer_shifted, name=term), size, one_way=True)
    return found


def years_to_next_business_day(trades: State) -> float:
    """0 for a contract in years."""
    today = trades.contract.date_at(float(trades.t))
    return year_fraction(today, trades.contract.calendar.add(today, 1)) if today else 0.0


def holding_years(trades: State, basket: Basket, rebalance: Floats) -> Floats:
    """For which each trade's hedge is held."""
    years = np.minimum(np.maximum(rebalance, _closed_for(trades, basket)), trades["expiry"] - trades.t)
    return years + np.zeros(len(trades.spots))


def _closed_for(trades: State, basket: Basket) -> float:
    """The years until the market next closes, if it is shut tomorrow. No hedge can be adjusted sooner."""
    clock = basket.markets[0].clock
    if clock.as_of is None or not (trades.contract.start or clock.expiries):
        return 0.0
    days = (clock.calendar.add(clock.as_of, 1) - clock.as_of).days
    return days / DAYS_A_YEAR if days > 1 else 0.0


def _standing_still(trades: State, basket: Basket, years: float) -> tuple[State, Floats, Mask]:
    """The trades so much later, what they have been paid or are owed by then, and which of them are alive."""
    path = Replay(trades)
    path.stand_still(trades.t + years)
    later = path.now

    def discount(paid_at: Floats) -> Floats:
        return basket.discount(np.maximum(paid_at - trades.t, years)) / basket.discount(years)

    owed, due = settlement(later)
    paid = path.cash(discount) + np.nan_to_num(owed) * discount(due)
    return replace(later, t=round(trades.t + years, 12)), paid, is_alive(later)


def _named(results: dict[str, Floats]) -> Values:
    """The means over the copies, with a total for each result that has an entry for each asset, and standard errors."""
    named: Values = {}
    for name, copies in results.items():
        total = copies.sum(-1) if copies.ndim == 3 else copies
        named[name] = total.mean(0)
        if copies.ndim == 3 and copies.shape[-1] > 1:
            named |= {f"{name}_{asset + 1}": column for asset, column in enumerate(copies.mean(0).T)}
        if len(total) > 1 and not name[-1].isdigit():
            error = total.std(0, ddof=1) / math.sqrt(len(total))
            named["standard_error" if name == "price" else f"{name}_standard_error"] = error
    return named


def _only_receives(trades: State) -> Any:
    """Whether nothing that a trade is paid can be negative. Rounding may leave such a price just below 0."""
    contract = trades.contract
    amounts = [event.pays.amount for event in contract.events if event.pays]
    if not all(amount.at_least_zero([variable.name for variable in contract.variables]) for amount in amounts):
        return False
    terms = frozenset().union(*(amount.names for amount in amounts)) & trades.known.keys()
    return sum(trades[name] < 0 for name in terms) == 0
