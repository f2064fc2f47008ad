"""Where some trades' grids have their nodes and their stops. It is worked out once, on today's market."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.compiled import compiled
from barrierdesk.contracts.contract import CLOCK, Event, Own
from barrierdesk.contracts.formula import ONE, Formula, comparisons
from barrierdesk.contracts.state import State
from barrierdesk.dates import SAME_TIME
from barrierdesk.methods.grid import softening
from barrierdesk.methods.grid.mesh import Counts, Plan
from barrierdesk.methods.grid.roles import Roles, roles_of
from barrierdesk.methods.grid.smiles import Smiles
from barrierdesk.methods.grid.timetable import Timetable
from barrierdesk.methods.timing import variance_times
from barrierdesk.models.base import Model

RUNG = 2.0
"""Standard deviations between the centres of the meshes. One solve serves every spot that is nearest to its centre."""
_REACH = 4.75  # standard deviations beyond those spots
_REACH_OF_A_SMILE = 5.5  # whose tails are fatter
_PARTS_OF_A_LIFE = np.array([0.25, 0.5, 1.0])
_STRONG_CARRY = 3.0  # standard deviations. It sweeps a jump all the way to spot, so nodes must line its path
_FARTHEST = 25.0  # in log price
_LEAST_DEVIATION = 1e-5
_AT_A_FIXING = 2.5  # the scale of the mesh there, in standard deviations from one fixing to the next
_AT_MANY_FIXINGS = 3.5
_PAST_A_FIXING = 5.0  # such deviations: how far the mesh goes beyond a knock-out
_AT_SPOT = 3.0  # likewise, to the first quoted expiry, since the smile is sharpest then
_FINEST = {"spot": 0.3, "fixing": 0.005}  # of the standard deviation over the life


class Levels(NamedTuple):
    """[lane, level]: the log prices at which the value bends sharply. NaN is none."""

    logs: Floats
    scales: Floats  # over which it does
    is_continuous: Mask  # [level]: whether it is a continuous barrier

    def take(self, lanes: Counts) -> Levels:
        return self._replace(logs=self.logs[lanes], scales=self.scales[lanes])


@dataclass(frozen=True)
class Layout:
    """Each lane is one solve. Times are years from today."""

    lanes: State  # whose spots are the centres
    smiles: Smiles
    plan: Plan
    levels: Levels
    timetable: Timetable
    rows: Counts  # each lane's, in the timetable

    @classmethod
    def of(cls, lanes: State, smiles: Smiles, also: Floats | None = None) -> Layout:
        """`also` is one more stop for each lane."""
        timetable, rows = Timetable.of(lanes, smiles.model.market, also)
        return cls(lanes, smiles, *_plan(lanes, smiles, timetable, rows), timetable, rows)

    def take(self, lanes: Counts) -> Layout:
        by_lane = (self.lanes.take(lanes), self.smiles.take(lanes), self.plan.take(lanes), self.levels.take(lanes))
        return Layout(*by_lane, self.timetable, self.rows[lanes])

    @functools.cached_property
    def stops(self) -> Floats:
        return self.timetable.stops[self.rows]

    @functools.cached_property
    def lives(self) -> Floats:
        return self.timetable.lives[self.rows]

    @functools.cached_property
    def fixings(self) -> Counts:
        """How many each lane has."""
        return self.timetable.counts[self.rows]


def deviations(state: State, smiles: Smiles) -> Floats:
    """Of each trade's log price over its life, at the money."""
    years = np.broadcast_to(state["expiry"] - state.t, len(state.spots))
    lives = variance_times(smiles.model.market, state.contract, years, years)
    return np.sqrt(smiles.total(lives)).clip(_LEAST_DEVIATION)


def log_scale(state: State) -> float:
    """What turns the logarithm of a contract's level into that of the model's price."""
    return math.log(state.contract.price_per_point[0]) if state.contract.assets == 1 else 0.0


