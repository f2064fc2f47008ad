"""Takes columns of built-in kinds to the grid or the simulation, as the contracts that they are."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from barrierdesk.arrays import Floats, Graph, Values, distinct, gathered, groups
from barrierdesk.contracts.contract import Contract, Own, Window
from barrierdesk.contracts.kinds import ACCUMULATOR, KIKO, KINDS, LINEAR, TARF
from barrierdesk.contracts.options import TO_DELIVERY, TOUCHED, forward, kiko, option, window_of
from barrierdesk.contracts.state import SCHEDULE, State
from barrierdesk.contracts.strips import accumulator, tarf
from barrierdesk.dates import SAME_TIME, Calendar, from_serial
from barrierdesk.errors import TradeError
from barrierdesk.families.payers import given_by, payer_of_a_kind, payer_terms
from barrierdesk.threads import in_threads
from barrierdesk.trades import Trades
from barrierdesk.trades.contract_terms import contract_terms, has_term
from barrierdesk.trades.dated import calendar_times

if TYPE_CHECKING:
    from barrierdesk.models.basket import Basket

MOST_FIXINGS = 10_000
OF_AN_OPTION, OF_CASH, OF_CASH_ON_MANY_FIXINGS = 0.1e-4, 0.2e-4, 1e-4
"""The error that a grid aims at, as a share of notional."""
_ON_A_FLAT_VOL = 1e-3  # of that, for a window, which then agrees with its formula as the other flat trades do
_MANY_FIXINGS = 24
_STRIPS = {TARF: tarf, ACCUMULATOR: accumulator}
_STRIP_CODES = [code for code, kind in enumerate(KINDS) if kind.family in _STRIPS]

BasketOf = Callable[[Trades, dict[str, Any]], "Basket"]
"""(one trade, the `as_of` and `calendar` for flat markets) -> its markets."""


def notionals(trades: Trades) -> Floats:
    """What an error in basis points is measured against. A worst-of has no `spot`."""
    return np.where(trades.digital, np.abs(trades["cash"]), np.fmax(trades["spot"], trades["strike"]))


def contract_values(
    trades: Trades,
    graphs: Collection[Graph],
    basket_of: BasketOf,
    market_terms: Sequence[str] = (),
    *,
    spots: Floats | None = None,
    scales: Floats | None = None,
    effort: int = 1,
) -> Values:
    """For live trades. Those that agree on `market_terms` share a basket. `spots` is [trade, asset], for baskets."""
    from barrierdesk.valuation.greeks import values

    sizes = np.where(notionals(trades) > 0, notionals(trades), np.maximum(np.abs(trades["rebate"]), 1.0))
    of_cash = np.where(trades["fixings"] < _MANY_FIXINGS, OF_CASH, OF_CASH_ON_MANY_FIXINGS)
    tolerances = sizes * np.where(trades.digital, of_cash, OF_AN_OPTION)
    has_a_window = has_term(trades, "window_start") | has_term(trades, "window_end")
    tolerances[has_a_window & trades.given("vol") & (trades["fixings"] == 0) & ~trades.digital] *= _ON_A_FLAT_VOL

    def value(group: tuple[np.ndarray, State]) -> tuple[np.ndarray, Values]:
        rows, state = group
        if scales is not None:  # each asset's price for each 1 of its spot
            state = replace(state, contract=replace(state.contract, scales=tuple(scales.tolist())))
        basket = basket_for(trades.take(rows[:1]), state.contract, basket_of)
        return rows, values(state, basket, graphs, sizes[rows], tolerances[rows], trades["rebalance"][rows], effort)

    return gathered(len(trades), in_threads(value, as_contracts(trades, market_terms, spots)))


def basket_for(trade: Trades, contract: Contract, basket_of: BasketOf) -> Basket:
    """The markets of a group of trades, of which this is one. They share each term that no fast path knows."""
    on_dates = {"as_of": contract.start, "calendar": str(contract.calendar)} if contract.start else {}
    basket, given = basket_of(trade, on_dates), given_by(trade, 0, payer_terms(trade))
    given = {name: value for name, value in given.items() if has_term(trade, name)}
    return replace(basket, payer=payer_of_a_kind(given, contract.assets)) if given else basket


def as_contracts(
    trades: Trades, market_terms: Sequence[str] = (), spots: Floats | None = None
) -> Iterator[tuple[np.ndarray, State]]:
    """The trades in groups that share a contract. One that has knocked in is its vanilla."""
    spots = trades["spot"][:, None] if spots is None else spots
    is_vanilla = (trades[TOUCHED] == 1) & trades.knock_in & (trades.phi != 0)
    has_dates = (trades["fixings"] > 0) | (trades["watch_over"] == 1) | np.isin(trades.kind_codes, _STRIP_CODES)
    watched = np.where(is_vanilla, 0, np.where(has_dates, 1, 2))
    dated = trades.given("next_day")
    dates = (np.where(dated, trades[name], 0.0) for name in ("as_of", "calendar"))
    own = _own_terms(trades)
    keys = (trades.kind_codes, watched, trades.at_hit * 1.0, *dates, *own.values(), *map(trades.raw, market_terms))
    for rows in groups(keys, len(trades)):
        some, first = trades.take(rows), rows[0]
        terms = {name: float(column[first]) for name, column in own.items() if not np.isnan(column[first])}
        code = int(np.broadcast_to(some.kind_codes, len(rows))[0])
        contract = _contract(
            code,
            (None, Own.FIXINGS, window_of(terms))[watched[first]],
            tuple(terms.items()),
            bool(trades.at_hit[first]),
            spots.shape[1],
            from_serial(trades["as_of"][first]) if dated[first] else None,
            trades.calendars[int(trades["calendar"][first])] if dated[first] else Calendar(),
        )
        window = window_of(terms)
        places, schedules = (
            _schedules(some, window, KINDS[code].family in _STRIPS) if watched[first] == 1 else (None, ())
        )
        known = _known(contract, some) | ({} if places is None else {SCHEDULE: places})
        yield rows, State(contract, 0.0, spots[rows], known, schedules=schedules)


def _own_terms(trades: Trades) -> dict[str, Floats]:
    """What a contract's builder is given, with NaN where a trade lacks it."""
    own = {name: np.where(has_term(trades, name), trades[name], np.nan) for name in contract_terms(trades)}
    return own | (
        {"expiry": np.where(np.isnan(own["delivery"]), np.nan, trades["expiry"])} if "delivery" in own else {}
    )


