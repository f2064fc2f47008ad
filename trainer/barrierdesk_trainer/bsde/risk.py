"""Risk measures: how the gap between the portfolio and the payoff becomes a loss."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor


class RiskMeasure(Protocol):
    def __call__(self, gap: Tensor) -> Tensor:
        """The penalty on each outcome of Y less the payoff. The solver averages it."""


def quadratic(gap: Tensor) -> Tensor:
    return gap.square()


@dataclass(frozen=True)
class Asymmetric:
    """A squared loss counts `weight` times as much as a squared gain."""

    weight: float

    def __call__(self, gap: Tensor) -> Tensor:
        return gap.square() * (1 + (self.weight - 1) * (gap < 0))


@dataclass(frozen=True)
class ExpectedShortfall:
    """Rockafellar and Uryasev's form. Its mean is least when `threshold` is the value at risk, and is then the mean
    loss in the worst 1 - `level` of outcomes. So the threshold is trained along with the hedge."""

    level: float
    threshold: Tensor

    def __call__(self, gap: Tensor) -> Tensor:
        return self.threshold + (-gap - self.threshold).clamp(min=0) / (1 - self.level)
