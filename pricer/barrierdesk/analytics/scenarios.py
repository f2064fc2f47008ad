"""Full revaluation of a portfolio over a grid of moves in spot, vol and time."""

import functools
import itertools
import math
import re
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from barrierdesk.analytics.holdings import ONE_DAY, Holding, Valuation
from barrierdesk.analytics.portfolio import Exposure, Portfolio
from barrierdesk.analytics.table import Table
from barrierdesk.arrays import BRIEF, Floats
from barrierdesk.engine import budget
from barrierdesk.errors import TradeError
from barrierdesk.threads import in_rounds

FIGURES = ("value", "pnl", "delta", "gamma", "vega")
_IN_CASH = ("cash_delta", "cash_gamma")
MOST_SCENARIOS = 100_000
_ROWS_AT_ONCE = 32_768  # bounds the memory, whatever the size of the book
_DIGITS = 12  # a stepped range gives 0.03 and 0, and not their neighbours
_MOST_DAYS = 36_500


class Grid(NamedTuple):
    spot: Floats  # relative
    vol: Floats  # absolute
    days: Floats  # of the calendar

    @property
    def size(self) -> int:
        return math.prod(map(len, self))

    @classmethod
    def read(cls, spot: Any = None, vol: Any = None, days: Any = None) -> "Grid":
        """An axis that is left out does not move. With none at all, the grid is the standard one."""
        if spot is None and vol is None and days is None:
            return cls.read("-10%:10%:1%", "-4%:4%:2%", "0,1,5")
        grid = cls(_axis("spot", spot), _axis("vol", vol), _axis("days", days))
        if grid.size > MOST_SCENARIOS:
            sizes = " x ".join(f"{len(axis):,}" for axis in grid)
            raise TradeError(f"The grid has {sizes} scenarios, and the most is {MOST_SCENARIOS:,}. Take wider steps.")
        return grid


def scenarios(portfolio: Portfolio, grid: Grid, advance: Callable[[int], None] = lambda count: None) -> Table:
    """A row for each underlying and scenario. `advance` is told how many revaluations each step has made.

    A trade that cannot be priced today is left out of every row. One that fails in a scenario alone leaves that row
    blank, since a total without it would show a move that is not there. `unpriced` counts both.
    """
    shape = (len(portfolio.buckets), *map(len, grid))
    sums = {name: np.zeros(shape) for name in (*FIGURES, *_IN_CASH, "hits", "unpriced")}
    failures: dict[int, str] = {}
    revaluations = portfolio.priced.sum() * grid.size
    valuation = _valuer(portfolio)
    done = 0

    def revalued(piece: tuple[tuple[int, int], Holding]) -> tuple[int, int, Any, Holding, Valuation]:
        budget.check("The risk", done / revaluations)
        (vol_place, day_place), holding = piece
        spot_places = np.tile(np.arange(len(grid.spot)), len(holding))
        ladder = holding.take(np.repeat(np.arange(len(holding)), len(grid.spot)))
        ladder = ladder.scaled(1 + grid.spot[spot_places], grid.days[day_place] * ONE_DAY)
        found = valuation(ladder, grid.spot[spot_places], grid.vol[vol_place], grid.days[day_place])
        return vol_place, day_place, spot_places, ladder, found

    # A basket's simulation shares out its own work, and a time budget is kept on one thread.
    each = map if budget.is_limited() or _has_baskets_of_notes(portfolio) else in_rounds
    for vol_place, day_place, spot_places, ladder, (values, problems) in each(revalued, _pieces(portfolio, grid)):
        money = portfolio.money[ladder.rows]
        amounts = {"value": money * values["price"], "pnl": money * (values["price"] - portfolio.value[ladder.rows])}
        amounts |= {"hits": ladder.hit, "unpriced": np.isnan(values["price"])}
        whole = Exposure(slice(None), None, portfolio.bucket_of[ladder.rows], amounts)
        for part in (whole, *portfolio.by_underlying(ladder, values)):
            cells = part.buckets * shape[1] + spot_places[part.places]
            for name, amount in part.amounts.items():
                sums[name][:, :, vol_place, day_place] += np.bincount(cells, amount, shape[0] * shape[1]).reshape(
                    shape[:2]
                )
        for place, text in problems.items():
            scenario = _describe(grid.spot[spot_places[place]], grid.vol[vol_place], grid.days[day_place])
            failures.setdefault(int(ladder.rows[place]), f"{scenario}: {text}")
        done += len(ladder)
        advance(len(ladder))
    for name in (*FIGURES, *_IN_CASH):
        sums[name][~portfolio.has_figures] = np.nan
    buckets, *places = np.indices(shape).reshape(len(shape), -1)
    columns = {
        "spot_shift": grid.spot[places[0]],
        "vol_shift": grid.vol[places[1]],
        "days": grid.days[places[2]].astype(int),
        **{name: sums[name].ravel() for name in (*FIGURES, *_IN_CASH)},
        "hits": sums["hits"].ravel().astype(int),
        "unpriced": sums["unpriced"].ravel().astype(int) + portfolio.lacking[buckets],
    }
    failed = [f"{portfolio.ids[row]} has no price in some scenarios. At {text}" for row, text in failures.items()]
    return portfolio.table(buckets, columns, failed)


