"""The local variance and the forwards that each lane of a grid sees."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.models.base import Model
from barrierdesk.models.basket import Basket
from barrierdesk.models.variance import VarianceTable, totals_at


class Smiles:
    """Where a smile moves with spot, each spot has a model of its own. They share all but their surfaces.

    Arrays that go in or out have the lane on their first axis.
    """

    def __init__(self, models: Sequence[Model], places: Counts) -> None:
        """`places` gives each lane's model."""
        self.models, self.model, self.places = models, models[0], places
        tables = {table: place for place, table in enumerate(dict.fromkeys(model.variance for model in models))}
        self._tables = np.array([tables[model.variance] for model in models])
        self.times = self.model.variance.times
        self.totals, self.rises = _stacked(tuple(tables))
        """[table, time, cell]: the tables' totals, and what each gains by the next time."""

    def at(self, places: Counts) -> Smiles:
        other = copy.copy(self)
        other.places = places
        return other

    def take(self, lanes: Counts) -> Smiles:
        return self.at(self.places[lanes])

    @property
    def tables(self) -> Counts:
        """Each lane's place in `totals`."""
        return self._tables[self.places]

    @property
    def ripples(self) -> Floats:
        return np.array([model.variance.ripples for model in self.models])[self.places]

    def total(self, times: Floats, log_moneyness: Floats | float = 0.0) -> Floats:
        """The local variance at that moneyness, integrated up to each lane's time."""
        return totals_at(self.times, self.totals, self.tables, times + 0.0, log_moneyness + np.zeros(len(times)))

    def log_forwards(self, times: Floats) -> Floats:
        """[lane, time]"""
        if len(self.models) == 1:
            return self.model.log_forwards(times)
        if not self.model.surface.cash:
            log_spots = np.array([model.surface.log_spot for model in self.models])
            return self.model.surface.carry.integral(times) + log_spots[self.places, None]
        forwards = np.empty(times.shape)
        for place in np.unique(self.places).tolist():
            forwards[self.places == place] = self.models[place].log_forwards(times[self.places == place])
        return forwards

    @property
    def log_spots(self) -> Floats:
        """Those at which the smiles are centred today."""
        return self.log_forwards(np.zeros((len(self.places), 1)))[:, 0]


@dataclass(frozen=True)
class Ladder:
    """The markets of some trades, as they are at each one's spot. One basket serves all, unless a smile moves."""

    baskets: Sequence[Basket]
    places: Counts  # of each trade's basket

    @classmethod
    def of_one(cls, basket: Basket, trades: int) -> Ladder:
        return cls([basket], np.zeros(trades, np.int64))

    def moved(self, move: Callable[[Basket], Basket]) -> Ladder:
        return Ladder([move(basket) for basket in self.baskets], self.places)

    def take(self, trades: Counts | Mask) -> Ladder:
        return Ladder(self.baskets, self.places[trades])

    @functools.cached_property
    def smiles(self) -> Smiles:
        """With a lane for each trade."""
        return Smiles([basket.models[0] for basket in self.baskets], self.places)


@functools.lru_cache(maxsize=8)
def _stacked(tables: tuple[VarianceTable, ...]) -> tuple[Floats, Floats]:
    totals = np.stack([table.totals for table in tables])
    return totals, np.diff(totals, append=totals[:, -1:], axis=1)
