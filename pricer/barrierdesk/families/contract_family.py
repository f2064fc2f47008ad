"""The family of every kind that has a term which no fast path knows. All that it knows of a trade is its contract."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from barrierdesk.arrays import Floats, Graph, Mask, Values, gathered, groups
from barrierdesk.contracts.contract import Event
from barrierdesk.contracts.kinds import STRUCTURED, TARF, kind_code
from barrierdesk.contracts.options import TO_DELIVERY
from barrierdesk.dates import SAME_TIME
from barrierdesk.families.base import Exact, Family, Network
from barrierdesk.families.by_contract import BasketOf, as_contracts, basket_for, contract_values, notionals
from barrierdesk.families.payers import check_payers, payer_of_a_kind, payer_terms
from barrierdesk.families.without_network import WithoutNetwork
from barrierdesk.methods.replay import settlement
from barrierdesk.trades import HESTON_TERMS, Problems, Trades, structured
from barrierdesk.trades.contract_terms import check_exercise_and_shift, check_times, has_term, is_in_window
from barrierdesk.trades.terms import FLAT_TERMS, stem

if TYPE_CHECKING:
    from barrierdesk.contracts.state import State
    from barrierdesk.market import Market
    from barrierdesk.models.basket import Basket

_BUMP = 1e-4  # of a rate, of a year, or of the logarithm of a forward


class ContractFamily(WithoutNetwork):
    """`plain` is the family of the same kinds without such terms, or else of single barriers.

    With no `market`, the trades have flat terms."""

    name = "contract"
    no_network = "No network prices a contract's own terms."

    def __init__(self, group: str, plain: Family, market: Market | None) -> None:
        self.group = group
        self.plain = plain
        self.market = market

    def prefers_reference(self, graphs: Collection[Graph]) -> bool:
        return True

    def check(self, trades: Trades, problems: Problems) -> None:
        self.plain.check(self._as_plain(trades), problems)
        check_times(trades, problems)
        structured.check_structured(self.group, trades, problems)
        check_exercise_and_shift(self.group, trades, problems)
        assets = np.maximum(sum(trades.given(name) * 1 for name in trades.names if name.startswith("spot_")), 1)
        assets = np.broadcast_to(assets, len(trades))
        check_payers(trades, payer_terms(trades), lambda given, row: payer_of_a_kind(given, assets[row]), problems)

    def warnings(self, trades: Trades) -> dict[int, str]:
        found = self.plain.warnings(self._as_plain(trades))
        for rows, text in structured.cautions(trades):
            found |= {row: f"{found.get(row, '')} {text}".lstrip() for row in np.flatnonzero(rows).tolist()}
        return found

    def exact(self, trades: Trades, graphs: Collection[Graph]) -> list[Exact]:
        """The trades that have ended. All that is left of them is cash."""
        names = ["price", *(("delta", "gamma", "vega", "theta", "rho") if "greeks" in graphs else ())]
        values = {name: np.zeros(len(trades)) for name in (*names, *(["hedge"] if "hedge" in graphs else []))}
        ended = np.zeros(len(trades), dtype=bool)
        trades = structured.with_targets_decided(trades)
        for rows, some, spots, basket_of in self._parts(trades):
            for places, state in as_contracts(decided(some, spots), self._market_terms(some), spots):
                owed, when = settlement(state, {flag: some[flag][places] == 1 for flag in state.contract.flags})
                if np.isfinite(owed).any():
                    ended[rows[places]] = np.isfinite(owed)
                    basket = basket_for(some.take(places[:1]), state.contract, basket_of)
                    for name, column in _cash_values(basket, owed, when).items():
                        values.get(name, np.empty(len(trades)))[rows[places]] = column
        settled = {name: column[ended] for name, column in values.items()}
        return [Exact(ended, "settled", settled)] if ended.any() else []

    def reference(self, trades: Trades, graphs: Collection[Graph]) -> Values:
        parts = []
        for rows, some, spots, basket_of in self._parts(trades):
            live, terms = decided(some, spots), self._market_terms(some)
            part = contract_values(live, graphs, basket_of, terms, spots=spots)
            if "rho" in part and (late := live.given(TO_DELIVERY)).any():
                part["rho"][late] += _rho_until_delivery(live.take(late), basket_of, terms, spots[late])
            parts.append((rows, part))
        return gathered(len(trades), parts)

    def as_one_contract(self, trades: Trades) -> tuple[State, Basket]:
        """Live trades that differ only in spot, with their markets. One that has knocked in keeps its barrier."""
        _, some, spots, basket_of = next(self._parts(trades))
        live = decided(some, spots)
        _, state = next(as_contracts(live.replace(touched=0.0), spots=spots))
        basket = basket_for(some.take(slice(1)), state.contract, basket_of)
        return state.knowing(touched=np.nan_to_num(live["touched"])), basket

    def explain(self, trade: Trades, network: Network | None) -> dict[str, Any]:
        from barrierdesk.families.market.family import MarketFamily, price_or_nan

        if not isinstance(self.plain, MarketFamily):
            return {}
        return self.plain.compared(
            self._as_plain(trade), lambda market, _: price_or_nan(ContractFamily(self.group, self.plain, market), trade)
        )

    def notional(self, trades: Trades) -> Floats:
        return notionals(trades)

    def barrier_distance(self, trades: Trades) -> Floats:
        return self.plain.barrier_distance(self._as_plain(trades))

    def _as_plain(self, trades: Trades) -> Trades:
        if self.group not in STRUCTURED:
            return trades
        barrier = trades.raw("strike" if self.group == TARF else "barrier")
        return Trades(trades.shape, kind_code("up-out-call"), {**trades.columns, "barrier": barrier}, trades.schedules)

    def _parts(self, trades: Trades) -> Iterator[tuple[NDArray[np.intp], Trades, Floats, BasketOf]]:
        """The trades in groups with as many assets, each with its spots as [trade, asset], and its markets."""
        if self.group != "worst-of":
            yield np.arange(len(trades)), self._carried(trades), trades["spot"][:, None], self._one_asset
            return
        from barrierdesk.families.worst_of.baskets import Baskets

        baskets = Baskets.of(trades)
        assets = baskets.present.sum(0)
        for rows in groups([assets * 1.0], len(trades)):
            yield rows, trades.take(rows), baskets.spot[: assets[rows[0]], rows].T, _flat_assets

    def _market_terms(self, trades: Trades) -> list[str]:
        return [name for name in trades.names if stem(name) in (*FLAT_TERMS, *HESTON_TERMS)]

    def _one_asset(self, trade: Trades, on_dates: dict[str, Any]) -> Basket:
        from barrierdesk.market import Market
        from barrierdesk.models.basket import Basket

        if self.market is not None:
            return Basket((self.market,))
        spot, vol, rate, dividend = (float(trade[name][0]) for name in ("spot", *FLAT_TERMS))
        if np.isnan(vol):
            heston = {name: float(trade[name][0]) for name in HESTON_TERMS}
            vol, on_dates = heston["v0"] ** 0.5, {**on_dates, "dynamics": "heston", "parameters": heston}
        return Basket((Market.flat(spot, vol, rate, dividend, **on_dates),))

    def _carried(self, trades: Trades) -> Trades:
        """An option that is delivered late is exercised on the forward to that day, which its contract cannot know."""
        if self.market and self.market.settlement and "delivery" in trades.columns:  # whose curves add the usual lag
            trades = trades.replace(
                delivery=np.maximum(self.market.settlement.deal_time(trades["delivery"]), trades["expiry"])
            )
        late = has_term(trades, "delivery") & ~trades.digital
        if not late.any():
            return trades
        expiry, delivery = trades["expiry"], np.where(late, trades["delivery"], trades["expiry"])
        if self.market is None:
            carry = (trades["rate"] - trades["dividend"]) * (delivery - expiry)
        else:
            carry = np.log(self.market.forward(delivery) / self.market.forward(expiry))
        return trades.replace(**{TO_DELIVERY: np.where(late, np.exp(carry), np.nan)})


def _flat_assets(trade: Trades, on_dates: dict[str, Any]) -> Basket:
    from barrierdesk.families.worst_of.baskets import Baskets
    from barrierdesk.market import Market
    from barrierdesk.models.basket import Basket

    terms = Baskets.of(trade)
    each = zip(terms.vol[:, 0], terms.dividend[:, 0], strict=True)
    markets = tuple(Market.flat(1.0, vol, trade["rate"][0], dividend, **on_dates) for vol, dividend in each)
    return Basket(markets, terms.correlation[..., 0])


def decided(trades: Trades, spots: Floats) -> Trades:
    """With a flag up for each barrier that today's spot has hit."""
    flags: dict[str, Floats] = {}
    for rows, state in as_contracts(trades, spots=spots):
        some = trades.take(rows)
        for event in state.contract.events:
            if event.barrier and event.flag:
                state = state.after(event, state.triggers(event) * _is_looked_at(event, some))
                flags.setdefault(event.flag, np.array(trades[event.flag]))[rows] = state[event.flag]
    return trades.replace(**flags)


