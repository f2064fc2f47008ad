"""P&L explained: the opening positions taken to a later market, one cause at a time.

Delta and gamma are the opening Greeks times the move in spot. Theta is the revaluation with only time passed. Then spot
and time move together, then the vols, then the rates. What the Greeks miss is a barrier event on a trade that was hit,
and unexplained on any other. The causes add up to the change in value, plus that in receivables and the cash paid.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from barrierdesk.analytics.changes import Change, by_book, by_markets, differences, matching_rows
from barrierdesk.analytics.holdings import Holding
from barrierdesk.analytics.portfolio import Portfolio
from barrierdesk.analytics.table import Table
from barrierdesk.arrays import BRIEF, Column, Floats, Graph, Mask, Values
from barrierdesk.engine import budget
from barrierdesk.engine.ledger import MISSED
from barrierdesk.engine.statuses import CALLED
from barrierdesk.errors import BarrierDeskError, BookError
from barrierdesk.threads import in_threads
from barrierdesk.trades.terms import HESTON_TERMS, stem

if TYPE_CHECKING:
    from barrierdesk.market import Market

CAUSES = ("delta", "gamma", "vega", "theta", "rates", "barrier_events", "unexplained")
FIGURES = ("opening", "closing", "pnl", *CAUSES)
SMILE = "of_which_smile"
"""The part of `unexplained` by which the sticky rule's smile differs from the opening quotes at the later spot."""
_CASH = ("receivable", "paid")
_MOSTLY = 0.5
_RATES = ("rate", "dividend", "short_rate", "borrowing_rate", "spread", "pay_rate")
_FOLLOW_THE_CLOCK = ("spot", "expiry", "fixings", "next_fixing", "elapsed")
_REDATED = "It expires on another day in the later book, as a tenor does. The P&L keeps the opening book's expiry."
_CALLED_OUT_OF_TIME = (
    "Only the later book has it as called, but no call falls between the two days. "
    "Give the date of its call, and not that of the notice, as called_on."
)


def explained(
    opening: Portfolio,
    closing: Portfolio | None,
    markets: Sequence[Market],
    days: float | None,
    by: str,
    advance: Callable[[int], None] = lambda count: None,
) -> Table:
    """`closing` is the later book, and `markets` replace the opening ones of the same names."""
    if by not in ("underlying", "trade"):
        raise BookError(f"by is {by!r}. Write underlying or trade.")
    if closing is None and not markets and days is None:
        raise BookError("Nothing has changed. Give a later book, later markets, a later date or a number of days.")
    known = {market.name.casefold() for holding in opening.holdings for market in holding.markets}
    if closing is None and (unused := [market.name for market in markets if market.name.casefold() not in known]):
        raise BookError(f"The later market {unused[0]!r} replaces none. Give it the name of an opening market.")
    by_name = {market.name.casefold(): market for market in markets}
    figures = {name: np.full(len(opening.ids), np.nan) for name in (*FIGURES, *_CASH, SMILE)}
    problems: dict[int, str] = {}
    later = _Later.of(opening, closing)
    if later.is_replayed and days is None:
        days = float(closing.past.as_of.max() - opening.past.as_of.max())  # type: ignore[union-attr]
    changes = [*(by_markets(opening, by_name, days) if closing is None else by_book(opening, closing, days, problems))]
    redated = [row for change in changes for row in change.redated]

    def explain(change: Change) -> None:
        budget.check("The P&L", np.isfinite(figures["pnl"]).mean())
        rows = change.holding.rows
        waterfall = _Waterfall(change, by_name, problems, opening.value[rows], later.take(rows))
        for name, amounts in waterfall.figures().items():
            figures[name][rows] = amounts
        advance(len(rows))

    if budget.is_limited():
        for change in changes:
            explain(change)
    else:
        in_threads(explain, changes)
    if later.is_replayed:  # a trade that was over already can only be paid
        over = opening.past.is_over & np.isfinite(opening.value + later.value)
        for name, amounts in figures.items():
            amounts[over] = getattr(later, name)[over] if name in _CASH else 0.0
        for row in np.flatnonzero(opening.past.is_over & np.isfinite(opening.value) & ~over).tolist():
            problems[row] = "The later book has no such trade, or no price for it."
        for row in np.flatnonzero(later.lacks_its_call & np.isfinite(later.value)).tolist():
            figures["pnl"][row], problems[row] = np.nan, _CALLED_OUT_OF_TIME
    table = _table(opening, _for_the_positions(opening, closing, markets, figures), problems, by)
    table.warnings += differences(opening, closing) if closing else []
    table.warnings += opening.by_text(dict.fromkeys(redated, _REDATED))
    return table


