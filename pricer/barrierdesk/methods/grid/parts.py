"""Cuts a call's trades into parts, each some lanes that are solved together, and reads the trades from them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from barrierdesk.arrays import Floats, Mask, distinct
from barrierdesk.contracts.state import SCHEDULE, State
from barrierdesk.methods.grid.cells import read
from barrierdesk.methods.grid.layout import RUNG, Layout, deviations, log_scale
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.roles import roles_of
from barrierdesk.methods.grid.rollback import Rollback
from barrierdesk.methods.grid.smiles import Ladder, Smiles
from barrierdesk.threads import in_threads

RESULTS = 4
"""The value, its first two derivatives in log price, and theta."""
_PROBES = RUNG * np.linspace(-0.5, 0.5, 5)  # standard deviations from a lane's centre
_MANY_FIXINGS = 24  # from so many on, a grid's error is smooth
_MANY_A_YEAR = 100  # they must be this close together too
_STEPS_IN_A_PART = 16_384  # of the coarsest grid, over its lanes
_FEWEST_LANES = 64
_USUAL_STEPS = 16
_FIXINGS_A_STEP = 4  # where they are softened, at the least
_BUMP = 0.11  # of the scale on which the value bends
_OF_THE_WAY = 0.9  # to a continuous barrier
_KEPT_PARTS = 8  # whose first two grids are kept for the bumps, which bounds the memory
_NEARLY_ALL = 0.7  # of the lanes. The others are then solved too, which saves laying out a grid for the rest

Reader = Callable[["Part", Counts, int], Floats]
"""(part, some of its trades, level) -> [result, trade]."""


@dataclass(frozen=True)
class Part:
    """Some lanes, and the trades that are read from them."""

    layout: Layout
    holding: Floats | None  # of each lane
    rows: Counts  # the trades' places in the call
    lanes: Counts  # of each trade
    points: Floats  # each trade's log price
    weights: Floats  # [sheet, trade]
    deviations: Floats
    keeps: bool
    _kept: dict[int, Rollback] = field(default_factory=dict)

    @functools.cached_property
    def work(self) -> Floats:
        """Nodes times steps of each trade's coarsest grid."""
        layout = self.layout
        steps = layout.fixings + layout.stops.shape[1] + _USUAL_STEPS
        return (layout.plan.cells.sum(1) * steps * len(self.weights))[self.lanes]

    @functools.cached_property
    def has_many_fixings(self) -> Mask:
        least = np.maximum(_MANY_FIXINGS, _MANY_A_YEAR * self.layout.stops[:, -1])
        return (self.layout.fixings >= least)[self.lanes]

    @functools.cached_property
    def has_dates(self) -> Mask:
        """Before expiry."""
        return (self.layout.fixings + self.layout.stops.shape[1] > 2)[self.lanes]

    @functools.cached_property
    def ripples(self) -> Floats:
        return self.layout.smiles.ripples[self.lanes]

    @functools.cached_property
    def widest_bumps(self) -> Floats:
        """In log price: the most by which each trade's spot can move, with the value still close to a parabola."""
        levels = self.layout.levels.take(self.lanes)
        away = np.abs(levels.logs - self.points[:, None])
        bumps = np.where(levels.is_continuous, _OF_THE_WAY * away, _BUMP * np.hypot(levels.scales / 2, away))
        return np.fmin(np.fmin.reduce(bumps, axis=1, initial=np.inf), _BUMP * self.deviations)

    def read(
        self,
        ladder: Ladder,
        trades: Counts,
        level: int,
        *,
        with_theta: bool = False,
        with_probes: bool = False,
        is_tilted: bool = False,
        away: Floats | float = 0.0,
    ) -> Floats:
        """[result, trade]: the value, its first two derivatives in log price, theta, and the value at each probe.

        They are read so far `away` from each trade's own log price.
        """
        rollback, lanes, places = self._rollback(trades, level)
        layout = rollback.layout
        until = self.holding[lanes] if is_tilted and self.holding is not None else None
        smiles = ladder.smiles.at(layout.smiles.places)
        solved = rollback.solve(ladder.baskets[0], smiles, tilted_until=until, with_theta=with_theta)
        where = (solved.smooth, places, self.points[trades] + away, np.ascontiguousarray(self.weights[:, trades]))
        results = np.zeros((RESULTS + with_probes * len(_PROBES), len(trades)))
        results[:3] = read(solved.logs, solved.values, *where)
        if solved.thetas is not None:
            results[3] = read(solved.logs, solved.thetas, *where)[0]
        if with_probes:  # on the first sheet, where no barrier has been hit
            deviations = np.zeros(len(lanes))
            deviations[places] = self.deviations[trades]
            probes = (np.log(layout.lanes.spots) + np.outer(deviations, _PROBES)).ravel()
            own = np.repeat(np.arange(len(lanes)), len(_PROBES))
            values = read(solved.logs, solved.values[:1], solved.smooth, own, probes, np.ones((1, len(own))))[0]
            results[RESULTS:] = values.reshape(len(lanes), -1)[places].T
        return results

    def _rollback(self, trades: Counts, level: int) -> tuple[Rollback, Counts, Counts]:
        """With its lanes, and each of those trades' place among them."""
        count, is_kept = len(self.layout.rows), self.keeps and level <= 2
        is_needed = np.bincount(self.lanes[trades], minlength=count) > 0
        if is_needed.mean() < (_NEARLY_ALL if is_kept else 1):
            lanes = np.flatnonzero(is_needed)
            return Rollback(self.layout.take(lanes), level), lanes, (np.cumsum(is_needed) - 1)[self.lanes[trades]]
        rollback = self._kept.get(level) or Rollback(self.layout, level)
        if is_kept:
            self._kept[level] = rollback
        return rollback, np.arange(count), self.lanes[trades]


