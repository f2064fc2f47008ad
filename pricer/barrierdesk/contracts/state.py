"""Where trades or paths stand at one time, what the formulas' names mean there, and what an event does to them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.contracts.contract import CLOCK, Contract, Event, Level, Move, Own, Payment
from barrierdesk.contracts.formula import NUMPY, ONE, Formula, Operations

SCHEDULE = "(schedule)"
"""Each trade's place among a state's `schedules`."""
_TINY = 1e-300


@dataclass(frozen=True)
class State(Mapping[str, Any]):
    """Every array has one entry for each trade, path or node. A plain number serves them all."""

    contract: Contract
    t: Any
    spots: Floats  # assets on the last axis
    known: Mapping[str, Any]  # terms, variables and flags, with `expiry`
    clock: Any = None
    schedules: Sequence[Floats] = ()
    """The trades' own fixings, if the contract leaves those to them."""

    def __getitem__(self, name: str) -> Any:
        if name in self.known:
            return self.known[name]
        if name in ("t", CLOCK):
            return self.t if name == "t" or self.clock is None else self.clock
        if name == "drawdown":
            return 1 - self.underlying / self["running_max"]
        if name == "basket":
            return self.spots @ np.array(self.contract.weights)
        if name == "geometric":
            return np.exp(np.log(self.spots) @ np.array(self.contract.weights) / sum(self.contract.weights))
        if name in ("worst", "best"):
            return self.spots.min(-1) if name == "worst" else self.spots.max(-1)
        if name not in self.contract.spot_names:
            raise KeyError(name)
        return self.spots[..., self.contract.spot_names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.known)

    def __len__(self) -> int:
        return len(self.known)

    @property
    def underlying(self) -> Floats:
        return self[self.contract.underlying]

    def knowing(self, **values: Any) -> State:
        return State(self.contract, self.t, self.spots, {**self.known, **values}, self.clock, self.schedules)

    def take(self, rows: Any) -> State:
        """Some of the rows of a state that has one a trade. A single index gives plain numbers."""
        known = {name: value[rows] if np.ndim(value) else value for name, value in self.known.items()}
        return replace(self, t=self.t[rows] if np.ndim(self.t) else self.t, spots=self.spots[rows], known=known)

    def dates_of(self, event: Event) -> Floats:
        """For one trade. There are none if the event is watched continuously."""
        if event.when is Own.EXPIRY:
            return np.array([self["expiry"]])
        return self.schedules[int(self[SCHEDULE])] if event.when is Own.FIXINGS else event.dates

    def paid_at(self, payment: Payment) -> Any:
        """When an amount that is fixed now is paid."""
        due = self["expiry"] if payment.waits_for_expiry else self.t
        return due + self.contract.delay(due)

    def clearance(self, barrier: Level) -> Floats:
        """How far the barrier is from being reached, which it is at 0 or below."""
        watch, level = barrier.watch(self), barrier.level(self)
        if self.contract.in_logs(barrier):
            return barrier.side * np.log(np.maximum(level, _TINY) / np.maximum(watch, _TINY))
        return barrier.side * (level - watch)

    def is_watched(self, event: Event) -> Any:
        """Whether the clock is inside the event's window."""
        window = event.window
        return window is not None and (self[CLOCK] >= window.opens) & (self[CLOCK] < window.closes)

    def armed(self, event: Event, operations: Operations = NUMPY) -> Any:
        """1 if the event would happen on reaching its barrier, and 0 if not."""
        holds = 1.0 if event.condition == ONE else event.condition(self, operations)
        return holds * (1 - self[event.flag]) if event.flag else holds

    def triggers(self, event: Event, operations: Operations = NUMPY) -> Any:
        """1 if the event happens when it is looked at here, and 0 if not. A grid's `operations` give a cell's share."""
        armed = self.armed(event, operations)
        if (barrier := event.barrier) is None:
            return armed
        watch, level = barrier.watch(self, operations), barrier.level(self, operations)
        return armed * operations[">="](*((watch, level) if barrier.side > 0 else (level, watch)))

    def after(self, event: Event, happened: Any, operations: Operations = NUMPY) -> State:
        """Once the event has been looked at. `happened` is 1 or 0, or a chance if all that it sets is linear."""
        changed = {event.flag: self[event.flag] + happened} if event.flag else {}
        for name in event.changes & self.known.keys():
            yes, no = (rules.get(name, Formula(name))(self, operations) for rules in (event.sets, event.otherwise))
            changed[name] = operations["if"](happened, yes, no)
        return self.knowing(**changed) if changed else self

    def accrued(self, before: State, variance: Any, excursion: Any = 0.0) -> State:
        """With the variables that change between dates, after a move from `before`."""
        accruing = [each for each in self.contract.memory if each.accrues]
        if not accruing:
            return self
        move = Move(before.t, self.t - before.t, before.underlying, self.underlying, variance, excursion)
        return self.knowing(**{each.name: each.accrues(before[each.name], move) for each in accruing if each.accrues})
