"""What a grid does with each event of a contract, and which contracts it can hold."""

from __future__ import annotations

import math
from dataclasses import dataclass

from barrierdesk.contracts.contract import CLOCK, Contract, Event, Own, Window
from barrierdesk.contracts.formula import ONE, jump_dates

_MOST_VARIABLES = 4  # each doubles the work
_FEWEST_REPEATS = 25  # dates, below which the stepper need not be told of them


@dataclass(frozen=True)
class Roles:
    """The stepper itself applies the `continuous` events and the `repeated` ones. The grid stops for the others."""

    price: str  # the name of what is on the mesh
    continuous: tuple[Event, ...]
    repeated: tuple[Event, ...]  # they share their dates, and do the same on each
    dated: tuple[Event, ...]  # the repeated ones among them, for a date on which the grid stops anyway
    stops: tuple[float, ...]
    exercise: Event | None  # the holder's right to end it at any time
    may_soften: bool  # whether the repeated events are plain barriers, each the only one on its side

    @property
    def moving(self) -> Event | None:
        """A continuous barrier whose level changes with time. The mesh moves with it."""
        return next((event for event in self.continuous if event.barrier and "t" in event.barrier.level.names), None)

    @property
    def absorbing(self) -> list[Event]:
        """The knock-outs that are always watched, at one level. The mesh ends at them."""
        return [
            event
            for event in self.continuous
            if event.ends and event.when == Window(0.0, math.inf) and event.barrier is not None
            if not event.condition.names and CLOCK not in event.barrier.level.names
        ]


def roles_of(contract: Contract) -> Roles:
    """They are worked out once, and kept on the contract."""
    if "_roles" not in vars(contract):
        vars(contract)["_roles"] = _roles(contract)
    return vars(contract)["_roles"]


def _roles(contract: Contract) -> Roles:
    dated = [event for event in contract.events if event.window is None]
    steady = [event for event in dated if not (event.changes or event.chooser) and "t" not in event.names]
    longest = max(steady, key=lambda event: math.inf if event.when is Own.FIXINGS else len(event.dates), default=None)
    is_repeated = longest is not None and (longest.when is Own.FIXINGS or len(longest.dates) >= _FEWEST_REPEATS)
    repeated = [event for event in steady if is_repeated and longest and event.when == longest.when]
    stops = {date for event in dated if event not in repeated for date in event.dates.tolist()}
    for event in (event for event in contract.events if event.window or event in repeated):
        stops.update(contract.turning_points(event))
    price = "spot" if contract.assets == 1 else "geometric"
    sides = {event.barrier.side for event in repeated if event.barrier and _is_plain_barrier(event, contract, price)}
    return Roles(
        price=price,
        continuous=tuple(event for event in contract.events if event.window and not event.chooser),
        repeated=tuple(repeated),
        dated=tuple(dated),
        stops=tuple(sorted(stops)),
        exercise=next((event for event in contract.events if event.window and event.chooser), None),
        may_soften=0 < len(sides) == len(repeated) and sides.isdisjoint(contract.continuous_sides),
    )


def _is_plain_barrier(event: Event, contract: Contract, price: str) -> bool:
    """Whether it happens once, at a level of that price, and how far past the level does not matter."""
    assert event.barrier is not None
    variables = {variable.name for variable in contract.memory}
    names = event.barrier.level.names | (event.pays.in_cash.names if event.pays else frozenset())
    is_at_a_level = event.barrier.watch.head == price and names.isdisjoint({price, *variables})
    return is_at_a_level and event.condition == ONE and (event.ends or event.flag in variables)


def fits_a_grid(contract: Contract) -> bool:
    """Whether its value depends on one price, and linearly on a few variables."""
    roles, memory = roles_of(contract), contract.memory
    if len(memory) > _MOST_VARIABLES or not all(variable.is_linear for variable in memory):
        return False
    if contract.has_choices and any(variable.name not in contract.flags for variable in memory):
        return False  # the better of two values is not linear in what is owed
    if not contract.names & contract.prices <= {roles.price}:
        return False
    if any(event.when is Own.FIXINGS and event not in roles.repeated for event in roles.dated):
        return False
    changing = {roles.price, *(variable.name for variable in memory)}
    for event in roles.continuous:
        if event.barrier is None or event.barrier.watch.head != roles.price or event.barrier.level.names & changing:
            return False
        if event.changes or not (event.ends or event.flag) or not event.condition.names <= set(contract.flags):
            return False
    moving = roles.moving
    if moving is None or moving.barrier is None:
        return True
    return len(roles.continuous) == 1 and not roles.repeated and not jump_dates(moving.barrier.level, {}, CLOCK)
