"""What a grid asks of the part that solves a model's equation from one stop back to the one before."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from barrierdesk.arrays import Floats, Mask
from barrierdesk.methods.grid.mesh import Counts, Mesh
from barrierdesk.methods.grid.smiles import Smiles
from barrierdesk.methods.grid.steps import TimeSteps
from barrierdesk.models.base import Model


class Rules(NamedTuple):
    """What happens between two stops, in the order in which it is applied backwards. Each rule is

        value[sheet] += share x (cash x amount + value[target] - value[sheet]),

    with no value[target] if the target is -1. A continuous rule holds at every instant, on the nodes whose share is 1.
    The others are applied where `TimeSteps.fixes` says. A target is never a lower sheet than the rule's own.
    """

    sheets: Counts
    targets: Counts
    continuous: Mask
    sides: Counts  # 1 if it has a barrier above, and otherwise 0
    shares: Floats  # [rule, lane, node]
    cash: Floats  # [rule, lane, node]
    amounts: Floats  # [rule, lane, time]


class Period(NamedTuple):
    mesh: Mesh
    prices: Floats  # [lane, node]
    smiles: Smiles
    steps: TimeSteps
    rules: Rules
    drifts: Floats  # [lane, step]: the carry over each step
    log_forwards: Floats  # [lane, time]: a node's log-moneyness, in the model's surface, is its logarithm less this
    tilts: Floats  # [lane]: 1 under the share measure, where spot's shock drifts by its deviation, and otherwise 0
    pull: float = 0.0  # a quanto's drift in spot's shock, in a year of variance. Only a grid of one factor is given one


class Stepper(ABC):
    """Values are [sheet, state, lane, node], and are discounted to today, so a stepper does no discounting.

    A sheet holds one set of the contract's variables, a state one value of the model's second factor, and a lane one
    trade. The first and last node of each lane keep their values, unless a rule sets them.
    """

    looseness: ClassVar[float] = 1.0
    """The factor on a trade's tolerance."""
    least_left: ClassVar[float] = 0.0
    """The least error of the first extrapolation, as a share of the difference between its two grids."""
    finest_level: ClassVar[int] = 32
    finest_for_a_smile: ClassVar[int] = 8
    """The finest level that is taken for the gamma of a smile that moves."""
    softens: ClassVar[bool] = False
    """Whether it takes `TimeSteps.hits` in place of a run of fixings."""

    def __init__(self, model: Model, usual: Model, lives: Floats, level: int) -> None:
        """`usual` is the model of today's market. Nodes that suit it serve every bump, so that bumps can be tiny."""
        self.model = model

    @staticmethod
    def effort(level: int) -> float:
        """The time that a solve takes, against one of one factor on the coarsest grid."""
        return level**2

    @property
    def states(self) -> int:
        return 1

    @abstractmethod
    def roll(self, values: Floats, period: Period) -> None:
        """In place, from the period's last time to its first."""

    def today(self, values: Floats) -> Floats:
        """[sheet, lane, node], at today's value of the second factor."""
        return values[:, 0]

    def ageing(self, values: Floats) -> Floats | float:
        """What theta gains if today's value of the second factor moves among the states as the market rolls."""
        return 0.0
