"""Takes one trade's contract along a block of paths."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.contracts.contract import Contract, Event, Payment
from barrierdesk.contracts.formula import NUMPY, ONE, Formula, Operations
from barrierdesk.contracts.state import State
from barrierdesk.methods.simulation import crossing
from barrierdesk.methods.simulation.draws import FOR_FLAGS, Draws
from barrierdesk.methods.simulation.smoothing import BLENDING, can_be_smoothed, smoothed
from barrierdesk.methods.simulation.timeline import Timeline
from barrierdesk.models.base import Paths
from barrierdesk.models.basket import Basket

Smooths = Mapping[int, Mapping[str, float]]
"""By the place of a date and the name of an event, the share of the time so far that its smoothing may use."""


class Happening(NamedTuple):
    event: Event
    chance: Floats  # for each path, that the contract was alive and the event happened
    state: State  # just before
    discount: Any  # of what it pays


class Walk:
    """Iterating moves the paths on, and yields wherever they stop. `paid` is discounted to the start.

    The contract's end is a weight on each path, `alive`. A flag that only chooses between amounts is a chance too,
    which is smoother than a draw. Any other flag is drawn.
    """

    draws_every_hit = False
    """Whether each path is one outcome, with no weights or chances, as a back-test needs."""

    def __init__(self, start: State, line: Timeline, basket: Basket, paths: Sequence[Paths], draws: Draws) -> None:
        self.start, self.line, self.basket, self.paths, self.draws = start, line, basket, paths, draws
        self.contract = contract = start.contract
        self.now = replace(start, spots=np.repeat(start.spots[:, None], draws.paths, 1).T)
        self.alive = np.ones(draws.paths)
        self.paid = np.zeros(draws.paths)
        self.observe: Callable[[Happening], None] | None = None
        self.choose: Callable[[Walk, Event, int], Any] | None = None
        """For a right, at a place of the timeline: 1 on the paths on which it is used."""
        self.smooths: Smooths = {}
        """As `smoothable` gives them, if the walk is for a Greek."""
        self._accrues = any(variable.accrues for variable in contract.memory)
        self._rng = draws.generator() if self._accrues else None
        # A drawn flag goes up when the chance of having missed its barrier so far falls below the path's own draw.
        drawn = contract.flags if self.draws_every_hit else _drawn_flags(contract)
        self._draws = {flag: draws.uniforms[place % FOR_FLAGS] for place, flag in enumerate(drawn)}
        self._missed: dict[str, Any] = dict.fromkeys(drawn, 1.0)
        records = [variable.name for variable in contract.variables if variable not in contract.memory]
        self.now = replace(self.now, known={name: value for name, value in start.known.items() if name not in records})

    def __iter__(self) -> Iterator[Walk]:
        yield self
        for first, last in pairwise(np.flatnonzero(self.line.stops).tolist()):
            middle = (self.line.times[first] + self.line.times[last]) / 2
            watched = list(self._watched(middle))
            if self._accrues or not all(self._is_plain(event) for event, _ in watched):
                for step in range(first, last):
                    self._cross(step, step + 1, middle, watched)
            else:
                self._cross(first, last, middle, watched)
            for event in self.line.due.get(last, ()):
                share = self.smooths.get(last, {}).get(event.name)
                operations = NUMPY if share is None else smoothed(share)
                chance = self.now.triggers(event, operations)
                if event.chooser and self.choose:
                    chance = chance * self.choose(self, event, last)
                self._happen(event, chance, self.now, last, amounts=BLENDING if share is None else operations)
            yield self

    def payoffs(self) -> Floats:
        for _ in self:
            pass
        return self.paid

    def discount(self, payment: Payment, where: State, place: int, part: Any = 1.0) -> Any:
        """Of what is fixed `part` of the way through the step that ends at that place."""
        fixed_at, paid_at = where.t - self.start.t, where.paid_at(payment) - self.start.t
        discount = self.basket.deferred(fixed_at, paid_at, payment.currency)
        if (random := self.paths[0].discounts) is None:
            return discount
        return discount * random[place - 1] ** (1 - part) * random[place] ** part

    def _watched(self, clock: float) -> Iterator[tuple[Event, float]]:
        """The barriers that are crossed between stops, each with the years between its fixings."""
        for place, event in enumerate(self.contract.events):
            bridged = self.line.bridged.get(place)
            if bridged and bridged.after < clock < bridged.until:
                yield event, bridged.gap
            elif event.window and event.window.opens <= clock < event.window.closes and not self.start[event.flag]:
                yield event, 0.0

    def _is_plain(self, event: Event) -> bool:
        """Whether it makes no difference when in a span of steps the barrier is hit."""
        assert event.barrier is not None
        pays = event.pays is not None and not (self._is_fixed(event.pays.amount) and not event.pays.amount(self.start))
        is_steady = bool(_watched_assets(self.contract, event)) and "t" not in event.barrier.level.names
        return is_steady and not pays and event.condition == ONE and not self._draws and self.observe is None

    def _is_fixed(self, formula: Formula) -> bool:
        return formula.names <= self.start.known.keys() - {variable.name for variable in self.contract.memory}

    def _cross(self, first: int, last: int, clock: float, watched: list[tuple[Event, float]]) -> None:
        times, scales = self.line.times[first : last + 1], self.contract.price_per_point
        before = replace(self.now, clock=clock)
        spots = np.empty((len(scales), len(self.alive)))
        for row, paths, scale in zip(spots, self.paths, scales, strict=True):
            np.multiply(paths.spots[last], 1 / scale, out=row, dtype=float)
        after = replace(before, t=times[-1], spots=spots.T)
        if self._rng is not None:
            loadings = self._deviations(first)
            if len(scales) > 1:
                loadings = self._loadings(before, lambda state: np.log(state.underlying), first)
            after = after.accrued(before, self._variance(loadings), self._rng.exponential(size=len(self.alive)))
        self.now = after
        for event, gap in watched:
            assert event.barrier is not None
            barrier, years = event.barrier, np.diff(times)
            gaps = gap / np.maximum(years, 1e-300) * (years > 0)
            armed = self.now.armed(event)
            if assets := _watched_assets(self.contract, event):
                levels = np.outer(scales[assets], barrier.level(replace(self.start, t=times, clock=clock)) + 0 * times)
                arguments = (levels, barrier.side, gaps, self.basket.correlations[np.ix_(assets, assets)])
                crossed = crossing.on_each_asset([self.paths[n] for n in assets], slice(first, last), *arguments)
            else:
                loadings = self._loadings(before, partial(State.clearance, barrier=barrier), first)
                crossed = crossing.of_a_formula(barrier, before, after, self._variance(loadings), gaps[0])
            if event.condition != ONE:  # if it was armed within this step, only the step's end can count
                crossed = np.where(event.condition(before), crossed, after.clearance(barrier) <= 0)
            where = self.now
            part: Any = 1.0
            if event.pays and not self._is_plain(event):
                loadings = self._loadings(before, partial(State.clearance, barrier=barrier), first)
                deviations = self._deviations(first)
                part, where = crossing.hit_point(barrier, before, after, loadings, deviations, self.basket.correlations)
            self._happen(event, armed * crossed, where, last, part)
        self.now = replace(self.now, clock=None)

    def _happen(
        self, event: Event, chance: Any, where: State, place: int, part: Any = 1.0, amounts: Operations = BLENDING
    ) -> None:
        if event.flag in self._draws:
            self._missed[event.flag] = self._missed[event.flag] * (1 - chance)
            chance = (1 - self.now[event.flag]) * (self._missed[event.flag] < self._draws[event.flag])
        weight = self.alive * chance
        discount = self.discount(event.pays, where, place, part) if event.pays else 1.0
        if event.pays:
            self.paid += weight * (discount * event.pays.in_cash(where, amounts))
        if self.observe:
            self.observe(Happening(event, weight, where, discount))
        if event.ends:
            self.alive = self.alive - weight
        if event.otherwise or not event.ends:  # where it ended the contract, nothing that it set would matter
            self.now = self.now.after(event, 0.0 if event.ends else chance, NUMPY if amounts is BLENDING else BLENDING)

    def _deviations(self, step: int) -> Floats:
        return np.stack([np.broadcast_to(paths.deviations[step], len(self.alive)) for paths in self.paths], -1).astype(
            float
        )

    def _loadings(self, state: State, quantity: Callable[[State], Floats], step: int) -> Floats:
        return crossing.exposures(state, quantity) * self._deviations(step)

    def _variance(self, loadings: Floats) -> Floats:
        return (loadings @ self.basket.correlations * loadings).sum(-1)


def is_quick(contract: Contract) -> bool:
    """Whether its paths can be taken from date to date in compiled loops."""
    is_on_assets = all(_watched_assets(contract, event) for event in contract.events if event.window)
    return is_on_assets and not any(variable.accrues for variable in contract.memory)


def smoothable(contract: Contract, line: Timeline) -> Smooths:
    if contract.has_choices:
        return {}
    read = _read_names(contract)
    events = [event for place, event in enumerate(contract.events) if place not in line.bridged]
    names = {event.name for event in events if can_be_smoothed(event, contract, read)}
    found: dict[int, dict[str, float]] = {}
    now = before = line.times[0]
    for place in sorted(line.due):
        if own := [event.name for event in line.due[place] if event.name in names]:
            found[place] = dict.fromkeys(own, (line.times[place] - before) / (line.times[place] - now))
            before = line.times[place]
    return found


def _watched_assets(contract: Contract, event: Event) -> list[int]:
    """Those that each hit the barrier on reaching one level. There are none if it watches anything else."""
    barrier = event.barrier
    if barrier is None or not barrier.level.names.isdisjoint(
        [*contract.prices, *(each.name for each in contract.memory)]
    ):
        return []
    if barrier.watch.head in contract.spot_names:
        return [contract.spot_names.index(str(barrier.watch.head))]
    return list(range(contract.assets)) if contract.is_on_each_asset(barrier) else []


def _drawn_flags(contract: Contract) -> list[str]:
    """Those of barriers that are crossed between dates, unless they only choose between amounts."""
    read = _read_names(contract)
    lasting = (event for event in contract.events if event.flag and event.barrier and not event.ends)
    return list(dict.fromkeys(event.flag for event in lasting if event.flag in read or event.changes))


def _read_names(contract: Contract) -> set[str]:
    """All that do more than choose between amounts."""
    rules = [rule for event in contract.events for rule in (*event.sets.values(), *event.otherwise.values())]
    amounts = [event.pays.amount for event in contract.events if event.pays]
    read = set().union(*(event.deciding for event in contract.events), *(rule.names for rule in rules))
    read = read.union(*map(_not_as_a_test, amounts))
    return read | set(contract.flags if contract.has_choices else ())  # whoever chooses knows what has been hit


def _not_as_a_test(formula: Formula) -> frozenset[str]:
    if not formula.arguments:
        return formula.names
    is_plain_test = formula.head == "if" and not formula.arguments[0].arguments
    return frozenset().union(*map(_not_as_a_test, formula.arguments[is_plain_test:]))
