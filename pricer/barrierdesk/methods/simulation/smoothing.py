"""Spreads a date's comparisons over the levels nearby, for Greeks.

A bump takes a few paths across a call level or a digital's strike, and their whole futures change. That is most of a
Greek's noise. Here each path near the level takes both ways, with weights. The weights' kernel has no variance, so the
value moves only at the fourth order of its width. They may be a little under 0 or over 1.
"""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import Any

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled
from barrierdesk.contracts.contract import Contract, Event
from barrierdesk.contracts.formula import NUMPY, Operations, comparisons

BLENDING: Operations = {**NUMPY, "if": lambda test, a, b: b + test * (a - b)}
"""For amounts, whose flags may be chances."""
WIDTH = 1.2  # to each side, in standard deviations of what is compared, since the date before
_DEVIATION_OVER_MEAN_DISTANCE = (np.pi / 2) ** 0.5  # of a normal. The mean distance is less swayed by a fat tail


def smoothed(share: float) -> Operations:
    """`share` is that of the variance so far which has come since the date before."""

    def greater(a: Any, b: Any, exactly: str) -> Any:
        excess = np.asarray(a - b, dtype=float)
        return _step(excess, WIDTH * share**0.5) if excess.ndim else NUMPY[exactly](a, b)

    return {**BLENDING, **{sign: functools.partial(greater, exactly=sign) for sign in (">", ">=")}}


def can_be_smoothed(event: Event, contract: Contract, read_flags: Collection[str]) -> bool:
    """Whether it compares prices alone, and the contract is linear in all that it sets."""
    formulas = [event.condition, *([event.pays.amount] if event.pays else [])]
    sides = [side for formula in formulas for side, _ in comparisons(formula)]
    sides += [event.barrier.watch, event.barrier.level] if event.barrier else []
    names = frozenset().union(*(side.names for side in sides))
    variables = {variable.name: variable for variable in contract.memory}
    is_linear = all(variables[name].is_linear for name in event.changes & variables.keys())
    is_on_prices = not names.isdisjoint(contract.prices) and names.isdisjoint(variables)
    return is_on_prices and is_linear and (event.ends or event.flag not in read_flags)


@compiled
def _step(excess: Floats, width: float) -> Floats:
    """The integral of the kernel 105 / 64 x (1 - u²)² (1 - 3 u²), up to each excess over the width."""
    middle, distance = excess.mean(), 0.0
    for path in range(len(excess)):
        distance += abs(excess[path] - middle)
    scale = 1 / max(width * _DEVIATION_OVER_MEAN_DISTANCE * distance / len(excess), 1e-300)
    weights = np.empty(len(excess))
    for path in range(len(excess)):
        u = min(max(excess[path] * scale, -1.0), 1.0)
        weights[path] = 0.5 + u * (105 - u * u * (175 - u * u * (147 - 45 * u * u))) / 64
    return weights
