"""The `smile` family as the trainer and the gate see it: over many markets at once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from barrierdesk.arrays import Floats, Graph, Mask, Ranges, Values, gathered
from barrierdesk.contracts.kinds import KINDS
from barrierdesk.errors import RecipeError
from barrierdesk.families.base import LIKELY_ERROR, Exact, Family, RunGraph
from barrierdesk.families.black_scholes.terms import in_trade_units
from barrierdesk.families.by_contract import notionals
from barrierdesk.families.market import sampling
from barrierdesk.families.market.check import is_beyond_any_ceiling
from barrierdesk.families.market.family import MarketFamily
from barrierdesk.families.market.graphs import units_of
from barrierdesk.families.market.sampling import FLAT_FAMILIES
from barrierdesk.market import Market
from barrierdesk.trades import Problems, Trades, concatenate

_SEED = "market_seed"  # the column from which each trade's market is drawn again
_SEEDS = 2**31
_OF_EACH_GROUP = 8  # trades on one market
_GROUP_OF_KIND = np.array([list(FLAT_FAMILIES).index(k.family) if k.family in FLAT_FAMILIES else -1 for k in KINDS])


class SmileFamily(Family):
    """Its trades are on generated markets, or on those that it is tuned to and their scenarios."""

    name = MarketFamily.name
    deterministic_reference = True

    def __init__(self, markets: Sequence[Market] = ()) -> None:
        self.markets = tuple(markets)
        self.validated_against = (
            f"{MarketFamily.validated_against}, on the trades that it does not decline, before any market's check"
        )
        self._drawn = functools.lru_cache(maxsize=1024)(self._draw)

    def on(self, market: Market) -> Family:
        return MarketFamily(market)

    def prefers_reference(self, graphs: Collection[Graph]) -> bool:
        return True

    def tuned_to(self, markets: Sequence[Market]) -> Self:
        for market in markets:
            if reason := MarketFamily(market).needs_no_network():
                raise RecipeError(f"There is nothing to fine-tune to market {market.name}. {reason}")
        return type(self)([market.under(sticky="local") for market in markets])

    def sample(self, ranges: Ranges, count: int, rng: np.random.Generator, *, desk: bool) -> Trades:
        parts = []
        for seed in rng.integers(_SEEDS, size=-(-count // (_OF_EACH_GROUP * len(FLAT_FAMILIES)))).tolist():
            for group in FLAT_FAMILIES:
                trades = sampling.trades_on(*self._drawn(seed), group, ranges, _OF_EACH_GROUP, rng, desk=desk)
                parts.append(trades.replace(**{_SEED: seed}))
        return concatenate(parts)

    def check(self, trades: Trades, problems: Problems) -> None:
        problems.refuse(~trades.given(_SEED), "market is missing, and smile needs one. Give a Market or its file.")

    def exact(self, trades: Trades, graphs: Collection[Graph]) -> list[Exact]:
        return []  # it samples live trades alone

    def measures(self, trades: Trades) -> Values:
        return sampling.measures(trades)

    def notional(self, trades: Trades) -> Floats:
        return notionals(trades)

    def graph_inputs(self, trades: Trades) -> dict[str, NDArray[np.float32]]:
        """An example for the export. Those of one barrier and of two differ in length, so it has the doubles alone."""
        parts = [family.graph_inputs(part) for family, part, _ in self._parts(trades.take(trades.side == 0))]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def from_graph(self, trades: Trades, outputs: Mapping[str, NDArray[np.float32]]) -> Values:
        return in_trade_units(outputs, trades["spot"], units_of(trades))

    def network_values(self, trades: Trades, run: RunGraph, graphs: Collection[Graph]) -> Values:
        return self._joined(trades, lambda family, part, _: family.network_values(part, run, graphs))

    def declined(self, trades: Trades, run: RunGraph) -> Mask:
        return is_beyond_any_ceiling(trades, self.network_values(trades, run, ["price"])[LIKELY_ERROR])

    def reference(self, trades: Trades, graphs: Collection[Graph]) -> Values:
        return self._joined(trades, lambda family, part, _: family.reference(part, graphs))

    def error_scales(self, trades: Trades, reference: Values) -> Values:
        return self._joined(
            trades, lambda family, part, rows: family.error_scales(part, {n: v[rows] for n, v in reference.items()})
        )

    def barrier_distance(self, trades: Trades) -> Floats:
        return self._joined(trades, lambda family, part, _: {"distance": family.barrier_distance(part)})["distance"]

    def _draw(self, seed: int) -> tuple[Market, float]:
        return sampling.a_market_and_spot(self.markets, np.random.default_rng(seed), share_of_others=0.0)

    def _parts(self, trades: Trades) -> Iterator[tuple[MarketFamily, Trades, NDArray[np.intp]]]:
        """Each market's trades of one group of kinds, and their rows."""
        keys = trades[_SEED].astype(np.int64) * len(FLAT_FAMILIES) + _GROUP_OF_KIND[trades.kind_codes]
        for key in np.unique(keys).tolist():
            rows = np.flatnonzero(keys == key)
            yield MarketFamily(self._drawn(key // len(FLAT_FAMILIES))[0]), trades.take(rows), rows

    def _joined(self, trades: Trades, work: Callable[[MarketFamily, Trades, NDArray[np.intp]], Values]) -> Values:
        return gathered(len(trades), ((rows, work(family, part, rows)) for family, part, rows in self._parts(trades)))