class _Later(NamedTuple):
    """What the later book says of one unit of each opening trade."""

    is_replayed: bool  # whether closes tell what happened in between
    value: Floats
    receivable: Floats  # its change
    paid: Floats
    had_an_event: Mask
    lacks_its_call: Mask  # it is newly marked as called, and no call lies in between

    @classmethod
    def of(cls, opening: Portfolio, closing: Portfolio | None) -> _Later:
        size = len(opening.ids)
        is_replayed = closing is not None and opening.past is not None and closing.past is not None
        later = cls(
            is_replayed, np.full(size, np.nan), np.zeros(size), np.zeros(size), *np.zeros((2, size), dtype=bool)
        )
        if closing is None:
            return later
        later_row = matching_rows(opening, closing)
        rows, others = np.array([*later_row.items()], dtype=np.intp).reshape(-1, 2).T
        later.value[rows] = closing.value[others]
        later.receivable[rows] = closing.receivable[others] - opening.receivable[rows]
        if not is_replayed:
            return later
        before, after = opening.past, closing.past
        later.lacks_its_call[rows] = (after.status[others] == CALLED) & (before.status[rows] != CALLED)
        first_row = {other: row for row, other in later_row.items() if not before.is_over[row]}
        for line in (line for line in after.lines if line.row in first_row):
            row, today = first_row[line.row], after.as_of[line.row]
            later.paid[row] += line.amount if before.as_of[row] < line.pay_day <= today else 0.0
            later.had_an_event[row] |= line.day > before.as_of[row] and (line.is_a_hit or line.outcome == MISSED)
            later.lacks_its_call[row] &= not (line.outcome == CALLED and line.pay_day > before.as_of[row])
        # A trade that was over is paid what it was owed then. The later replay may put an issuer's call later.
        for line in (line for line in before.lines if before.is_over[line.row] and line.row in later_row):
            if before.as_of[line.row] < line.pay_day <= after.as_of[later_row[line.row]]:
                later.paid[line.row] += line.amount
        later.receivable[before.is_over] = 0.0 - later.paid[before.is_over]
        return later

    def take(self, rows: NDArray[np.intp]) -> _Later:
        amounts = self.value[rows], self.receivable[rows], self.paid[rows]
        return _Later(self.is_replayed, *amounts, self.had_an_event[rows], self.lacks_its_call[rows])


def _for_the_positions(
    opening: Portfolio, closing: Portfolio | None, markets: Sequence[Market], figures: Values
) -> Values:
    """In a reporting currency the opening is at the first day's rate, and all else at the later day's."""
    if opening.conversion is None:
        return {name: opening.quantity * amounts for name, amounts in figures.items()}
    book = opening.positions.book
    conversion = closing.conversion if closing else book.conversion(markets)
    assert conversion is not None
    groups = zip((opening.buckets[n][0] for n in opening.bucket_of), opening.positions.currency, strict=True)
    money = opening.quantity * np.array(conversion.rates(groups))
    amounts = {name: money * each for name, each in figures.items()}
    amounts["opening"] = opening.money * figures["opening"]
    amounts["receivable"] += (money - opening.money) * opening.receivable
    amounts["fx"] = (money - opening.money) * (figures["opening"] + opening.receivable)
    amounts["pnl"] += amounts["fx"]
    return amounts


