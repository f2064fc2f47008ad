"""One solve: a contract's events are applied from expiry back to today, with a stepper between its stops."""

from __future__ import annotations

import functools
import itertools
import pkgutil
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.contracts.contract import Event, Own, Payment
from barrierdesk.contracts.formula import ONE, Formula, Operations, comparisons
from barrierdesk.contracts.state import State
from barrierdesk.dates import SAME_TIME
from barrierdesk.methods.grid import softening
from barrierdesk.methods.grid.cells import cell_averages, resampled, smooth_stretches
from barrierdesk.methods.grid.exercise import roll_with_exercise
from barrierdesk.methods.grid.layout import Layout, log_scale
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.roles import roles_of
from barrierdesk.methods.grid.smiles import Smiles
from barrierdesk.methods.grid.stepper import Period, Rules, Stepper
from barrierdesk.methods.grid.steps import TimeSteps
from barrierdesk.models.basket import Basket

_ON_THE_LEVEL = 1e-8  # in logarithms: a node this near a continuous barrier is on it
_STRATA = 4
_ANY_LEVEL = (1e-300, 1e300)
_INSTANT = 1e-7  # of the first period: the step from which theta is taken


class Solved(NamedTuple):
    """Today's values, as [sheet, lane, node]."""

    logs: Floats
    values: Floats
    smooth: Counts  # [sheet, lane, 2]: the first and last node of those between its continuous barriers
    thetas: Floats | None


class _Start(NamedTuple):
    """How a solve began. Another whose market differs only in its smile, as a bump's often does, begins the same."""

    basket: Basket
    values: Floats
    period: Period


