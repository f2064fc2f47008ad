"""The names that serve as Python keywords, command-line flags, book columns and Excel arguments."""

import difflib
import functools
import re
from collections.abc import Mapping
from typing import Any

from barrierdesk.errors import TradeError

TERMS = {
    "kind": "The kind of trade, such as up-out-call, DIP or double-no-touch",
    "spot": "The underlying's price, on any scale",
    "strike": "The strike, on the scale of spot",
    "barrier": "The barrier, on the scale of spot",
    "lower": "The lower barrier of a double kind",
    "upper": "The upper barrier of a double kind",
    "expiry": "Years to expiry, such as 0.5 or 6M",
    "vol": "Annual volatility, such as 0.2 or 20%",
    "rate": "The annual interest rate, continuously compounded, such as 0.05 or 5%",
    "dividend": "The dividend yield, or the foreign rate in FX (default 0)",
    "fixings": "How many dates the barrier is watched on, or daily, weekly or monthly (default: continuously)",
    "next_fixing": "Years to the first of a count of fixings (default: expiry / fixings)",
    "touched": "TRUE if the barrier was hit in the past, FALSE if not (default: judge by spot)",
    "rebate": "What a knock-out pays if hit, or a knock-in if never hit (default 0)",
    "rebate_at": "When a knock-out's rebate or a one-touch is paid: hit (default) or expiry",
    "cash": "What a touch or digital pays (default 1)",
    "rebalance": "Years until the hedge is next adjusted (default 1/252)",
    "v0": "Heston: today's variance, such as 0.04",
    "kappa": "Heston: the speed of mean reversion",
    "long_var": "Heston: the long-run variance",
    "vol_of_vol": "Heston: the volatility of variance",
    "correlation": "Heston: the correlation of spot and variance",
    "model": "A model by name, such as a custom product",
    "elapsed": "Years since a custom product started",
}
"""Each name with its meaning. A worst-of adds spot_1, vol_1, dividend_1, corr_1_2 and so on."""

DEFAULTS = {"dividend": 0.0, "rebate": 0.0, "cash": 1.0, "rebalance": 1 / 252}
HESTON_TERMS = ("v0", "kappa", "long_var", "vol_of_vol", "correlation")

_ASSET_TERM = re.compile(r"(spot|vol|dividend)_[1-9]\d*|(corr)_[1-9]\d*_[1-9]\d*")
_OTHER_NAMES = {
    "s": "spot", "underlying": "spot", "k": "strike", "b": "barrier", "h": "barrier", "t": "expiry",
    "maturity": "expiry", "tenor": "expiry", "sigma": "vol", "volatility": "vol", "r": "rate", "q": "dividend",
    "div": "dividend", "foreign_rate": "dividend", "type": "kind", "monitoring": "fixings", "payout": "cash",
    "rho": "correlation", "theta": "long_var", "xi": "vol_of_vol",
}  # fmt: skip


@functools.lru_cache(maxsize=1024)
def stem(name: str) -> str:
    """The term that an asset's term is a case of: vol for vol_2, and correlation for corr_1_2."""
    match = _ASSET_TERM.fullmatch(name)
    return name if match is None else match[1] or "correlation"


def is_term(name: str) -> bool:
    return stem(name) in TERMS


def check_names(terms: Mapping[str, Any]) -> None:
    """Only a custom product can have inputs of its own, and its family checks them."""
    if terms.get("model") is None:
        for name in terms:
            if name not in TERMS and not is_term(name):
                raise TradeError(unknown_term(name))


def unknown_term(name: str) -> str:
    """The message for a name that is not in the vocabulary."""
    known = [*TERMS, "spot_1", "vol_1", "dividend_1", "corr_1_2", "engine", "version", "store"]
    close = _OTHER_NAMES.get(name.lower()) or next(iter(difflib.get_close_matches(name.lower(), known, n=1)), None)
    advice = f"Did you mean {close}?" if close else f"The terms are {', '.join(TERMS)}."
    return f"{name} is not a term of a trade. {advice}"
