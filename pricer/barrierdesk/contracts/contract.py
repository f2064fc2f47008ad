"""The one form of a contract: dated events, the state that they keep, and what they pay. It has no market or model."""

from __future__ import annotations

import datetime
import enum
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.contracts.formula import ONE, Formula, apply, jump_dates
from barrierdesk.dates import DAYS_A_YEAR, Calendar

BASKETS = ("basket", "geometric", "worst", "best")
LARGEST_SHIFT = 0.25
"""Of a barrier's level. A larger shift is more likely a level, or on another scale."""
CLOCK = "(clock)"
"""The time that picks a barrier's level. Unlike `t`, it is the same at both ends of a time step."""


class Own(enum.Enum):
    """Dates that each trade gives, so that trades of many expiries share one contract."""

    EXPIRY = "at expiry"
    FIXINGS = "on each fixing"


class Chooser(enum.IntEnum):
    """Who decides whether an event happens, as the sign of what they want the contract's value to do."""

    ISSUER = -1
    NOBODY = 0
    HOLDER = 1


class Window(NamedTuple):
    """A time throughout which a barrier is watched."""

    opens: float = 0.0
    closes: float = math.inf


@dataclass(frozen=True)
class Level:
    """It is reached when `watch` is on it or past it."""

    watch: Formula
    side: float  # +1 up, -1 down
    level: Formula
    shift: float = 0.0
    """What is added to the level for valuation alone. Hits are judged without it."""


@dataclass(frozen=True)
class Payment:
    """An amount that is fixed by an event. It is paid after the contract's delay."""

    amount: Formula
    currency: Literal["cash", "asset"] = "cash"
    """Cash is the currency of the asset's price. In a currency pair, the asset is the first currency."""
    waits_for_expiry: bool = False

    @cached_property
    def in_cash(self) -> Formula:
        """At the spot of the day on which it is fixed."""
        return apply("*", self.amount, Formula("spot")) if self.currency == "asset" else self.amount


@dataclass(frozen=True)
class Event:
    """When its barrier is reached and its condition holds, it pays, sets variables, and may end the contract."""

    name: str
    when: tuple[float, ...] | Window | Own
    barrier: Level | None = None
    condition: Formula = ONE
    pays: Payment | None = None
    sets: Mapping[str, Formula] = field(default_factory=dict)
    otherwise: Mapping[str, Formula] = field(default_factory=dict)
    """What it sets on a date on which it does not happen."""
    ends: bool = False
    flag: str = ""
    """The variable that is 1 once it has happened. An event with a flag happens only once."""
    chooser: Chooser = Chooser.NOBODY
    """With one, it is a right: it pays and ends the contract where that is better for them. It has no barrier."""

    @property
    def window(self) -> Window | None:
        return self.when if isinstance(self.when, Window) else None

    @cached_property
    def dates(self) -> Floats:
        """Those that the contract itself lists."""
        return np.array(() if isinstance(self.when, Window | Own) else self.when, dtype=float)

    @cached_property
    def deciding(self) -> frozenset[str]:
        """The names that decide whether it happens."""
        barrier = self.barrier
        return self.condition.names.union(*((barrier.watch.names, barrier.level.names) if barrier else ()))

    @cached_property
    def names(self) -> frozenset[str]:
        """The names that decide whether it happens, and what it pays."""
        return self.deciding | self.pays.in_cash.names if self.pays else self.deciding

    @property
    def changes(self) -> frozenset[str]:
        return frozenset([*self.sets, *self.otherwise])


class Move(NamedTuple):
    """The underlying's move over a time step, from which a path statistic accrues."""

    t: Any
    years: Any
    before: Floats
    after: Floats
    variance: Any  # of its logarithm
    excursion: Any  # an exponential draw, which sets how far it strayed between the two ends. 0 is a straight line


@dataclass(frozen=True)
class Variable:
    """A state that the contract declares. A trade in mid-life gives its value."""

    name: str
    is_linear: bool = False
    """Whether the contract's value is linear in it, as in coupons that are owed. Only then can a grid hold it."""
    accrues: Callable[[Any, Move], Any] | None = None
    """Its value after a move, if it changes between dates."""