class _Waterfall:
    def __init__(
        self, change: Change, markets: dict[str, Market], problems: dict[int, str], opening: Floats, later: _Later
    ) -> None:
        self.change = change
        self.markets = markets
        self.problems = problems
        self.opening = opening
        self.later = later

    def figures(self) -> Values:
        """For one unit of each trade. Every step's value includes the cash that has been fixed on the way."""
        start, spots, years, record = self.change
        later = self.later
        today = self._values(start, "greeks", BRIEF)
        rolled = start.rolled(float(np.max(years)))
        aged_value = self._price(rolled.moved(start.spots, years, record=start))
        fixed = later.receivable + later.paid
        if later.is_replayed and record is None:  # it has ended
            moved_value = held_value = after_vols = after_rates = fixed
            closing, paid, hit = later.value, later.paid, later.had_an_event
        else:
            moved = self._as_replayed(rolled, fixed) if later.is_replayed else rolled.moved(spots, years, record)
            held = self._with_quotes_held(moved)
            with_vols, with_rates, last = self._later_steps(moved)
            moved_value = self._price(moved)
            held_value = moved_value if held is moved else self._price(held)
            after_vols = moved_value if _is_the_same(with_vols, moved) else self._price(with_vols)
            after_rates = after_vols if _is_the_same(with_rates, with_vols) else self._price(with_rates)
            hit = later.had_an_event if later.is_replayed else moved.hit
            if record is None:  # as `book` would, it counts what spot's own hit pays in the value
                paid = np.where(hit | (start.cash != 0), 0.0, last.cash)
                closing = after_rates - paid
            else:
                closing, paid = later.value, later.paid if later.is_replayed else moved.cash - record.cash
                if redated := self.change.redated:
                    closing = np.where(
                        np.isin(start.rows, redated), self._price(last) - paid - later.receivable, closing
                    )
        causes = _of_the_move(today, [spots[name] - spot for name, spot in start.spots.items()])
        causes |= {
            "theta": aged_value - self.opening,
            "vega": after_vols - held_value,
            "rates": after_rates - after_vols,
        }
        missed = moved_value - aged_value - causes["delta"] - causes["gamma"]
        causes["barrier_events"] = np.where(hit, missed, 0.0)
        pnl = closing + later.receivable + paid - self.opening
        figures = {
            "opening": self.opening,
            "closing": closing,
            "pnl": pnl,
            "receivable": later.receivable,
            "paid": paid,
        }
        return figures | causes | {"unexplained": pnl - sum(causes.values()), SMILE: held_value - moved_value}

    def _as_replayed(self, rolled: Holding, fixed: Floats) -> Holding:
        """The trades in the state that the closes left them in, still on the opening vols and rates."""
        record = self.change.record
        assert record is not None
        vols, rates, _ = self._later_terms(rolled)
        opening_terms = {name: rolled.trades.raw(name) for name in (*vols, *rates)}
        moved = replace(record, rows=rolled.rows, cash=record.cash + fixed, refusals=rolled.refusals)
        moved = moved.with_vols_of(rolled).with_rates_of(rolled)
        return (moved.on(rolled.markets) if rolled.markets else moved).with_terms(**opening_terms)

    def _with_quotes_held(self, moved: Holding) -> Holding:
        """At the later spots with the opening quotes, by strike or by moneyness as they are quoted.

        Vega is measured from here. So it is the effect of re-marking the quotes, whatever the sticky rule expected.
        """
        held = [_held(old, new) for old, new in zip(moved.markets, self._later_markets(), strict=False)]
        return moved if not held or all(map(operator.is_, held, moved.markets)) else moved.on(held)

    def _later_markets(self) -> list[Market]:
        start, _, _, record = self.change
        return (
            list(record.markets) if record else [self.markets.get(each.name.casefold(), each) for each in start.markets]
        )

    def _price(self, holding: Holding) -> Floats:
        return self._values(holding)["price"]

    def _later_steps(self, moved: Holding) -> Iterator[Holding]:
        """With the later vols, then the later rates too, then every other later term."""
        vols, rates, others = self._later_terms(moved)
        later = self.change.record or moved
        with_vols = self._on_later_markets(moved.with_terms(**vols).with_vols_of(later), with_their_curves=False)
        yield with_vols
        with_rates = self._on_later_markets(with_vols.with_terms(**rates).with_rates_of(later), with_their_curves=True)
        yield with_rates
        yield with_rates.with_terms(**others)

    def _later_terms(self, moved: Holding) -> tuple[dict[str, Column], ...]:
        """The later book's vols, its rates, and its other terms that `moved` has not already set."""
        record = self.change.record
        if record is None:
            return {}, {}, {}
        names = dict.fromkeys([*moved.trades.names, *record.trades.names])
        heston = HESTON_TERMS if moved.trades.given("v0").all() else ()  # a basket's correlation is no vol
        vols = [name for name in names if stem(name) in ("vol", "fx_vol") or name in heston]
        rates = [name for name in names if stem(name) in _RATES]
        others = [name for name in names if stem(name) not in _FOLLOW_THE_CLOCK and not name.startswith("touched")]
        return tuple({name: record.trades.raw(name) for name in chosen} for chosen in (vols, rates, others))

    def _on_later_markets(self, holding: Holding, *, with_their_curves: bool) -> Holding:
        start, _, _, record = self.change
        later = self._later_markets()
        if not later or (record is None and later == list(start.markets)):
            return holding  # on the opening markets, rolled
        try:
            if not with_their_curves:
                later = [_with_curves(new, old) for new, old in zip(later, holding.markets, strict=True)]
            return holding.on(later)
        except BarrierDeskError as error:
            return holding.refusing(True, str(error))

    def _values(self, holding: Holding, *graphs: Graph) -> Values:
        values, problems = holding.valuation(*graphs)
        for place, text in problems.items():
            self.problems.setdefault(int(holding.rows[place]), text)
        return values


