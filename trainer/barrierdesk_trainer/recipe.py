"""A recipe: everything needed to rebuild a model."""

from typing import Any

from pydantic import BaseModel, ConfigDict, PositiveFloat, PositiveInt


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Training(_Table):
    steps: PositiveInt = 20_000
    batch: PositiveInt = 512
    learning_rate: PositiveFloat = 5e-3
    seed: int = 0
    starts: PositiveInt = 200_000
    """The size of the pool of trades that batches are drawn from."""


class Limits(_Table):
    """Price errors in basis points of notional, on `points` fresh desk-like trades."""

    rms: PositiveFloat = 5.0
    worst: PositiveFloat | None = None
    points: PositiveInt = 2000


class Recipe(_Table):
    name: str
    family: str
    ranges: dict[str, tuple[float, float]]
    limits: Limits = Limits()
    training: Training = Training()
    network: dict[str, int] = {}
    """Sizes of the networks, in the names that the family's problem reads."""
    product: dict[str, Any] | None = None
    """A custom product's definition. It goes on the card, and the family is built from it."""
