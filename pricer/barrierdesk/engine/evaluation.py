"""From terms as a user gave them to results: read, route, price."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from barrierdesk.arrays import Graph, groups
from barrierdesk.contracts.kinds import STRUCTURED
from barrierdesk.dates import from_serial, to_serial
from barrierdesk.engine import budget
from barrierdesk.engine.batch import Batch
from barrierdesk.engine.initial_levels import with_initial_levels
from barrierdesk.engine.lookups import (
    as_market,
    as_product,
    find_asset_markets,
    find_markets,
    with_a_market_each,
    with_market_terms,
)
from barrierdesk.engine.pricers import find_pricers, needs_no_store, snapshot_of
from barrierdesk.engine.pricing import PRICE, Pricing
from barrierdesk.engine.results import Group, Results
from barrierdesk.engine.routing import Route, Routes
from barrierdesk.engine.tickets import read_tickets
from barrierdesk.errors import BarrierDeskError
from barrierdesk.threads import in_threads
from barrierdesk.trades import Problems, Trades
from barrierdesk.trades.barriers import with_vanillas_knocked_in
from barrierdesk.trades.columns import broadcast, cell_at
from barrierdesk.trades.contract_terms import has_contract_terms
from barrierdesk.trades.dated import a_day_later
from barrierdesk.trades.limits import slips
from barrierdesk.trades.relevance import refuse_barriers_on_vanillas

_ONE_ROW = np.arange(1)


def evaluate(
    terms: Mapping[str, Any],
    graphs: Collection[Graph] = PRICE,
    *,
    engine: str = "auto",
    version: Any = None,
    store: Any = None,
    markets: Sequence[Any] = (),
    products: Sequence[Any] = (),
) -> Results:
    """A bad row gets a problem and never raises. `terms` may give rows their own `engine` and `version`.

    `store` is a path, a Store or a Snapshot. One call sees one snapshot, so it never mixes versions.
    A row may name one of `markets` as its `market`, or one of `products` as its `model`.
    With `closes` among the terms, each trade's state is replayed from its `start`.
    """
    past = None
    if terms.get("closes") is not None:
        from barrierdesk.engine.past import Past

        past = Past(terms, read, snapshot_of(store), markets, products)
        terms = past.terms
    results = read(terms, graphs, engine=engine, version=version, markets=markets)
    batch = Batch(
        with_vanillas_knocked_in(results.trades), np.arange(len(results.trades)) if results.shape else _ONE_ROW
    )
    if past is not None:
        batch = past.settle(results, batch)
    elif results.problems:
        batch = batch.without(results.failed)
    if not batch.size:
        return results
    routed = results.routes.split(batch)
    if not all(needs_no_store(route) for route, _ in routed):
        store = snapshot_of(store)
    known = [as_product(product) for product in products]

    def price(route: Route, group: Batch) -> list[Group]:
        if route.group and route.market is not None and route.market.as_of:
            _warn_of_another_date(route.market.as_of, group, results)
        return _price_route(route, group, graphs, results, store, known, markets)

    with np.errstate(all="ignore"):  # whatever is not finite is caught before it is served
        if budget.is_limited():
            results.groups += [group for each in routed for group in price(*each)]
        else:
            results.groups += [group for groups in in_threads(lambda each: price(*each), routed) for group in groups]
            results.put_in_order()
        if "greeks" in graphs:
            thetas_on_dates(results, store)
    return results


def read(
    terms: Mapping[str, Any],
    graphs: Collection[Graph] = PRICE,
    *,
    engine: str = "auto",
    version: Any = None,
    markets: Sequence[Any] = (),
) -> Results:
    """The first half of `evaluate`: the trades, their routes, and what is wrong with their terms. Nothing is priced."""
    shape, given = broadcast(with_a_market_each(terms) if "product" in terms else terms)
    problems = Problems(math.prod(shape))
    on_markets = find_markets(given.get("market"), markets, problems)
    assets = find_asset_markets(given, markets, problems)
    cells = with_initial_levels(with_market_terms(given, on_markets), assets, problems)
    trades, cells, cautions = read_tickets(shape, cells, on_markets, problems)
    refuse_barriers_on_vanillas(trades, problems)
    routes = Routes(trades, cells, engine, version, problems, on_markets, assets)
    results = Results(trades, routes, problems, graphs)
    for row in cautions.keys() - results.problems.keys():
        results.warn_row(row, cautions[row])
    for row, text in slips(trades, cells):
        if cell_at(trades.raw("insist"), row) == 0:
            results.problems.setdefault(row, f"{text} If it is right as it stands, add insist=TRUE.")
        elif row not in results.problems:
            results.warn_row(row, text)
    return results


def reprice(
    trades: Trades, route: Route, graphs: Collection[Graph], store: Any, products: Sequence[Any] = ()
) -> Results:
    """Price trades that have been read and routed already, and perhaps moved. Theta is the derivative in time."""
    results = Results(trades, Routes.all_by(route), Problems(len(trades)), graphs)
    batch = Batch(with_vanillas_knocked_in(trades), np.arange(len(trades)))
    with np.errstate(all="ignore"):
        results.groups += _price_route(
            route, batch, graphs, results, store, [as_product(product) for product in products]
        )
    return results


def _price_route(
    route: Route,
    batch: Batch,
    graphs: Collection[Graph],
    results: Results,
    store: Any,
    products: Sequence[Any],
    markets: Sequence[Any] = (),
) -> list[Group]:
    asked = []
    for seen, part in (each for group in _by_terms(route, batch) for each in _by_date(*group)):
        try:
            pricers = find_pricers(seen, store, products, [] if route.group else [*map(as_market, markets)])
        except BarrierDeskError as error:
            results.refuse(part, str(error))
        else:
            asked.append((seen, pricers.family, part))
            Pricing(pricers, seen, graphs, results).price(part)
    return asked


def _by_terms(route: Route, batch: Batch) -> list[tuple[Route, Batch]]:
    """The kinds that have a term which no fast path knows, apart from the others."""
    special = route.group in STRUCTURED or (has_contract_terms(batch.trades) if route.group else False)
    if special is False and not route.by_contract:
        return [(route, batch)]
    parts = {True: batch.where(special), False: batch.without(special)}
    return [(route._replace(by_contract=has), part) for has, part in parts.items() if part.size]


def _by_date(route: Route, batch: Batch) -> Iterator[tuple[Route, Batch]]:
    """Kinds on a market, with that market as it is seen from their date. A pinned version takes it as it is."""
    trades, market = batch.trades, route.market
    if market is None or not route.group or route.version or "as_of" not in trades.columns:
        yield route, batch
        return
    as_of = trades["as_of"] if market.as_of else np.where(trades.given("next_day"), trades["as_of"], np.nan)
    for rows in groups([as_of, trades.raw("calendar")], batch.size):
        day, days = as_of[rows[0]], str(trades.calendars[int(trades["calendar"][rows[0]])])
        seen = market if np.isnan(day) else market.seen_from(from_serial(day), days)
        yield route._replace(market=seen), batch if len(rows) == batch.size else batch.take(rows)


def _warn_of_another_date(quoted: datetime.date, batch: Batch, results: Results) -> None:
    from barrierdesk.families.market.extrapolation import on_another_day

    as_of = batch.trades["as_of"]
    for serial in np.unique(as_of[as_of != to_serial(quoted)]):
        results.warn(batch.where(as_of == serial), on_another_day(from_serial(serial), quoted))


def thetas_on_dates(results: Results, store: Any) -> None:
    for route, _, group in results.groups:
        if route.group and "next_day" in group.trades.columns:
            _theta_to_next_business_day(route, group, results, store)


def _theta_to_next_business_day(route: Route, batch: Batch, results: Results, store: Any) -> None:
    """For a trade on dates, theta is the change in price by the next business day's close, over the years until then.

    A grid or a simulation, which gives a standard error, has done that itself.
    """
    price = results.values["price"][batch.rows]
    noise = results.values.get("standard_error", np.full(len(results.trades), np.nan))[batch.rows]
    batch = batch.where(
        (batch.trades["next_day"] > 0) & (batch.trades["expiry"] > 0) & np.isfinite(price) & np.isnan(noise)
    )
    for years in np.unique(batch.trades["next_day"]).tolist():
        today = batch.where(batch.trades["next_day"] == years)
        for later_route, part in _routes_a_day_later(route, today, years, results):
            later = reprice(a_day_later(part.trades), later_route, PRICE, store).values["price"]
            theta = (later - results.values["price"][part.rows]) / np.minimum(years, part.trades["expiry"])
            results.revise(part.rows[np.isfinite(theta)], "theta", theta[np.isfinite(theta)])


def _routes_a_day_later(route: Route, batch: Batch, years: float, results: Results) -> list[tuple[Route, Batch]]:
    """On a market each trade keeps its pricer, as the gap between two pricers is as large as a day's decay.

    One that its network does not serve a day later keeps the derivative in time.
    """
    if route.market is None:
        return [(route, batch)]
    route = route._replace(market=route.market.rolled(years))
    sources = results.source[batch.rows]
    routes = []
    for source in set(sources.tolist()):
        version = source.partition("@")[2]
        later = route._replace(engine="network" if version else "reference", version=version)
        routes.append((later, batch.where(sources == source)))
    return routes