def summary(portfolio: Portfolio, table: Table) -> Table:
    """For each underlying, today's figures and the worst of the scenarios in `table`."""
    today = scenarios(portfolio, Grid.read(spot=0))
    worst = worst_cases(portfolio, table)
    figures = {name: today[name] for name in ("value", "delta", "gamma", "vega")}
    columns = {"trades": worst["trades"], **figures, **today.in_cash, **worst}
    return portfolio.table(np.arange(today.height), columns, table.problems[len(portfolio.problems) :])


def worst_cases(portfolio: Portfolio, table: Table) -> dict[str, Any]:
    """Columns with an entry for each underlying."""
    pnl = np.nan_to_num(table.pnl, nan=np.inf).reshape(len(portfolio.buckets), -1)
    worst = table.take(pnl.argmin(axis=1) + pnl.shape[1] * np.arange(len(pnl)))
    return {
        "trades": portfolio.priced,
        "worst_pnl": worst.pnl,
        **{name: worst[name] for name in ("spot_shift", "vol_shift", "days")},
        "unpriced": table.unpriced.reshape(pnl.shape).max(axis=1),
    }


def _valuer(portfolio: Portfolio) -> Callable[[Holding, Floats, float, float], Valuation]:
    """(ladder, its shifts in spot, the shift in vol, days) -> its values. Only baskets of notes need anchors."""
    if not _has_baskets_of_notes(portfolio):
        return lambda ladder, *_: ladder.valuation("greeks", BRIEF)
    from barrierdesk.analytics.anchoring import Anchor, valuation

    anchors = {row: anchor for holding in portfolio.holdings for row, anchor in Anchor.of_each(holding).items()}
    return functools.partial(valuation, anchors)


def _has_baskets_of_notes(portfolio: Portfolio) -> bool:
    return any(not holding.route.group and len(holding.spots) > 1 for holding in portfolio.holdings)


def _pieces(portfolio: Portfolio, grid: Grid) -> Iterator[tuple[tuple[int, int], Holding]]:
    """Each holding in each scenario, in pieces small enough to be priced along the whole spot ladder at once.

    All holdings take a scenario in turn, those on one market together, as they share its tables.
    """
    size = max(1, _ROWS_AT_ONCE // len(grid.spot))
    by_markets: dict[tuple[Hashable, ...], list[Holding]] = {}
    for holding in portfolio.holdings:
        by_markets.setdefault(tuple(holding.markets), []).append(holding)
    for vol_place, shift in enumerate(grid.vol.tolist()):
        shifted = [holding.with_vol_shift(shift) for holdings in by_markets.values() for holding in holdings]
        for (day_place, days), holding in itertools.product(enumerate(grid.days.tolist()), shifted):
            rolled = holding.rolled(days * ONE_DAY)
            for start in range(0, len(holding), size):
                yield (vol_place, day_place), rolled.take(np.arange(start, min(start + size, len(holding))))


def _describe(spot: float, vol: float, days: float) -> str:
    return f"spot {100 * spot:+g}%, vol {100 * vol:+g}% and day {days:g}"


def read_shifts(name: str, given: Any) -> list[float]:
    """From numbers, or text such as "-5%, 0, 5%", in which FIRST:LAST:STEP stands for a range. With none it is 0."""
    cells = np.ravel(np.array(given, dtype=object)).tolist()
    text = ",".join(str(cell) for cell in cells if cell is not None)
    words = re.split(r"[,;\s]+", re.sub(r"\s+%", "%", text))
    return [shift + 0.0 for word in words if word for shift in _expanded(name, word)] or [0.0]


def _axis(name: str, given: Any) -> Floats:
    return np.array(list(dict.fromkeys(read_shifts(name, given))))


def _expanded(name: str, word: str) -> list[float]:
    numbers = [_shift(name, part) for part in word.split(":")]
    if len(numbers) == 1:
        return numbers
    steps = (numbers[1] - numbers[0]) / numbers[2] if len(numbers) == 3 and numbers[2] > 0 else -1.0
    if not 0 <= steps <= MOST_SCENARIOS:
        raise TradeError(f"{name} has {word!r}. Write a range as FIRST:LAST:STEP, rising, such as -10%:10%:2%.")
    return np.round(numbers[0] + numbers[2] * np.arange(math.floor(round(steps, 6)) + 1), _DIGITS).tolist()


def _shift(name: str, word: str) -> float:
    percent = word.endswith("%")
    try:
        number = float(word.removesuffix("%").replace("−", "-"))
    except ValueError:
        number = math.nan
    if name == "days":
        if percent or not (0 <= number <= _MOST_DAYS and number.is_integer()):
            raise TradeError(f"days has {word!r}. Give whole calendar days from today, such as 0,1,5.")
        return number
    if not math.isfinite(number):
        raise TradeError(f"{name} has {word!r}, which is not a shift. Write shifts such as -2%,0,2% or -0.02,0,0.02.")
    if not percent and abs(number) >= 1:
        raise TradeError(
            f"{name} has {word}, which is a shift of {100 * number:,g}%. For {number:g}%, write {number / 100:g} or "
            f"{number:g}%. These are shifts, and not levels."
        )
    shift = round(number / 100, _DIGITS) if percent else number
    if name == "spot" and shift <= -1:
        raise TradeError(f"spot has {word}, which leaves no price. A shift must be above -100%.")
    return shift