def _plan(lanes: State, smiles: Smiles, timetable: Timetable, rows: Counts) -> tuple[Plan, Levels]:
    roles, model, count = roles_of(lanes.contract), smiles.model, len(rows)
    years, lives = timetable.stops[rows, -1], timetable.lives[rows]
    centres = np.log(lanes.spots[:, 0])
    forward = centres if model.smile_floats else smiles.log_spots - log_scale(lanes)
    deviation = np.sqrt(smiles.total(lives)).clip(_LEAST_DEVIATION)
    carried = model.market.carry.integral(years[:, None] * _PARTS_OF_A_LIFE)
    lowest, highest = (
        centres + side * _reach(side, centres - forward, deviation, carried, lives, smiles) for side in (-1, 1)
    )
    if model.market.cash_dividends:
        lowest = np.log(np.maximum(np.exp(lowest) - _dividends(lanes, model, years), np.exp(lowest) / 10))

    def logs(level: Formula, t: Floats | float, clock: Floats | float) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.broadcast_to(np.log(level(replace(lanes, t=t, clock=clock))), count)

    cuts = []  # the side and the level beyond which the value is known
    anchors = []  # each with its scale, and whether it is a continuous barrier
    for event in roles.continuous:
        assert event.barrier is not None and event.window is not None
        pieces = {max(time, lanes.t) for time in lanes.contract.turning_points(event) if time < event.window.closes}
        for since in sorted(pieces) if lanes.t < event.window.closes else ():
            level = logs(event.barrier.level, lanes.t, since)
            anchors.append((level, deviation * model.crowding(lives), True))
            if event in roles.absorbing:
                cuts.append((event.barrier.side, level))
    for event in roles.dated:
        if levels := list(_levels(event, roles, lanes)):
            wait, dates = (each[rows] for each in _coming(event, roles, lanes.t, timetable))
            for formula in levels:
                level = logs(formula, lanes.t + wait, lanes.t + wait)
                moneyness = level - forward
                variance = np.minimum(
                    smiles.total(lives, moneyness) / np.maximum(dates, 1), smiles.total(wait, moneyness)
                )
                scale = np.where(dates < softening.FEWEST, _AT_A_FIXING, _AT_MANY_FIXINGS) * np.sqrt(variance)
                scale = np.clip(scale, _FINEST["fixing"] * deviation, deviation)
                if event in roles.repeated and (side := _side_of_knock_out(event, formula, lanes, model)):
                    edge = level + side * _PAST_A_FIXING * _longest_gap(timetable, rows, moneyness, smiles)
                    cuts.append((side, edge))
                anchors.append((np.where(dates > 0, level, np.nan), scale, False))
    for side, edge in cuts:  # a centre that is far past a knock-out keeps a little of its mesh
        if side > 0:
            highest = np.fmin(highest, np.where(edge > lowest, edge, lowest + deviation))
        else:
            lowest = np.fmax(lowest, np.where(edge < highest, edge, highest - deviation))
    own = len(anchors)
    sharpest = deviation
    if model.variance.has_smile:
        soon = _AT_SPOT * np.sqrt(smiles.total(np.full(count, smiles.times[1])))
        sharpest = np.where(
            np.abs(centres - forward) < deviation, np.clip(soon, _FINEST["spot"] * deviation, deviation), deviation
        )
    anchors.append((np.clip(centres, lowest, highest), sharpest, False))
    if (is_swept := np.abs(carried[:, -1]) > _STRONG_CARRY * deviation).any():
        path = np.where(is_swept, carried[:, -1], np.nan)
        anchors += [(centres + part * path, deviation, False) for part in np.linspace(0.0, 1.0, 7)[1:]]
    places, scales, barriers = (np.array(each).T.copy() for each in zip(*anchors, strict=True))
    return Plan.of(lowest, highest, places, scales, barriers), Levels(places[:, :own], scales[:, :own], barriers[:own])


