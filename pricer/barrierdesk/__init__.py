"""Barrier option prices and hedges from validated neural networks."""

import importlib
from typing import TYPE_CHECKING, Any

from barrierdesk.errors import BarrierDeskError, StoreError, TradeError, TradeWarning

if TYPE_CHECKING:
    from barrierdesk.api import Explanation, Greeks, explain, greeks, hedge, price

__all__ = [
    "BarrierDeskError",
    "Explanation",
    "Greeks",
    "StoreError",
    "TradeError",
    "TradeWarning",
    "explain",
    "greeks",
    "hedge",
    "price",
]


def __getattr__(name: str) -> Any:
    """The pricer is imported on first use, so that `--help` is quick and `excel doctor` runs on a broken install."""
    if name not in __all__:
        raise AttributeError(f"module 'barrierdesk' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module("barrierdesk.api"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
