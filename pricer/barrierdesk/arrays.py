"""The array types that every layer shares."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Column = Any
"""A float that all the trades share, or an array with one a trade. NaN is blank.

Arithmetic and comparisons read the same on both, and on a float they cost a tenth of numpy's fixed price a call.
"""
Graph = Literal["price", "greeks", "hedge"]
BRIEF: Any = "brief"
"""Beside "greeks", it says that a ladder needs only delta, gamma and vega. A pricer may then leave out the others."""
Ranges = Mapping[str, tuple[float, float]]
Values = dict[str, Floats]
"""Results by name, one number a trade: `price`, `delta`, ..., `hedge`, and a family's own such as `delta_2`."""


def distinct(columns: Sequence[Column], size: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first row of each distinct set of values, in their order, and each row's place among those."""
    varying = [np.fmin(column, np.inf) for column in columns if np.ndim(column) and size > 1]  # NaN is then infinity
    varying = [column for column in varying if (column != column[0]).any()]
    order = np.lexsort(varying[::-1]) if varying else np.arange(size)
    changes = np.arange(size) == 0
    for column in varying:
        ordered = column[order]
        changes[1:] |= ordered[1:] != ordered[:-1]
    places = np.empty(size, dtype=np.int64)
    places[order] = np.cumsum(changes) - 1
    return order[changes], places


def gathered(size: int, parts: Iterable[tuple[Any, Mapping[str, Any]]]) -> Values:
    """Puts each part's columns back in its rows. A column is NaN in the rows of a part that lacks it."""
    found: Values = {}
    for rows, columns in parts:
        for name, column in columns.items():
            if name not in found:
                found[name] = np.full(size, np.nan)
            found[name][rows] = column
    return found


def groups(columns: Sequence[Column], size: int) -> list[NDArray[np.int64]]:
    """The rows, in groups that agree on every column."""
    places = distinct(columns, size)[1]
    return np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1]) if size else []
