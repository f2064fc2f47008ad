"""Trades as validated columns of numbers, read from whatever a user gave."""

from barrierdesk.trades.cells import parse_tenor
from barrierdesk.trades.problems import Problems
from barrierdesk.trades.reading import read_trades
from barrierdesk.trades.table import Trades
from barrierdesk.trades.vocabulary import DEFAULTS, HESTON_TERMS, TERMS, check_names, is_term, unknown_term

__all__ = [
    "DEFAULTS",
    "HESTON_TERMS",
    "TERMS",
    "Problems",
    "Trades",
    "check_names",
    "is_term",
    "parse_tenor",
    "read_trades",
    "unknown_term",
]