def _is_looked_at(event: Event, trades: Trades) -> Mask:
    """Between fixings spot counts too, unless the trade says that it has not been hit."""
    is_now = event.window is not None or (trades["expiry"] < SAME_TIME) | ~trades.given(event.flag)
    return np.broadcast_to(is_now & is_in_window(trades), len(trades))


def _cash_values(basket: Basket, owed: Floats, when: Floats) -> Values:
    price = owed * basket.discount(when)
    up, down = (basket.shifted(rate=side * _BUMP).discount(when) for side in (1, -1))
    short_rate = -np.log(basket.discount(_BUMP)) / _BUMP
    return {"price": price, "theta": (when > 0) * short_rate * price, "rho": owed * (up - down) / (2 * _BUMP)}


def _rho_until_delivery(trades: Trades, basket_of: BasketOf, market_terms: list[str], spots: Floats) -> Floats:
    """The rate also moves the forward from expiry to delivery."""
    bumped = (trades.replace(**{TO_DELIVERY: trades[TO_DELIVERY] * np.exp(side * 10 * _BUMP)}) for side in (1, -1))
    up, down = (contract_values(each, ["price"], basket_of, market_terms, spots=spots)["price"] for each in bumped)
    return (up - down) / (20 * _BUMP) * (trades["delivery"] - trades["expiry"])