def _with_curves(market: Market, other: Market) -> Market:
    return market if market == other else market.with_curves(other)


def _held(old: Market, new: Market) -> Market:
    """A later market that is only a scenario of the old one has no quotes of its own."""
    if old.fit is None or new.fit is None or new.origin is old.origin or new.spot == old.spot:
        return old
    by_strike = np.isin(new.fit.quotes.strikes, old.fit.quotes.strikes).mean() > _MOSTLY
    rule = "strike" if by_strike else "moneyness"
    return old if rule == old.sticky else old.under(sticky=rule).moved(new.spot).under(sticky=old.sticky)


def _is_the_same(one: Holding, other: Holding) -> bool:
    """Whether a step changed nothing, and so needs no price."""
    names = one.trades.columns.keys() | other.trades.columns.keys()
    return (
        list(one.markets) == list(other.markets)
        and getattr(one.family, "product", None) == getattr(other.family, "product", None)
        and (one.refusals == other.refusals).all()
        and all(np.array_equal(one.trades[name], other.trades[name], equal_nan=True) for name in names)
    )


def _of_the_move(greeks: Values, moves: list[Floats]) -> Values:
    """Delta and gamma. What a basket's parallel gamma has beyond its assets' own is shared among the pairs."""
    if len(moves) == 1:
        return {"delta": greeks["delta"] * moves[0], "gamma": greeks["gamma"] * moves[0] ** 2 / 2}
    each, assets = np.nan_to_num(moves), np.isfinite(moves).sum(0)
    deltas, gammas = (
        np.nan_to_num([greeks.get(f"{name}_{n + 1}", 0 * each[0]) for n in range(len(moves))])
        for name in ("delta", "gamma")
    )
    pair = (each.sum(0) ** 2 - (each**2).sum(0)) / (assets * (assets - 1))
    gamma = (gammas * each**2).sum(0) + (greeks["gamma"] - gammas.sum(0)) * pair
    return {"delta": (deltas * each).sum(0), "gamma": gamma / 2}


def _table(opening: Portfolio, figures: Values, problems: dict[int, str], by: str) -> Table:
    known = np.isfinite(sum(figures.values()))
    listed = opening.by_text({row: text for row, text in problems.items() if not known[row]})
    if by == "trade":
        columns = {name: np.where(known, amounts, np.nan) for name, amounts in figures.items()}
        return opening.table(opening.bucket_of, {"trade": np.array(opening.ids, dtype=object), **columns}, listed)
    counts = opening.count(np.flatnonzero(known))
    sums = {
        name: np.where(counts, np.bincount(opening.bucket_of[known], amounts[known], len(counts)), np.nan)
        for name, amounts in figures.items()
    }
    unpriced = opening.left_out + opening.priced - counts
    table = opening.table(np.arange(len(counts)), {**sums, "unpriced": unpriced}, listed)
    table = opening.with_totals(table, all_money=True)
    return table.take(np.append(opening.priced + opening.left_out, [1] * (table.height - len(counts))) > 0)
