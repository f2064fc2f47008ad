"""Terms that a built-in family would ignore, although whoever gave them expects them to count."""

from collections.abc import Iterator

from barrierdesk.trades.barriers import past_barrier
from barrierdesk.trades.columns import cell_at
from barrierdesk.trades.problems import Flags, Problems, any_of
from barrierdesk.trades.table import Trades
from barrierdesk.trades.vocabulary import HESTON_TERMS, TERMS, is_term, unknown_term

_COMMON = {*TERMS, "fixing_gap"} - {*HESTON_TERMS, "cash", "elapsed", "barrier", "lower", "upper"}
_RELEVANT = {
    "single": _COMMON | {"barrier"},
    "double": _COMMON | {"lower", "upper"},
    "touch": _COMMON | {"barrier", "cash"},
    "double-touch": _COMMON | {"lower", "upper", "cash"},
    "heston": _COMMON | {"barrier", *HESTON_TERMS},
    "worst-of": (_COMMON - {"spot"}) | {"barrier", "correlation"},
}


def refuse_irrelevant(family: str, trades: Trades, whole_call: Trades, problems: Problems) -> None:
    """Refuse the terms whose loss would change the price."""
    for name in _irrelevant(family, trades):
        _refuse(name, family, trades, whole_call, problems)


def _irrelevant(family: str, trades: Trades) -> list[str]:
    relevant = _RELEVANT[family]
    return [] if relevant.issuperset(trades.columns) else [name for name in trades.columns if name not in relevant]


def _refuse(name: str, family: str, trades: Trades, whole_call: Trades, problems: Problems) -> None:
    column = trades.raw(name)
    if name in HESTON_TERMS and family == "single":
        advice = "but so is vol. Give vol for Black-Scholes, or all five Heston terms in its place."
        wrong = column == column
    elif name in HESTON_TERMS:
        advice = "but Heston covers only the eight single-barrier calls and puts. Give vol instead."
        wrong = column == column
    elif name == "cash" and not _shared_with_digitals(whole_call):
        advice = "but only touches and digitals pay cash. Leave it blank and multiply the price, or use a digital kind."
        wrong = (abs(column) > 0) & (column != 1)
    elif name == "elapsed":
        advice = "but only a custom product has a start. Leave it blank, and give the years left as expiry."
        wrong = column > 0
    else:
        if not is_term(name):
            problems.add(column == column, lambda row: unknown_term(name))
        return
    problems.add(wrong, lambda row: f"{name} is given ({cell_at(column, row):g}), {advice}")


def _shared_with_digitals(whole_call: Trades) -> bool:
    """One `cash` for an array of mixed kinds is plainly meant for those that pay cash."""
    return type(whole_call.raw("cash")) is float and any_of(whole_call.kind_column("digital"))


def cautions(family: str, trades: Trades, whole_call: Trades) -> Iterator[tuple[Flags, str]]:
    """Trades that can be priced as their kind says, but may not be what was meant."""
    for name in _irrelevant(family, trades):
        if name in ("spot", "barrier", "lower", "upper") or (name not in TERMS and family != "worst-of"):
            column = trades.raw(name)
            if type(column) is not float or type(whole_call.kind_codes) is int:
                yield column == column, f"{name} is ignored, since this kind does not use it."
    if any_of(trades.raw("fixings") > 0):
        touched = trades.raw("touched")
        yield (
            past_barrier(family, trades)
            & (trades.raw("fixings") > 0)
            & (trades.raw("expiry") > 0)
            & (touched != touched),
            "Spot is on or past the barrier and touched is blank, so the trade counts as hit. "
            "If no fixing has caught it yet, set touched to FALSE.",
        )