def on_two_grids(parts: list[Part], levels: Counts, reader: Reader, results: int) -> Floats:
    """[grid, result, trade]: at half of each trade's level, and at its level. One whose level is 0 is left out."""
    found = np.full((2, results, len(levels)), np.nan)

    def solve(part: Part) -> None:
        for level in filter(None, np.unique(levels[part.rows]).tolist()):
            trades = np.flatnonzero(levels[part.rows] == level)
            found[..., part.rows[trades]] = [reader(part, trades, each) for each in (level // 2, level)]

    in_threads(solve, [part for part in parts if levels[part.rows].any()])
    return found


def under(parts: list[Part], ladder: Ladder, levels: Counts, away: Floats | None = None) -> Floats:
    """The same for the value and its slope in log price, on those markets."""

    def value_and_slope(part: Part, trades: Counts, level: int) -> Floats:
        return part.read(ladder, trades, level, away=0.0 if away is None else away[part.rows[trades]])[:2]

    return on_two_grids(parts, levels, value_and_slope, 2)


def extrapolated(pair: Any) -> Floats:
    """Richardson's, from a grid and one that is twice as fine."""
    return pair[1] + (pair[1] - pair[0]) / 3


def parts_of(state: State, ladder: Ladder, holding: Floats | None = None) -> list[Part]:
    """Trades that differ only in their variables, or a little in spot, share a lane."""
    contract, smiles = state.contract, ladder.smiles
    points = np.log(state[roles_of(contract).price])
    deviation = deviations(state, smiles)
    base = _first_centre(state, smiles)
    centres = base + RUNG * deviation * np.rint((points - base) / (RUNG * deviation))
    variables = [variable.name for variable in contract.memory]
    terms = {name: state[name] for name in ("expiry", SCHEDULE, *sorted(contract.names)) if name in state.known}
    terms = {name: value for name, value in terms.items() if name not in variables}
    sizes = np.array([len(each) for each in state.schedules])[state[SCHEDULE].astype(int)] if SCHEDULE in terms else 0
    keys = [sizes, *terms.values(), ladder.places, centres, 0.0 if holding is None else holding]
    first, lane_of = distinct(keys, len(points))
    lanes = replace(state, spots=np.exp(centres)[:, None], known=terms).take(first)
    weights = np.ones((1, len(points)))
    for name in variables:
        weights = np.concatenate([weights * (1 - state[name]), weights * state[name]])
    dates = np.broadcast_to(sizes, len(points))[first] + sum(len(event.dates) for event in contract.events)
    steps = _USUAL_STEPS + dates // (_FIXINGS_A_STEP if roles_of(contract).may_soften else 1)
    part_of = np.cumsum(steps.clip(max=_STEPS_IN_A_PART // _FEWEST_LANES)) // _STEPS_IN_A_PART
    by_lane = np.argsort(lane_of, kind="stable")
    parts: list[Part] = []
    for rows in np.split(by_lane, np.flatnonzero(np.diff(part_of[lane_of[by_lane]])) + 1):
        own = np.arange(lane_of[rows[0]], lane_of[rows[-1]] + 1)
        held = None if holding is None else holding[first[own]]
        layout = Layout.of(lanes.take(own), smiles.take(first[own]), held)
        places, keeps = lane_of[rows] - own[0], holding is None and len(parts) < _KEPT_PARTS
        parts.append(Part(layout, held, rows, places, points[rows], weights[:, rows], deviation[rows], keeps))
    return parts


def _first_centre(state: State, smiles: Smiles) -> Floats | float:
    """The centre of the first mesh. A smile is sharpest at the market's spot. With none, a trade's level serves."""
    for name in ("strike", "barrier", "lower") if smiles.model.market.flat_vol is not None else ():
        if name in state.contract.names and np.all(state[name] > 0):
            return np.log(state[name])
    return smiles.log_spots - log_scale(state)
