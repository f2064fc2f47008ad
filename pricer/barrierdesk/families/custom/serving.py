"""The family of one product: its trades' states, its networks' inputs, and its reference."""

from __future__ import annotations

import copy
import functools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from barrierdesk.arrays import BRIEF, Floats, Graph, Ranges, Values, gathered, groups
from barrierdesk.contracts.state import State
from barrierdesk.errors import RecipeError, TradeError
from barrierdesk.families.base import Exact, Family, Network, RunGraph
from barrierdesk.families.by_contract import OF_AN_OPTION, OF_CASH
from barrierdesk.families.custom import domain, terms
from barrierdesk.families.custom.graph_time import on_the_trainers_clock
from barrierdesk.families.custom.sampling import sample_trades
from barrierdesk.families.market.extrapolation import market_warnings
from barrierdesk.families.payers import check_payers, payer_terms
from barrierdesk.methods.replay import settlement
from barrierdesk.product_files import Product, read_product
from barrierdesk.product_files.baskets import basket_of, market_terms, payer_at
from barrierdesk.product_files.market_files import CONTENTS, is_current, without_paths
from barrierdesk.product_files.migrations import migrated
from barrierdesk.product_files.probes import payment_size
from barrierdesk.trades import DEFAULTS, Problems, Trades
from barrierdesk.trades.contract_terms import has_term
from barrierdesk.trades.problems import Flags
from barrierdesk.trades.terms import PAYER_TERMS, stem

if TYPE_CHECKING:
    from barrierdesk.market import Market
    from barrierdesk.models.basket import Basket

_GREEKS = ("delta", "gamma", "vega", "theta", "rho")
_EFFORT_FOR_THE_GATE = 4


