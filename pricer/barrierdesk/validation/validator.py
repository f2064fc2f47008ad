"""Validates a candidate's graphs on fresh trades, and compares it with the versions in use."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barrierdesk.arrays import Floats, Graph, Ranges, Values
from barrierdesk.errors import TradeError
from barrierdesk.families.base import Family, RunGraph
from barrierdesk.store import Version
from barrierdesk.store.card import Comparison, Errors, Scope, Validation
from barrierdesk.trades import Trades
from barrierdesk.trades.ranges import contains, overlap
from barrierdesk.validation.greeks import price_differences, relative_errors
from barrierdesk.validation.limits import Limits
from barrierdesk.validation.measurement import (
    BASIS_POINTS,
    ValidationSet,
    results,
    summary,
    summary_if_any,
    validation_set,
)
from barrierdesk.validation.sampling import Sampler, first_cover, measures, shuffled

NEAR_BARRIER = 0.25  # standard deviations
_NEAR_EXPIRY = 0.1  # of the trades
_LEAST_GREEK_POINTS = 8
_DIFFERENCED_POINTS = 256
_MOST_DECLINED = 0.05
_GRAPHS_AGREE = 0.1  # basis points
_OTHER_GRAPHS: tuple[Graph, ...] = ("greeks", "hedge")
_SIGNIFICANCE = 2.5  # standard errors: an equal model fails one comparison in 160
_ROUNDING = 1e-3  # basis points: what float32 resolves


@dataclass(frozen=True)
class Validator:
    """Each set of trades is drawn, and priced by the reference, once and only if it is needed."""

    family: Family
    ranges: Ranges
    scope: Scope
    run: RunGraph
    seed: int
    limits: Limits
    book: Trades | None = None
    seconds: float = float("inf")
    """Roughly the processor time that the reference may take. A slow one then gets fewer points."""

    @cached_property
    def desk(self) -> ValidationSet:
        return self._priced(self._not_declined(self._desk_trades), share_of_time=0.5, least=self.limits.least_points)

    @cached_property
    def _desk_trades(self) -> Trades:
        return self._sampler(0).spread(self.limits.points, desk=True)

    def _not_declined(self, trades: Trades) -> Trades:
        """If it declines them all, they are measured all the same."""
        return trades.take(~self.family.declined(trades, self.run)) or trades

    @cached_property
    def whole_ranges(self) -> ValidationSet:
        trades = self._sampler(1).spread(self.limits.wide_points or self._few, desk=False)
        return self._priced(self._not_declined(trades), share_of_time=0.25, least=self.limits.least_points // 2)

    @cached_property
    def own_book(self) -> ValidationSet | None:
        if self.book is None:
            return None
        trades = shuffled(self.book, self._sampler(2).rng).take(slice(self.limits.points))
        return self._priced(trades, share_of_time=0.25)

    def validation(self, in_use: Sequence[Version]) -> Validation:
        errors = self.desk.errors(self.run)
        trades = self.desk.trades
        left = time_left(self.family, trades, self.ranges)
        against_reference, against_differences = self._relative_greeks
        return Validation(
            against=self.family.validated_against,
            seed=self.seed,
            price=summary(errors),
            near_barrier=summary_if_any(errors[np.abs(self.family.barrier_distance(trades)) <= NEAR_BARRIER]),
            near_expiry=summary_if_any(errors[left <= np.quantile(left, _NEAR_EXPIRY)]),
            whole_ranges=summary_if_any(self.whole_ranges.errors(self.run)),
            newly_covered=self._newly_covered(in_use),
            book=summary_if_any(self.own_book.errors(self.run)) if self.own_book else None,
            reference_error=summary_if_any(self.desk.reference_errors()),
            relative=summary_if_any(self.desk.relative_errors(self.run)),
            greeks=self._scaled_greeks(),
            relative_greeks=against_reference | against_differences,
            differenced=list(against_differences),
        )

    def comparisons(self, in_use: Sequence[Version]) -> list[Comparison]:
        """Each version in use against the candidate, on the trades that the one prices now and the other would."""
        found = []
        for place, version in enumerate(in_use):
            for title, priced in self._shared_trades(version):
                theirs = first_cover(self.family, priced.trades, [old.card.ranges for old in in_use]) == place
                if theirs.any():
                    old, new = (priced.errors(run)[theirs] for run in (version.run, self.run))
                    found.append(_compare(version, title, old, new))
        return found

    def defects(self) -> list[str]:
        """Faults in the Greeks and hedge graphs that the price's error cannot show."""
        trades = self.desk.trades
        found = []
        if (share := self.family.declined(self._desk_trades, self.run).mean()) > _MOST_DECLINED:
            found.append(f"It declines {share:.1%} of desk-like trades, above the limit of {_MOST_DECLINED:.0%}.")
        price = results(self.family, trades, self.run, ["price"])["price"]
        greeks, hedge = (results(self.family, trades, self.run, [graph]) for graph in _OTHER_GRAPHS)
        for name, values in {**greeks, **hedge}.items():
            broken = np.count_nonzero(np.isinf(values) if name[-1].isdigit() else ~np.isfinite(values))
            if broken:  # a result for one asset, such as delta_3, is NaN on a basket that lacks the asset
                found.append(f"Its {name} is not a number on {broken} of {len(trades)} trades.")
        gap = np.abs(greeks.get("price", price) - price) * BASIS_POINTS / self.family.notional(trades)
        if (gap > _GRAPHS_AGREE).any():
            found.append(f"Its price and Greeks graphs disagree on the price, by up to {np.nanmax(gap):.3g} bp.")
        return found

    def _shared_trades(self, version: Version) -> Iterator[tuple[str, ValidationSet]]:
        shared = overlap(self.ranges, version.card.ranges)
        if shared is None:
            return
        if self.own_book:
            yield "the book", self.own_book
        enough = np.count_nonzero(first_cover(self.family, self.desk.trades, [shared]) == 0) >= self._few
        if enough or contains(shared, self.ranges):
            yield "fresh trades", self.desk
            return
        if trades := self._sampler(3).within(shared, self._few, desk=True):  # a narrow overlap needs its own trades
            yield "fresh trades", self._priced(trades, share_of_time=0.12)

    def _newly_covered(self, in_use: Sequence[Version]) -> Errors | None:
        boxes = [version.card.ranges for version in in_use]
        if self.scope == "full" or not boxes or any(contains(box, self.ranges) for box in boxes):
            return None
        trades = self._sampler(4).beyond(boxes, self._few, desk=True)
        return summary_if_any(self._priced(trades, share_of_time=0.12).errors(self.run)) if trades else None

    @cached_property
    def _with_greeks(self) -> tuple[ValidationSet, Sequence[Graph]] | None:
        """Desk-like trades with as many of the other graphs' results as the reference gives."""
        least = max(self.limits.least_points // 8, _LEAST_GREEK_POINTS)
        trades = self.desk.trades.take(slice(max(self.limits.greek_points, least)))
        for graphs in (_OTHER_GRAPHS, _OTHER_GRAPHS[:1]) if self.desk.reference else ():
            with suppress(TradeError):
                return self._priced(trades, share_of_time=0.25, least=least, graphs=graphs), graphs
        return None

    def _scaled_greeks(self) -> dict[str, Errors]:
        if self._with_greeks is None:
            return {}
        priced, graphs = self._with_greeks
        errors = priced.errors_by_result(self.run, graphs)
        known = {name: errors[name][np.isfinite(priced.reference[name])] for name in errors if name != "price"}
        return {name: summary(column) for name, column in known.items() if len(column)}

    @cached_property
    def _relative_greeks(self) -> tuple[dict[str, Errors], dict[str, Errors]]:
        """Against the reference; and for the results that it lacks, against differences of the price."""

        def against(trades: Trades, expected: Values) -> dict[str, Errors]:
            found = results(self.family, trades, self.run, _OTHER_GRAPHS)
            errors = relative_errors(self.family, trades, found, expected)
            # Few baskets have a fifth asset, and an RMS over so few trades would say little.
            enough = min(_LEAST_GREEK_POINTS, len(trades) // 2)
            return {name: summary(column) for name, column in errors.items() if len(column) >= enough}

        measured = against(self._with_greeks[0].trades, self._with_greeks[0].reference) if self._with_greeks else {}
        if measured.keys() >= {"delta", "gamma", "vega", "hedge"}:
            return measured, {}
        trades = self._sampler(5).spread(_DIFFERENCED_POINTS, desk=True)
        slopes = price_differences(self.family, trades, self.run)
        return measured, against(trades, {name: slope for name, slope in slopes.items() if name not in measured})

    def _priced(
        self, trades: Trades, share_of_time: float, least: int = 0, graphs: Sequence[Graph] = ("price",)
    ) -> ValidationSet:
        least = least or max(self.limits.least_points // 4, 1)
        seconds = share_of_time * self.seconds
        family = self.family.finer()
        return validation_set(family, trades, self.run, self.seed, seconds=seconds, least=least, graphs=graphs)

    def _sampler(self, stream: int) -> Sampler:
        return Sampler(self.family, self.ranges, np.random.default_rng([self.seed, stream]))

    @property
    def _few(self) -> int:
        return max(self.limits.points // 4, 1)


def time_left(family: Family, trades: Trades, ranges: Ranges) -> Floats:
    """Years to expiry. A custom product has no such term, so count back from the end of its life."""
    measured: Mapping[str, Floats] = measures(family, trades)
    if "expiry" in measured:
        return measured["expiry"]
    elapsed = np.nan_to_num(trades["elapsed"])
    return ranges.get("elapsed", (0, elapsed.max()))[1] - elapsed


def is_worse(new: Floats, old: Floats) -> bool:
    """A paired test on the squared errors. One huge error swells that test's noise, so twice the RMS fails too."""
    new_rms = summary(new).rms
    old_rms = summary(old).rms
    if new_rms <= old_rms + _ROUNDING:
        return False
    if new_rms > 2 * old_rms:
        return True
    excess = new**2 - old**2
    return bool(excess.mean() > _SIGNIFICANCE * excess.std() / np.sqrt(len(excess)))


def _compare(version: Version, title: str, old: Floats, new: Floats) -> Comparison:
    return Comparison(version=version.name, trades=title, old=summary(old), new=summary(new), worse=is_worse(new, old))
