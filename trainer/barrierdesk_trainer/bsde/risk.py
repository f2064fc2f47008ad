"""Risk measures: how the gap between the portfolio and the payoff becomes a loss."""

from typing import Protocol

from torch import Tensor


class RiskMeasure(Protocol):
    def __call__(self, gap: Tensor) -> Tensor:
        """The penalty on each outcome of Y less the payoff. The solver averages it."""


def quadratic(gap: Tensor) -> Tensor:
    return gap.square()
