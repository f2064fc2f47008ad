"""Generators f of the BSDE  -dY = f dt - π · (dS + dividends - r S dt)."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor


class Generator(Protocol):
    def __call__(self, step: int, y: Tensor, invested: Tensor) -> Tensor:
        """f for a portfolio worth `y` that holds `invested` in the assets, and the rest in cash."""


@dataclass(frozen=True)
class Discounting:
    """f = -rY: cash earns and costs one rate."""

    rate: Tensor | float

    def __call__(self, step: int, y: Tensor, invested: Tensor) -> Tensor:
        return -self.rate * y


@dataclass(frozen=True)
class FundingSpread:
    """Cash earns `lending` and a loan costs `borrowing`. The paths' gains are in excess of the lending rate."""

    lending: Tensor | float
    borrowing: Tensor | float

    def __call__(self, step: int, y: Tensor, invested: Tensor) -> Tensor:
        return -self.lending * y + (self.borrowing - self.lending) * (invested - y).clamp(min=0)