class Rollback:
    """While a date's events are applied, values are [sheet, stratum, state, lane, node].

    Sheet s holds the value when the contract's k-th variable is the k-th bit of s. The value is linear in each.
    """

    def __init__(self, layout: Layout, level: int) -> None:
        self.layout, self.level = layout, level
        lanes = self.lanes = layout.lanes
        contract = self.contract = lanes.contract
        self.roles = roles_of(contract)
        self.mesh = layout.plan.mesh(level)
        self.bits = {variable.name: 1 << place for place, variable in enumerate(contract.memory)}
        self.sheets = np.arange(1 << len(self.bits))
        self.terms = {name: value[:, None] if np.ndim(value) else value for name, value in lanes.known.items()}
        self.terms |= dict.fromkeys(contract.flags, 0.0)
        self.prices = np.exp(self.mesh.logs)
        self._start: _Start | None = None

    def solve(
        self, basket: Basket, smiles: Smiles, *, tilted_until: Floats | None = None, with_theta: bool = False
    ) -> Solved:
        """The layout is that of today's market, and this one may be a bump of it.

        Up to `tilted_until`, which must be among the stops, the measure is the share's.
        """
        layout, stops, start = self.layout, self.layout.stops, self._start
        self.basket, self.smiles, self.model = basket, smiles, smiles.model
        stepper = pkgutil.resolve_name(self.model.grid)
        self.stepper: Stepper = stepper(self.model, layout.smiles.model, layout.lives, self.level)
        values = np.zeros((len(self.sheets), self.stepper.states, *self.mesh.logs.shape))
        for done, index in enumerate(np.flatnonzero(np.diff(stops).any(0))[::-1].tolist()):
            dates = stops[:, index : index + 2]
            running = dates[:, 1:] > dates[:, :1]
            tilts: Any = (
                np.zeros(len(stops)) if tilted_until is None else 1.0 * (dates[:, -1] < tilted_until + SAME_TIME)
            )
            if not done and start and start.basket.pays_as(basket):
                values[:], forwards = start.values, self._log_forwards(start.period.steps.times)
                period = start.period._replace(smiles=smiles, log_forwards=forwards, tilts=tilts)
            else:
                values = self._cross_date(values, index + 1, running)
                own, soft = layout.timetable.periods[index], self._soft_barriers(dates)
                steps = TimeSteps.through(own, layout.rows, layout.lives, layout.smiles, soft, self.level)
                period = self._period(steps, tilts)
                self._start = self._start or _Start(basket, values.copy(), period)
            self._roll(values, period)
            if index and self.roles.continuous:  # a window may open, or a level step, with spot well past it
                values = self._apply_barriers(values, dates, running)
        smooth = self._smooth(period.rules)
        thetas = self._thetas(values, period) if with_theta else None
        return Solved(self.mesh.logs, np.ascontiguousarray(self.stepper.today(values)), smooth, thetas)

    # The nodes as a state

    def _nodes(self, years: Floats, clock: Floats | None = None, sheet: int | None = None) -> State:
        """On every sheet at once, or on one."""
        which = self.sheets.reshape(-1, 1, 1, 1, 1) if sheet is None else sheet
        prices = self.prices * np.exp(self._frame(years)) if self.roles.moving else self.prices
        known = self.terms | {name: 1.0 * (which & bit > 0) for name, bit in self.bits.items()}
        t = self._contract_time(years)
        at = None if clock is None else self.lanes.t + clock
        return State(self.contract, t, prices[..., None], known | {self.roles.price: prices}, at)

    def _contract_time(self, years: Floats) -> Floats:
        """Rounded as the contract's own dates are, so that a level which steps on a date has stepped."""
        return np.round(self.lanes.t + years, 12)

    def _frame(self, years: Floats) -> Floats:
        """How far the mesh has moved by then, in logarithms."""
        event = self.roles.moving
        if event is None or event.barrier is None:
            return np.zeros(years.shape)
        now = State(self.contract, self.lanes.t, self.prices, self.terms)
        return np.log(event.barrier.level(replace(now, t=now.t + years)) / event.barrier.level(now))

    def _discount(self, payment: Payment, now: State) -> Floats:
        return self.basket.deferred(now.t - self.lanes.t, now.paid_at(payment) - self.lanes.t, payment.currency)

    # Stops

    def _cross_date(self, values: Floats, stop: int, running: Mask) -> Floats:
        """From just after a date to just before. Its events see the price after its cash dividend."""
        years = self.layout.stops[:, stop, None]
        due = [(event, running & self._falls_on(event, stop)) for event in reversed(self.roles.dated)]
        due = [(event, lanes) for event, lanes in due if lanes.any()]
        if due:
            now = self._nodes(years)
            operations = cell_averages(_STRATA if sum(_jumps(event) for event, _ in due) > 1 else 1)
            values = values[:, None]
            for event, lanes in due:
                values = self._apply(values, event, now, now.triggers(event, operations), lanes, operations)
            values = values.mean(1) if values.shape[1] > 1 else values[:, 0]
        for at, amount in self.model.market.cash_dividends.items():
            if (paying := running & (np.abs(years - at) < SAME_TIME)).any():
                drop = amount / np.exp(log_scale(self.lanes) + self._frame(years))
                after = np.log(np.maximum(self.prices - drop, 1e-6 * drop))
                dropped = resampled(*self.mesh, values.reshape(-1, *after.shape), after).reshape(values.shape)
                values = np.where(paying, dropped, values)
        return np.ascontiguousarray(values)

    def _falls_on(self, event: Event, stop: int) -> Mask:
        layout = self.layout
        years = layout.stops[:, stop, None]
        if event.when is Own.EXPIRY:
            return years == layout.stops[:, -1:]
        if event in self.roles.repeated:
            return layout.timetable.stops_fix[layout.rows, stop, None]
        return np.any(np.abs(event.dates - self.lanes.t - years) <= SAME_TIME, axis=-1)[:, None]

    def _apply(self, values: Floats, event: Event, now: State, share: Any, due: Mask, operations: Operations) -> Floats:
        """The value before an event, from that after it."""
        sets = {**event.sets, event.flag: ONE}
        happened = 0.0 if event.ends else self._with_variables(values, sets, now, operations)
        if event.pays:
            happened = happened + event.pays.in_cash(now, operations) * self._discount(event.pays, now)
        otherwise = self._with_variables(values, event.otherwise, now, operations)
        if event.chooser:
            happened = operations["max" if event.chooser > 0 else "min"](happened, otherwise)
        before = otherwise + share * (happened - otherwise)
        return before if due.all() else np.where(due, before, values)

    def _with_variables(self, values: Floats, rules: Mapping[str, Formula], now: State, operations: Operations) -> Any:
        """Each sheet's value once those variables have been set."""
        new = {self.bits[name]: formula(now, operations) for name, formula in rules.items() if name in self.bits}
        if not new:
            return values
        total: Any = 0.0
        for corner in itertools.product((False, True), repeat=len(new)):
            weight: Any = 1.0
            for is_one, level in zip(corner, new.values(), strict=True):
                weight = weight * (level if is_one else 1 - level)
            if np.any(weight):
                total = total + weight * values[self.sheets & ~sum(new) | sum(itertools.compress(new, corner))]
        return total

    def _apply_barriers(self, values: Floats, dates: Floats, running: Mask) -> Floats:
        now = self._nodes(dates[:, :1], (dates[:, :1] + dates[:, -1:]) / 2)
        values = values[:, None]
        for event in reversed(self.roles.continuous):
            values = self._apply(values, event, now, self._past(event, now), running, cell_averages())
        return np.ascontiguousarray(values[:, 0])

    def _past(self, event: Event, now: State) -> Floats:
        """1 on the nodes at which a continuous barrier is hit."""
        assert event.barrier is not None
        past = event.barrier.side * (now[self.roles.price] / event.barrier.level(now) - 1) >= -_ON_THE_LEVEL
        return now.armed(event) * (past & now.is_watched(event))

    # Between stops

    def _period(self, steps: TimeSteps, tilts: Floats) -> Period:
        carried = self.model.market.carry.integral(steps.times)
        drifts = np.diff(carried - self._frame(steps.times) if self.roles.moving else carried)
        motion = (drifts, self._log_forwards(steps.times), tilts, self.basket.payer.pull(0))
        return Period(self.mesh, self.prices, self.smiles, steps, self._rules(steps), *motion)

    def _log_forwards(self, times: Floats) -> Floats:
        before_the_stop = np.minimum(times, times[:, -1:] - 2 * SAME_TIME)  # and its cash dividend
        origin = log_scale(self.lanes) + (self._frame(times) if self.roles.moving else 0.0)
        return self.smiles.log_forwards(before_the_stop) - origin

    def _soft_barriers(self, dates: Floats) -> Floats:
        """[side, lane]: the log-moneyness of each barrier whose fixings may be softened, and otherwise NaN."""
        layout, found = self.layout, np.full((2, len(dates)), np.nan)
        has_many = layout.fixings >= softening.FEWEST
        is_linear = self.roles.exercise is None and self.basket.generator is None
        if self.roles.may_soften and self.stepper.softens and is_linear and has_many.any():
            middle = dates.mean(1)
            now = replace(self.lanes, clock=self.lanes.t + middle)
            forwards = layout.smiles.log_forwards(middle[:, None])[:, 0] - log_scale(self.lanes)
            for barrier in filter(None, (event.barrier for event in self.roles.repeated)):
                level = np.log(np.clip(barrier.level(now), *_ANY_LEVEL))
                found[int(barrier.side > 0)] = np.where(has_many, level - forwards, np.nan)
        return found

    def _rules(self, steps: TimeSteps) -> Rules:
        begin, end = steps.times[:, :1], steps.times[:, -1:]
        events = [*reversed(self.roles.continuous), *(reversed(self.roles.repeated) if steps.fixes.any() else ())]
        rows = []
        for event, sheet in itertools.product(events, self.sheets[::-1].tolist()):
            bit = self.bits.get(event.flag, 0)
            if sheet & bit:
                continue
            now = self._nodes(begin, (begin + end) / 2, sheet)
            share = self._past(event, now) * (end > begin) if event.window else now.triggers(event, cell_averages())
            cash, amount = self._paid_between_stops(event, now, steps)
            target, is_above = -1 if event.ends else sheet | bit, event.barrier is not None and event.barrier.side > 0
            rows.append((sheet, target, event.window is not None, is_above, share, cash, amount))
        kinds = (np.int64, np.int64, bool, np.int64)
        rules = Rules(
            *(np.array([row[place] for row in rows], kind) for place, kind in enumerate(kinds)),
            *(np.empty((len(rows), *like.shape)) for like in (self.prices, self.prices, steps.times)),
        )
        for place, row in enumerate(rows):
            rules.shares[place], rules.cash[place], rules.amounts[place] = row[len(kinds) :]
        return rules

    def _paid_between_stops(self, event: Event, now: State, steps: TimeSteps) -> tuple[Any, Any]:
        """As a factor for each node times one for each time. A continuous barrier pays where it is."""
        if event.pays is None:
            return 0.0, 0.0
        later = replace(now, t=self.lanes.t + steps.times)
        if event.window is None or event.barrier is None:
            cash = event.pays.in_cash(now, cell_averages())
            return (cash, self._discount(event.pays, later)) if np.any(cash) else (0.0, 0.0)
        # An amount may step at either stop, so each end takes the value that is inside the period.
        inside = replace(now, t=np.clip(later.t, later.t[:, :1] + SAME_TIME, later.t[:, -1:] - SAME_TIME))
        amount = event.pays.in_cash(inside.knowing(**{self.roles.price: event.barrier.level(inside)}))
        return (1.0, amount * self._discount(event.pays, later)) if np.any(amount) else (0.0, 0.0)

    def _roll(self, values: Floats, period: Period) -> None:
        if self.roles.exercise:
            exercised = functools.partial(self._exercised, period=period)
            discounts = self.basket.discount(period.steps.times)
            roll_with_exercise(self.stepper, values, period, exercised, discounts, self._free(period.rules))
            return
        if self.basket.generator is None:
            self.stepper.roll(values, period)
            return
        for index in range(period.steps.times.shape[1] - 2, -1, -1):  # Strang's splitting
            step = self._period(period.steps.step(index), period.tilts)
            begin, end = step.steps.times[:, :1], step.steps.times[:, 1:]
            values += (end - begin) / 2 * self._generated(values, end, step.rules)
            self.stepper.roll(values, step)
            values += (end - begin) / 2 * self._generated(values, begin, step.rules)

    def _exercised(self, years: Floats, period: Period) -> Floats:
        """What the holder would get by exercising then, and -inf where they may not."""
        event, times = self.roles.exercise, period.steps.times
        assert event is not None and event.pays is not None
        now = self._nodes(years, (times[:, :1] + times[:, -1:]) / 2)
        amount = event.pays.in_cash(now) * self._discount(event.pays, now)
        shape = (len(self.sheets), 1, 1, *self.prices.shape)
        return np.broadcast_to(np.where(now.armed(event) * now.is_watched(event), amount, -np.inf), shape)[:, 0]

    def _generated(self, values: Floats, years: Floats, rules: Rules) -> Floats:
        """What a nonlinear generator adds in a year, on the nodes at which the contract is alive."""
        assert self.basket.generator is not None
        discount = self.basket.discount(years)
        invested = np.gradient(values, axis=-1) / np.gradient(self.prices, axis=-1) * self.prices
        return (
            discount * self.basket.generator(years, values / discount, invested / discount) * self._free(rules)[:, None]
        )

    def _free(self, rules: Rules) -> Mask:
        """[sheet, lane, node]: the nodes that no continuous barrier holds."""
        free = np.repeat([np.arange(self.prices.shape[1]) < self.mesh.sizes[:, None]], len(self.sheets), axis=0)
        for sheet, share in zip(rules.sheets[rules.continuous], rules.shares[rules.continuous], strict=True):
            free[sheet] &= share == 0
        return free

    # Today

    def _smooth(self, rules: Rules) -> Counts:
        return smooth_stretches(self.mesh.sizes, len(self.sheets), rules.sheets, rules.continuous, rules.shares)

    def _thetas(self, values: Floats, first: Period) -> Floats:
        """From the equation itself: one more step, of an instant, with the coefficients of the first."""
        times, clock = (_INSTANT * each[:, 1:2] * [0, 1] for each in (first.steps.times, first.steps.clock))
        scale = first.steps.counts[:, None]  # to a share of the period, which leaves room above rounding
        instant = TimeSteps.one(times * scale**2, clock * scale**2, np.zeros(times.shape, bool))
        period = self._period(instant, first.tilts)
        earlier = values.copy()
        self.stepper.roll(earlier, period)
        years = instant.times[:, 1:]
        thetas = np.where(self._free(period.rules)[:, None], values - earlier, 0.0) / years
        for rule in np.flatnonzero(period.rules.continuous).tolist():  # on a barrier, that of what it leads to
            sheet, target = period.rules.sheets[rule], period.rules.targets[rule]
            own = np.diff(period.rules.amounts[rule]) / years + (thetas[target] if target >= 0 else 0.0)
            thetas[sheet] += period.rules.shares[rule] * (own - thetas[sheet])
        thetas += self.basket.rates.forward_rate(0.0) * values
        if self.roles.exercise:  # where it is exercised at once, time changes nothing
            thetas *= values > self._exercised(np.zeros_like(years), first) * (1 + _ON_THE_LEVEL)
        if self.basket.generator is not None:
            thetas -= self._generated(values, np.zeros_like(years), period.rules)
        if self.roles.moving:
            thetas -= self._frame(years) / years * np.gradient(values, axis=-1) / np.gradient(self.mesh.logs, axis=-1)
        return np.ascontiguousarray(self.stepper.today(thetas) + self.stepper.ageing(values))


def _jumps(event: Event) -> int:
    """How many comparisons it makes."""
    formulas = [event.condition, *([event.pays.amount] if event.pays else [])]
    return (event.barrier is not None) + sum(len(comparisons(formula)) // 2 for formula in formulas)
