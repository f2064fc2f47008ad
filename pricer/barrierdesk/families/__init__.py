"""The families of trades. Each is imported only when a trade needs it."""

from __future__ import annotations

import functools
import importlib
from typing import TYPE_CHECKING, Any

from barrierdesk.errors import StoreError

if TYPE_CHECKING:
    from barrierdesk.families.base import Family

BUILT_IN = ("single", "double", "touch", "double-touch", "heston", "worst-of")
"""The families that a trade's own terms choose. Each has a built-in model of the same name."""


def family(name: str, product: Any = None) -> Family:
    """The family that a model card names. `product` is the card's description of a custom product."""
    return _without_product(name) if product is None else _build(name, product)


@functools.cache
def _without_product(name: str) -> Family:
    return _build(name, None)


def _build(name: str, product: Any) -> Family:
    if name not in (*BUILT_IN, "custom"):
        raise StoreError(f"This release has no family {name!r}. It has {', '.join(BUILT_IN)} and custom.")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").family(product)