@dataclass(frozen=True)
class Contract:
    """Times are years since its start. Events that share a date happen in the order listed, and the last is at expiry.

    A formula may name `t`, the prices, the variables, the flags, and terms such as `strike`, which each trade gives.
    """

    name: str
    events: tuple[Event, ...]
    variables: tuple[Variable, ...] = ()
    weights: tuple[float, ...] = (1.0,)
    """One for each asset, in `basket` and `geometric`."""
    underlying: str = "spot"
    """What path statistics follow."""
    scales: tuple[float, ...] = ()
    """Each asset's price for each 1 of the contract's levels, if those are percentages of an initial level."""
    delays: Mapping[float, float] = field(default_factory=dict)
    """From a date on which an amount is fixed, the years until it is paid. It is linear between these dates."""
    start: datetime.date | None = None
    """None if its times are plain years, and no days of a calendar."""
    calendar: Calendar = field(default_factory=Calendar)
    signed: Collection[str] = ()
    """The terms and variables that may be negative."""

    @property
    def assets(self) -> int:
        return len(self.weights)

    @cached_property
    def spot_names(self) -> list[str]:
        return ["spot"] if self.assets == 1 else [f"spot_{n + 1}" for n in range(self.assets)]

    @cached_property
    def prices(self) -> frozenset[str]:
        """The names that move with the spots."""
        return frozenset([*self.spot_names, *BASKETS, "drawdown"])

    @cached_property
    def price_per_point(self) -> Floats:
        return np.array(self.scales or np.ones(self.assets))

    @cached_property
    def continuous_sides(self) -> frozenset[float]:
        """Those on which a barrier is watched without a break. Spot can pass a barrier on fixings on its way to one."""
        return frozenset(event.barrier.side for event in self.events if event.window and event.barrier)

    @cached_property
    def flags(self) -> list[str]:
        return list(dict.fromkeys(event.flag for event in self.events if event.flag))

    @cached_property
    def names(self) -> frozenset[str]:
        """Every name that its value depends on. A variable that only keeps a record is not among them."""
        names = frozenset().union(*(event.names for event in self.events))
        names |= {event.flag for event in self.events if event.flag and not event.ends and (event.pays or event.sets)}
        names |= {"running_max", self.underlying} if "drawdown" in names else set()
        while True:
            updates = (rule for event in self.events for rule in (*event.sets.items(), *event.otherwise.items()))
            more = names.union(*(formula.names for name, formula in updates if name in names))
            if more == names:
                return names | {self.underlying for each in self.variables if each.accrues and each.name in names}
            names = more

    @cached_property
    def memory(self) -> list[Variable]:
        """What its value remembers of the path: the variables that matter, and the flags of events that it outlives."""
        flags = dict.fromkeys(event.flag for event in self.events if event.flag and not event.ends)
        declared = (*(Variable(flag, is_linear=True) for flag in flags), *self.variables)
        return [each for each in declared if each.name in self.names]

    @cached_property
    def has_choices(self) -> bool:
        return any(event.chooser for event in self.events)

    @cached_property
    def has_shifts(self) -> bool:
        return any(event.barrier.shift for event in self.events if event.barrier)

    @cached_property
    def as_valued(self) -> Contract:
        """With each barrier at its shifted level."""
        return self._with_barriers(
            lambda old: Level(old.watch, old.side, apply("+", old.level, Formula(old.shift))) if old.shift else old
        )

    @cached_property
    def unshifted(self) -> Contract:
        return self._with_barriers(lambda old: replace(old, shift=0.0))

    def _with_barriers(self, change: Callable[[Level], Level]) -> Contract:
        events = (replace(event, barrier=event.barrier and change(event.barrier)) for event in self.events)
        return replace(self, events=tuple(events))

    def date_at(self, t: float) -> datetime.date | None:
        return self.start and self.start + datetime.timedelta(days=round(t * DAYS_A_YEAR))

    def delay(self, t: Any) -> Any:
        """Years from the fixing of an amount at `t` to its payment."""
        return np.interp(t, *self._delay_table) if self.delays else 0.0

    @cached_property
    def _delay_table(self) -> Floats:
        return np.array(sorted(self.delays.items())).T

    def turning_points(self, event: Event) -> Iterator[float]:
        """The times at which an event's window opens or closes, or its level steps."""
        yield from (time for time in event.window or () if math.isfinite(time))
        if event.barrier:
            yield from jump_dates(event.barrier.level, {}, CLOCK)
        if event.window and event.pays:
            yield from jump_dates(event.pays.amount, {})

    def in_logs(self, barrier: Level) -> bool:
        """Whether the distance to a barrier is the logarithm of a ratio of prices, as opposed to a difference."""
        watch = barrier.watch
        parts = watch.arguments if watch.head == "/" else (watch,)
        is_price = any(part.degree({*self.prices, *PRICE_STATISTICS} - {"drawdown"}) for part in parts)
        return is_price and watch.at_least_zero(self.signed) and barrier.level.at_least_zero(self.signed)

    def is_on_each_asset(self, barrier: Level) -> bool:
        """A floor under the worst, or a cap on the best, is the same barrier on every asset."""
        return barrier.watch.head in ("spot", "best" if barrier.side > 0 else "worst")


PRICE_STATISTICS = ("running_max", "running_min", "average", "last_observed")
"""The path statistics that are prices."""