def _known(contract: Contract, trades: Trades) -> dict[str, Any]:
    """Each term that the contract names, and its state, which is 0 where a trade does not give it."""
    state = {TOUCHED, *contract.flags, *(variable.name for variable in contract.variables)}
    terms = {"expiry", *contract.names} - {*state, *contract.prices, "t"}
    known: dict[str, Any] = {name: trades[name] for name in terms}
    known |= {name: np.nan_to_num(trades[name]) if (trades[name] > 0).any() else 0.0 for name in state}
    if "rebate" in known:
        known["rebate"] = np.where(trades.phi == 0, 0.0, known["rebate"])  # a touch has none
    if TO_DELIVERY in known:
        known[TO_DELIVERY] = np.nan_to_num(known[TO_DELIVERY], nan=1.0)
    return known


@functools.lru_cache(maxsize=1024)
def _contract(
    kind: int,
    watched: Window | Own | None,
    terms: tuple[tuple[str, float], ...],
    at_hit: bool,
    assets: int,
    start: datetime.date | None,
    calendar: Calendar,
) -> Contract:
    if (group := KINDS[kind].family) in _STRIPS:
        contract = _STRIPS[group](KINDS[kind], dict(terms))
    elif group == LINEAR:
        contract = forward(dict(terms))
    elif group == KIKO and watched is not None:
        contract = kiko(KINDS[kind], watched, dict(terms), paid_at_hit=at_hit)
    else:
        contract = option(KINDS[kind], watched, dict(terms), paid_at_hit=at_hit, assets=assets)
    return replace(contract, start=start, calendar=calendar)


def _schedules(trades: Trades, window: Window, before_expiry: bool) -> tuple[Floats, list[Floats]]:
    """Each trade's place in a list of the distinct schedules. Only the fixings inside the window count."""
    if trades["fixings"].max() > MOST_FIXINGS:
        raise TradeError(
            f"fixings is {trades['fixings'].max():,.0f}, and here the limit is {MOST_FIXINGS:,}. "
            "Leave it blank to watch the barrier continuously."
        )
    names = ("fixings", "next_fixing", "fixing_gap", "schedule", "expiry", "clock_day")
    first, places = distinct([*map(trades.raw, names)], len(trades))
    schedules = [calendar_times(trades, row)[: -1 if before_expiry else None] for row in first.tolist()]
    if window != Window():
        schedules = [each[(each > window.opens - SAME_TIME) & (each < window.closes + SAME_TIME)] for each in schedules]
    return places.astype(float), schedules
