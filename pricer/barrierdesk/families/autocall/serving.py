"""A product's trades, as the `autocall` network sees them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from barrierdesk.arrays import Graph, Values, gathered, groups
from barrierdesk.families.autocall.network import OnBasket
from barrierdesk.families.autocall.recognition import NotANote
from barrierdesk.families.base import Network, RunGraph
from barrierdesk.families.custom import Custom
from barrierdesk.trades import Trades
from barrierdesk.trades.problems import Flags

if TYPE_CHECKING:
    from barrierdesk.market import Market

Group = tuple[NDArray[np.int64], OnBasket | NotANote]


class Autocallable(Custom):
    is_of_any_note = True
    is_anchored = False
    _grouped: tuple[Trades, list[Group]] | None = None

    def on_markets(self, markets: Sequence[Market]) -> Custom:
        other = super().on_markets(markets)
        return other if other is self else Autocallable(other.product)

    def outdated(self, network: Network) -> str:
        return ""

    def pinned(self, network: Network) -> Custom:
        return self

    def measures(self, trades: Trades) -> Values:
        on_baskets = ((rows, group) for rows, group in self.groups(trades) if isinstance(group, OnBasket))
        return gathered(len(trades), ((rows, group.measures(trades["rebalance"][rows])) for rows, group in on_baskets))

    def unserved(self, trades: Trades, network: Network) -> Iterable[tuple[Flags, str]]:
        for rows, group in self.groups(trades):
            flags = np.zeros(len(trades), dtype=bool)
            flags[rows] = group.is_near_a_barrier if isinstance(group, OnBasket) else True
            yield flags, "Spot is too near its daily knock-in." if isinstance(group, OnBasket) else str(group)

    def network_values(self, trades: Trades, run: RunGraph, graphs: Collection[Graph]) -> Values:
        parts = []
        for rows, group in self.groups(trades):
            assert isinstance(group, OnBasket)
            parts.append((rows, group.values(run, graphs, trades["rebalance"][rows])))
        return gathered(len(trades), parts)

    def groups(self, trades: Trades) -> list[Group]:
        """The engine asks several questions about one batch, so the last answer is kept."""
        latest = self._grouped
        if latest is None or latest[0] is not trades:
            found: list[Group] = []
            for rows, state, basket in self.by_basket(self.state(trades)):
                for some in groups([state["expiry"], *(state[flag] for flag in self.product.flags)], len(rows)):
                    try:
                        found.append((rows[some], OnBasket(state.take(some), basket, is_anchored=self.is_anchored)))
                    except NotANote as refusal:
                        found.append((rows[some], refusal))
            latest = self._grouped = (trades, found)
        return latest[1]


class Anchored(Autocallable):
    """For those who check its numbers against a simulation."""

    is_anchored = True
