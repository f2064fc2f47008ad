"""Trades with their reference values, against which any number of models can be measured."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from barrierdesk.arrays import Floats, Graph, Mask, Values
from barrierdesk.errors import TradeError
from barrierdesk.families.base import Family, RunGraph
from barrierdesk.store.card import Errors
from barrierdesk.trades import Trades

BASIS_POINTS = 1e4
_FIRST_CHUNK = 16
_CHUNK_GROWTH = 3  # a chunk is at most this many times all those before it, since they only estimate its cost
_PROBE = 2


@dataclass(frozen=True)
class ValidationSet:
    family: Family
    trades: Trades
    reference: Values
    """Empty for a family that is judged by its replication error."""
    seed: int
    _errors: dict[RunGraph, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def errors(self, run: RunGraph) -> Floats:
        """The price's signed error on each trade, in basis points, measured once for each model."""
        if run not in self._errors:
            self._errors[run] = self.measure(run)
        return self._errors[run]

    def measure(self, run: RunGraph) -> Floats:
        """The same, afresh, for weights that are still changing."""
        if not self.reference:
            gaps = self.family.replication_errors(self.trades, run, self.seed)
            assert gaps is not None
            return gaps * BASIS_POINTS / self.family.notional(self.trades)
        return self.errors_by_result(run, ["price"])["price"]

    def relative_errors(self, run: RunGraph) -> Floats | None:
        """In percent of the price, or of one basis point of notional where the price is smaller."""
        if not self.reference:
            return None
        return 100 * self.errors(run) / np.maximum(np.abs(self.reference["price"]) * self._scales()["price"], 1)

    def errors_by_result(self, run: RunGraph, graphs: Sequence[Graph]) -> Values:
        """The errors in each result of those graphs that the family gives a scale for."""
        values = results(self.family, self.trades, run, graphs)
        scales = {name: scale for name, scale in self._scales().items() if name in values and name in self.reference}
        return {name: (values[name] - self.reference[name]) * scale for name, scale in scales.items()}

    def reference_errors(self) -> Floats | None:
        if not self.reference:
            return None
        return self.family.reference_error(self.trades, self.reference) * self._scales()["price"]

    def take(self, rows: Mask) -> "ValidationSet":
        reference = {name: column[rows] for name, column in self.reference.items()}
        return ValidationSet(self.family, self.trades.take(rows), reference, self.seed)

    def _scales(self) -> Values:
        return self.family.error_scales(self.trades, self.reference)


def validation_set(
    family: Family,
    trades: Trades,
    run: RunGraph,
    seed: int,
    *,
    seconds: float,
    least: int,
    graphs: Sequence[Graph] = ("price",),
) -> ValidationSet:
    """As many of the trades as the reference can price in that much processor time, and never under `least`.

    Those that it refuses are left out. If that is most of them, its refusal is raised.
    """
    if family.replication_errors(trades.take(slice(1)), run, seed) is not None:
        probe = trades.take(slice(_PROBE))
        began = time.process_time()  # the call above has warmed any caches
        family.replication_errors(probe, run, seed)
        affordable = seconds * len(probe) / max(time.process_time() - began, 1e-6)
        return ValidationSet(family, trades.take(slice(int(min(max(affordable, least), len(trades))))), {}, seed)
    chunks: list[Values] = []
    refusals: list[TradeError] = []
    began = time.process_time()
    done = 0
    size = min(_FIRST_CHUNK, least)
    while size > 0:
        chunks += _priced(family, trades.take(slice(done, done + size)), graphs, refusals)
        done = min(done + size, len(trades))
        if len(refusals) > done / 2:
            raise refusals[0]
        spent = max(time.process_time() - began, 1e-3)
        affordable = int(min(done * (seconds / spent - 1), _CHUNK_GROWTH * done))
        size = min(max(affordable, least - done), len(trades) - done)
    reference = _joined(chunks)
    return ValidationSet(family, trades.take(slice(done)), reference, seed).take(np.isfinite(reference["price"]))


def _priced(family: Family, trades: Trades, graphs: Sequence[Graph], refusals: list[TradeError]) -> list[Values]:
    try:
        return [family.reference(trades, graphs)]
    except TradeError as error:
        if len(trades) == 1:
            refusals.append(error)
            return [{"price": np.array([np.nan])}]
    halves = (slice(len(trades) // 2), slice(len(trades) // 2, None))
    return [chunk for half in halves for chunk in _priced(family, trades.take(half), graphs, refusals)]


def _joined(chunks: Sequence[Values]) -> Values:
    names = dict.fromkeys(name for chunk in chunks for name in chunk)
    return {
        name: np.concatenate([chunk.get(name, np.full(len(chunk["price"]), np.nan)) for chunk in chunks])
        for name in names
    }


def results(family: Family, trades: Trades, run: RunGraph, graphs: Sequence[Graph]) -> Values:
    return family.network_values(trades, run, graphs)


def summary(errors: Floats) -> Errors:
    """An answer that is no number counts as an infinite error."""
    sizes = np.where(np.isnan(errors), np.inf, np.abs(errors))
    return Errors(
        rms=_rounded(np.sqrt(np.mean(sizes**2))),
        p99=_rounded(np.quantile(sizes, 0.99, method="higher")),
        worst=_rounded(sizes.max()),
        points=len(sizes),
    )


def summary_if_any(errors: Floats | None) -> Errors | None:
    return summary(errors) if errors is not None and len(errors) else None


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