class Custom(Family):
    name = "custom"
    is_of_any_note = False
    """Whether its networks are those of the `autocall` model, and not ones that were trained on its product."""
    is_first_edition = False
    """Whether it serves a pinned version of that edition, whose graphs' time and vega are taken as they are."""

    def __init__(self, product: Product, *, follows_files: bool = False) -> None:
        """With `follows_files`, the product is read again whenever its market files change."""
        self.follows_files = follows_files and bool(product.market.sources)
        self.effort = 1
        self._read(product)

    def _read(self, product: Product) -> None:
        self.product = product
        self.inputs = terms.input_names(product)
        self._latest: tuple[Trades, State] | None = None
        self._basket = functools.lru_cache(maxsize=64)(
            lambda t, own, given: basket_of(product, t, dict(own), payer_at(product, t, dict(given)))
        )
        self._shifted = functools.lru_cache(maxsize=16)(lambda shift: product.with_barrier_shift(shift).contract)
        self._on = functools.lru_cache(maxsize=16)(lambda markets: Custom(product.on(markets, of_today=True)))

    def follow_files(self) -> None:
        if self.follows_files and not is_current(self.product.table["market"]):
            self._read(read_product(self.product.table))

    def on_markets(self, markets: Sequence[Market]) -> Custom:
        """On those, one for each asset, in place of its file's own."""
        return self if tuple(markets) == self.product.market.sources and markets[0].as_of else self._on(tuple(markets))

    def describes(self, table: Mapping[str, Any]) -> bool:
        """Whether a card's product is this one, on markets with the same contents wherever their files are."""
        return bool(self.product.table) and without_paths(table) == without_paths(self.product.table)

    def described(self, table: Mapping[str, Any]) -> bool:
        """Whether a card's product is what this file meant in format 1."""
        former = self.product.table and migrated({**self.product.table, "format": 1})
        return bool(former) and _own_terms(former) == _own_terms(table)

    def state(self, trades: Trades) -> State:
        """The engine asks several questions about one batch, so the last answer is kept."""
        latest = self._latest
        if latest is None or latest[0] is not trades:
            latest = self._latest = (trades, terms.trade_state(self.product, trades))
        return latest[1]

    def by_basket(self, state: State) -> Iterator[tuple[NDArray[np.int64], State, Basket]]:
        """The trades in groups that share their time and their markets."""
        names = market_terms(self.product)
        own = {*self.product.terms, *self.product.triggers}
        issuer = [name for name in state.known if stem(name) in (*PAYER_TERMS, "barrier_shift") and name not in own]
        for rows in groups([state.t, *(state[name] for name in (*names, *issuer))], len(state.t)):
            first = state.take(rows[0])
            given = {name: float(first[name]) for name in issuer if not np.isnan(first[name])}
            contract = self._shifted(given.pop("barrier_shift")) if "barrier_shift" in given else state.contract
            basket = self._basket(float(first.t), tuple((n, float(first[n])) for n in names), tuple(given.items()))
            yield rows, replace(state.take(rows), t=float(first.t), contract=contract), basket

    # Who prices it

    @property
    def has_grid(self) -> bool:
        return domain.has_grid(self.product)

    @property
    def deterministic_reference(self) -> bool:  # type: ignore[override]
        return self.has_grid and not self.product.missing_python

    @property
    def validated_against(self) -> str:  # type: ignore[override]
        if self.has_grid:
            return "a finite-difference grid"
        return f"{'its own mean replication error, on ' * self.product.nonlinear}an independent simulation"

    def prefers_reference(self, graphs: Collection[Graph]) -> bool:
        product = self.product
        needs_network = (product.nonlinear and not self.has_grid) or (product.risk and "hedge" in graphs)
        return not needs_network and not product.missing_python

    def pinned(self, network: Network) -> Custom:
        if network.card.edition > 1:
            return self
        pinned = copy.copy(self)
        pinned.is_first_edition = True
        return pinned

    def finer(self) -> Custom:
        finer = copy.copy(self)
        finer.effort = _EFFORT_FOR_THE_GATE
        return finer

    def outdated(self, network: Network) -> str:
        again = f"Run barrierdesk train {self.product.name}."
        if network.card.edition == 1 and self.product.start:
            return f"It was trained when a note's variance accrued on closed days too. {again}"
        if not self.describes(network.card.product) and not self.product.market.sources:
            return f"It was trained when this file's dates or barriers meant something else. {again}"
        return ""

    def unserved(self, trades: Trades, network: Network) -> Iterable[tuple[Flags, str]]:
        if term := self.product.untrainable:
            yield True, f"The product has {term}, which it was not trained on."
        for name in terms.issuer_inputs(self.product, trades):
            yield has_term(trades, name), f"The trade has {name}, which it was not trained on."
        sources = self.product.market.sources
        is_read_otherwise = network.card.edition == 1 and any(source.as_of for source in sources)  # tenors are dates
        if sources and not is_read_otherwise and network.card.product["market"][CONTENTS] != [s.key for s in sources]:
            yield True, f"Its market file has changed since it was trained. Run barrierdesk train {self.product.name}."

    # Its trades

    def check(self, trades: Trades, problems: Problems) -> None:
        try:
            self.follow_files()
        except RecipeError as error:
            problems.refuse(True, f"{self.product.name} cannot be priced. {error}")
        else:
            product = self.product
            terms.check_terms(product, trades, problems)
            names = payer_terms(trades, [*product.terms, *product.triggers])
            check_payers(trades, names, lambda given, _: payer_at(product, 0.0, given), problems)

    def warnings(self, trades: Trades) -> dict[int, str]:
        found: dict[int, str] = {}
        for rows, text in (*terms.cautions(self.product, self.state(trades), trades), *self._of_markets(trades)):
            for row in np.flatnonzero(rows).tolist():
                found[row] = f"{found[row]} {text}" if row in found else text
        return found

    def _of_markets(self, trades: Trades) -> Iterator[tuple[Flags, str]]:
        """Those that a kind gets. A level is judged where it is a plain number or one of the trade's terms."""
        product, state = self.product, self.state(trades)
        if not product.market.sources:
            return
        live = np.isnan(settlement(state)[0])
        levels = {"strike": state["strike"]} if "strike" in product.parameters else {}
        for barrier in product.barriers:
            if barrier.watch.head in ("spot", "worst", "best") and barrier.level.names <= product.parameters.keys():
                name = "barrier" if len(product.barriers) == 1 else f"barrier {barrier.name}"
                levels[name] = np.where(state[barrier.flag] == 1, np.nan, barrier.level(state))
        setting = product.market
        years = state["expiry"] - (state.t if setting.is_of_today and not setting.sources[0].as_of else setting.as_of)
        for market, scale in zip(setting.sources, setting.scales, strict=True):
            prices = {name: level * scale for name, level in levels.items()}
            yield from market_warnings(market, years + 0 * state.t, prices, live)

    def explain(self, trade: Trades, network: Network | None) -> dict[str, Any]:
        product, state = self.product, self.state(trade)
        lines: dict[str, Any] = {"years since the start": state.t.item()}
        lines |= {f"{name} now": state[name].item() for name in product.spot_names}
        if product.market.initials:
            lines["levels in percent of"] = ", ".join(f"{initial:g}" for initial in product.market.initials)
        if sources := product.market.sources:
            undated = "today" if product.market.is_of_today else f"{product.market.as_of:g} years from the start"
            day = sources[0].as_of or product.date_at(product.market.as_of) or undated
            lines["market"] = f"{', '.join(source.name for source in sources)}, as of {day}"
        return lines

    def as_contract(self, trade: Trades) -> State:
        return self.state(trade).take(0)

    def exact(self, trades: Trades, graphs: Collection[Graph]) -> list[Exact]:
        state = self.state(trades)
        owed, due = settlement(state, terms.paid_already(self.product, trades))
        rows = ~np.isnan(owed)
        if not rows.any():
            return []
        state, price, rate = state.take(rows), owed[rows], np.zeros(rows.sum())
        wait = np.where(price == 0, 0.0, due[rows] - state.t)
        for waiting, _, basket in self.by_basket(state) if wait.any() else ():
            price[waiting] *= basket.discount(wait[waiting])
            rate[waiting] = basket.rates.forward_rate(0.0)
        values = {"price": price} if "price" in graphs or "greeks" in graphs else {}
        nothing = np.zeros_like(state.spots)
        if "greeks" in graphs:
            values |= dict.fromkeys(_GREEKS, nothing[:, 0]) | _by_asset("delta", nothing)
            values |= {"theta": price * (wait > 0) * rate, "rho": -price * wait}
        if "hedge" in graphs:
            values |= _by_asset("hedge", nothing)
        return [Exact(rows, "settled", values)]

    def reference(self, trades: Trades, graphs: Collection[Graph]) -> Values:
        from barrierdesk.valuation.greeks import values

        product = self.product
        if "hedge" in graphs and product.risk:
            raise TradeError(f"Only the network gives the hedge of {product.name}. Stay in its ranges, or widen them.")
        parts = []
        notional = self.notional(trades)
        tolerance = notional * (OF_AN_OPTION if self._pays_a_price and not product.payments else OF_CASH)
        for rows, state, basket in self.by_basket(self.state(trades)):
            part = values(
                state, basket, graphs, notional[rows], tolerance[rows], trades["rebalance"][rows], self.effort
            )
            parts.append((rows, part))
        return gathered(len(trades), parts)

    @property
    def price_per_point(self) -> float:  # type: ignore[override]
        scales = self.product.market.scales
        return float(scales[0]) if len(scales) == 1 else 1.0

    def notional(self, trades: Trades) -> Floats:
        state, product = self.state(trades), self.product
        for name in ("notional", "cash"):
            if name in product.parameters:
                return np.broadcast_to(np.abs(state[name]), len(trades))
        usual = np.maximum(state.underlying, state.known.get("strike", 0.0))
        leveraged = self._size > 4 * max(bounds.high for bounds in product.market.spots) * sum(product.weights)
        return usual if self._pays_a_price and not leveraged else np.full(len(trades), self._size)

    @property
    def _pays_a_price(self) -> bool:
        product = self.product
        return any(product.paid_after(hit).degree(product.price_names) > 0 for hit in product.regimes)

    @functools.cached_property
    def _size(self) -> float:
        return payment_size(self.product)

    # Its networks

    def measures(self, trades: Trades) -> Values:
        return domain.measure(self.product.for_training, self.state(trades)) | {"rebalance": trades.raw("rebalance")}

    def graph_inputs(self, trades: Trades) -> dict[str, NDArray[np.float32]]:
        return self._graph_inputs(terms.with_next_fixings(self.product, self.state(trades)), trades["rebalance"])

    def _graph_values(self, trades: Trades, run: RunGraph, graphs: Collection[Graph]) -> Values:
        if self.is_first_edition or not self.product.start:
            return super().network_values(trades, run, graphs)
        state = terms.with_next_fixings(self.product, self.state(trades))
        moved = on_the_trainers_clock(self.product, state)
        inputs = self._graph_inputs(moved, trades["rebalance"])
        values: Values = {}
        for graph in graphs:
            values |= self.from_graph(trades, run(graph, inputs))
        if "price" in values:  # interest accrues on every day
            values["price"] *= np.exp(self.product.for_training.market.level("rate", state) * (state.t - moved.t))
        return values

    def _graph_inputs(self, state: State, rebalance: Any = DEFAULTS["rebalance"]) -> dict[str, NDArray[np.float32]]:
        product, rows = self.product, len(state.spots)
        columns = {f"given_{name}": state[name] for name in product.graph_inputs}
        columns |= {"elapsed": state.t, "rebalance": product.risk.rebalance if product.risk else rebalance}
        inputs = {name: np.broadcast_to(column, rows).astype(np.float32) for name, column in columns.items()}
        return {"spots": state.spots.astype(np.float32), **inputs}

    def network_values(self, trades: Trades, run: RunGraph, graphs: Collection[Graph]) -> Values:
        """Under Heston vega moves long_var too. That is no input of the network, so the reference gives vega."""
        values = self._graph_values(trades, run, graphs)
        is_heston = self.product.market.dynamics == "heston"
        if "vega" in values and is_heston and self.prefers_reference(["greeks"]) and not self.is_first_edition:
            values["vega"] = self.reference(trades, ["greeks", BRIEF])["vega"]
        return values

    def from_graph(self, trades: Trades, outputs: Mapping[str, NDArray[Any]]) -> Values:
        values: Values = {}
        for name, output in outputs.items():
            values |= _by_asset(name, output.astype(float)) if output.ndim == 2 else {name: output.astype(float)}
        return values

    def replication_errors(self, trades: Trades, run: RunGraph, seed: int) -> Floats | None:
        """The price less what the payoff and the funding of the model's own hedge cost on average."""
        if not self.product.nonlinear or self.has_grid:
            return None
        from barrierdesk.valuation.replication import replication_cost

        def portfolio(state: State) -> tuple[Floats, Floats]:
            inputs = self._graph_inputs(terms.with_next_fixings(self.product, state))
            return run("price", inputs)["price"].astype(float), (run("hedge", inputs)["hedge"] * state.spots).sum(-1)

        errors = portfolio(self.state(trades))[0]
        for rows, state, basket in self.by_basket(self.state(trades)):
            errors[rows] -= [replication_cost(state.take(n), basket, portfolio, seed) for n in range(len(rows))]
        return errors

    def sample(self, ranges: Ranges, count: int, rng: np.random.Generator, *, desk: bool) -> dict[str, Any]:
        return sample_trades(self.product.for_training, ranges, count, rng, desk)

    def barrier_distance(self, trades: Trades) -> Floats:
        return domain.barrier_distance(self.product, self.state(trades))


def _own_terms(table: Mapping[str, Any]) -> dict[str, Any]:
    """Without the paths and the contents of its market files."""
    table = without_paths(table)
    return table | {"market": {key: value for key, value in table["market"].items() if key != CONTENTS}}


def _by_asset(name: str, columns: Floats) -> Values:
    """The total, which is the slope if every spot moves by the same amount, and each asset's own in a basket."""
    own = {f"{name}_{n + 1}": column for n, column in enumerate(columns.T)} if columns.shape[1] > 1 else {}
    return {name: columns.sum(-1), **own}
