"""Delta and gamma where the smile moves with spot.

Spot and smile are moved together, and by a wide bump. Across a narrow one the smile's kinks pass over the nodes, and
that noise can be half of gamma. Beside a barrier there is no room. There only the smile is moved, by its own small
bump, and the chain rule does the rest.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.parts import Part, extrapolated, under
from barrierdesk.methods.grid.smiles import Ladder
from barrierdesk.models.basket import Basket

_AGREE = 0.07  # gamma on two grids, as a share of its size
_NARROW = 0.06  # standard deviations. Across a narrower bump, the first two grids may agree by chance...
_NOISE = 0.9  # ...and both be out by this share of a usual gamma


@dataclass(frozen=True)
class MovingSmile:
    parts: list[Part]
    ladder: Ladder
    spots: Floats
    held_gamma: Floats  # with the smile held

    def slopes(self, levels: Counts, today: Floats, usual_gamma: Floats, finest: int) -> Floats:
        """What the smile's move adds to delta, and gamma. `today` is as `under` gives it at those levels."""
        found, deviations = np.empty((2, len(levels))), self._of_each("deviations")
        while (left := levels > 0).any():
            pair = self._on_two_grids(levels, today)
            found[:, left] = extrapolated(pair)[:, left]
            noise = _NOISE * usual_gamma * (levels == 2) * (self._bumps[1] < _NARROW * deviations)
            doubt = np.maximum(np.abs(pair[1, 1] - pair[0, 1]), noise)
            levels = 2 * levels * ((doubt > _AGREE * np.maximum(np.abs(found[1]), usual_gamma)) & (levels < finest))
            today = under(self.parts, self.ladder, levels)
        return found

    @functools.cached_property
    def _bumps(self) -> tuple[Floats, Floats, Mask]:
        """Each as a multiple of its market's own, and as a share of spot, and whether spot has room for it."""
        markets, widest = [basket.markets[0] for basket in self.ladder.baskets], self._of_each("widest_bumps")
        least = np.array([market.spot_bump / market.spot for market in markets])[self.ladder.places]
        multiples = 2 ** np.floor(np.log2(np.maximum(widest / least, 1.0)))  # so that trades share their moved markets
        return multiples, multiples * least, widest >= least

    def _on_two_grids(self, levels: Counts, today: Floats) -> Floats:
        """[grid, result, trade]"""
        _, shares, has_room = self._bumps
        (up, up_slope), (down, down_slope) = (self._moved(side, levels) for side in (1, -1))
        value, slope, bumps = today[:, 0], today[:, 1] / self.spots, shares * self.spots
        added, gamma = (up - down) / (2 * bumps), (up - 2 * value + down) / bumps**2
        held_part = (up_slope + 4 * slope + down_slope) / 6  # of that change, by Simpson's rule
        by_the_chain = self.held_gamma + (up_slope - down_slope) / bumps
        return np.stack([added - has_room * held_part, gamma + np.where(has_room, 0.0, by_the_chain)], axis=1)

    def _moved(self, side: int, levels: Counts) -> tuple[Floats, Floats]:
        """[grid, trade]: the value, and its slope in spot with the smile held."""
        multiples, shares, has_room = self._bumps
        found, moves = np.full((2, 2, len(levels)), np.nan), side * shares * has_room
        for multiple in np.unique(multiples[levels > 0]).tolist():
            ladder, trades = self.ladder.moved(functools.partial(_bumped, by=side * multiple)), multiples == multiple
            found[..., trades] = under(self.parts, ladder, levels * trades, np.log1p(moves))[..., trades]
        return found[:, 0], found[:, 1] / (self.spots * (1 + moves))

    def _of_each(self, name: str) -> Floats:
        found = np.empty(len(self.spots))
        for part in self.parts:
            found[part.rows] = getattr(part, name)
        return found


def _bumped(basket: Basket, by: float) -> Basket:
    market = basket.markets[0]
    return basket.moved(np.array([market.spot + by * market.spot_bump]))