def _reach(side: int, start: Floats, deviation: Floats, carried: Floats, lives: Floats, smiles: Smiles) -> Floats:
    """How far the mesh goes to one side of its centre. In a smile's wing a standard deviation is longer."""
    reach = RUNG / 2 * deviation + (side * carried).max(1).clip(0) + deviation**2 / 2
    if not smiles.model.variance.has_smile:
        return np.minimum(reach + _REACH * deviation, _FARTHEST)
    stride = deviation
    for _ in range(3):
        middle = start + side * (reach + _REACH_OF_A_SMILE / 3 * stride)
        stride = np.sqrt(smiles.total(lives, middle)).clip(deviation / 2 + 1e-9)
        reach = reach + _REACH_OF_A_SMILE / 3 * stride
    return np.minimum(reach, _FARTHEST)


def _side_of_knock_out(event: Event, level: Formula, lanes: State, model: Model) -> float:
    """The side on which the value is the same on all the nodes that are well past that level, or 0 if there is none."""
    barrier = event.barrier
    if (
        barrier is None
        or barrier.level is not level
        or CLOCK in level.names
        or not event.ends
        or event.condition != ONE
    ):
        return 0.0
    pays_in_spot = event.pays is not None and not event.pays.in_cash.names.isdisjoint(lanes.contract.prices)
    is_alone = len(roles_of(lanes.contract).dated) == len(roles_of(lanes.contract).repeated) + 1
    return barrier.side * (is_alone and not pays_in_spot and not model.market.cash_dividends and model.factors == 1)


def _longest_gap(timetable: Timetable, rows: Counts, moneyness: Floats, smiles: Smiles) -> Floats:
    """The greatest standard deviation from one fixing to the next, or to expiry, with an allowance for the carry."""
    dates = timetable.whole_life
    variances = _greatest_variances(dates.clock, rows, smiles.times, smiles.totals, smiles.tables, moneyness + 0.0)
    return np.sqrt(variances) + np.abs(np.diff(dates.carried)).max(1)[rows] / _PAST_A_FIXING


@compiled
def _greatest_variances(
    clock: Floats, rows: Counts, knots: Floats, totals: Floats, tables: Counts, moneyness: Floats
) -> Floats:
    greatest, variances = np.zeros(len(rows)), np.empty(clock.shape[1] - 1)
    for lane in range(len(rows)):
        own = clock[rows[lane]]
        count = np.searchsorted(own, own[-1])
        softening.period_variances(variances, own[: count + 1], knots, totals[tables[lane]], moneyness[lane])
        for k in range(count):
            greatest[lane] = max(greatest[lane], variances[k])
    return greatest


def _dividends(lanes: State, model: Model, years: Floats) -> Floats:
    paid = sum((amount * (at <= years) for at, amount in model.market.cash_dividends.items()), 0 * years)
    return paid / math.exp(log_scale(lanes))


def _levels(event: Event, roles: Roles, lanes: State) -> Iterator[Formula]:
    """Those at which the event's outcome jumps."""
    sides = [(event.barrier.watch, event.barrier.level)] if event.barrier else []
    sides += comparisons(event.condition) + (comparisons(event.pays.amount) if event.pays else [])
    changing = {roles.price, *(variable.name for variable in lanes.contract.memory)}
    return (level for watch, level in sides if watch.head == roles.price and level.names.isdisjoint(changing))


def _coming(event: Event, roles: Roles, today: float, timetable: Timetable) -> tuple[Floats, Floats]:
    """For each row, the years to its next date, and the number of dates that are left."""
    years = timetable.stops[:, -1]
    if event.when is Own.EXPIRY:
        return years, np.ones(len(years))
    dates = timetable.fixings if event in roles.repeated else (event.dates - today)[None]
    coming = (dates > SAME_TIME) & (dates <= years[:, None] + SAME_TIME)
    return np.where(coming, dates, years[:, None]).min(1, initial=np.inf).clip(max=years), coming.sum(1)
