"""The equation of a leverage times a stochastic variance, by alternating directions. Each vector lane holds a state."""

from __future__ import annotations

from typing import Any

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.compiled import compiled
from barrierdesk.market.numerics import stencil_around, taylor_weights
from barrierdesk.methods.grid.mesh import Counts
from barrierdesk.methods.grid.stepper import Period, Stepper
from barrierdesk.models import adi
from barrierdesk.models.base import Model
from barrierdesk.models.stochastic_variance import StochasticVariance, states_for
from barrierdesk.models.variance import FOCUS

_CELLS, _CELLS_IF_WILD = 8, 12  # in the variance, on the coarsest grid
_COST_OF_A_STATE = 3.0  # against a node of one factor
_WILD = 3.0  # the variance of y within a year


class TwoFactor(Stepper):
    looseness = 3.0
    least_left = 0.15
    finest_for_a_smile = 4
    model: StochasticVariance

    def __init__(self, model: Model, usual: Model, lives: Floats, level: int) -> None:
        assert isinstance(usual, StochasticVariance)
        super().__init__(model, usual, lives, level)
        self.lives = lives
        cells = _CELLS_IF_WILD if usual.dispersion_in_a_year > _WILD else _CELLS
        self.variances = states_for(usual.dispersions(lives), cells * level)
        """[lane, state]"""
        self.theta = adi.implicitness(usual.correlation)

    @staticmethod
    def effort(level: int) -> float:
        return _COST_OF_A_STATE * _CELLS * level**3

    @property
    def states(self) -> int:
        return self.variances.shape[1]

    def roll(self, values: Floats, period: Period) -> None:
        model, steps = self.model, period.steps
        of_spot = (steps.clock, steps.fixes, steps.counts, period.drifts, period.log_forwards, period.tilts)
        of_variance = (self.variances, *model.motion(steps.clock, self.lives), model.correlation, self.theta)
        roll: Any = _roll
        roll(values, *period.mesh, *of_spot, *of_variance, model.leverage.times, model.leverage.totals, *period.rules)

    def today(self, values: Floats) -> Floats:
        starts = self.model.start(self.lives)[0]
        return values[:, self.states // 2] if (starts == 1).all() else self._read(values, starts, 0)

    def ageing(self, values: Floats) -> Floats:
        starts, drifts = self.model.start(self.lives)
        return drifts[:, None] * self._read(values, starts, 1)

    def _read(self, values: Floats, starts: Floats, derivative: int) -> Floats:
        near = stencil_around((self.variances < starts[:, None]).sum(1), self.states)
        weights = taylor_weights(np.take_along_axis(self.variances, near, 1) - starts[:, None])[:, derivative]
        return np.einsum("slkn,lk->sln", values[:, near, np.arange(len(near))[:, None]], weights)


@compiled
def _roll(
    values: Floats,
    logs: Floats,
    sizes: Counts,
    clock: Floats,
    fixes: Mask,
    counts: Counts,
    drifts: Floats,
    log_forwards: Floats,
    tilts: Floats,
    variances: Floats,
    pulls: Floats,
    spreads: Floats,
    scales: Floats,
    correlation: float,
    theta: float,
    times: Floats,
    totals: Floats,
    sheets: Counts,
    targets: Counts,
    continuous: Mask,
    sides: Counts,
    shares: Floats,
    cash: Floats,
    amounts: Floats,
) -> None:
    count, width = values.shape[:2]
    for lane in range(len(logs)):
        nodes, steps, states = sizes[lane], counts[lane], variances[lane]
        value, scratch = np.zeros((count, (nodes + 2) * width)), np.zeros((adi.SCRATCH, count, (nodes + 2) * width))
        for sheet in range(count):
            for j in range(width):
                for i in range(nodes):
                    value[sheet, (i + 1) * width + j] = values[sheet, j, lane, i]
        spot, state = np.zeros((3, 3, nodes)), np.zeros((2, 3, width))
        local, holds, rises = np.empty(nodes), np.full((count, nodes), adi.FREE), np.zeros((count, nodes))
        for i in range(nodes):
            local[i] = np.exp(logs[lane, i])
        spot_weights, state_weights = adi.stencils(local), adi.stencils(states)
        for step in range(steps - 1, -1, -1):
            for rule in range(len(sheets)):
                if continuous[rule]:
                    sheet, target, amount = sheets[rule], targets[rule], amounts[rule, lane]
                    if step == steps - 1 or fixes[lane, step + 1]:
                        _apply(value, sheet, target, shares[rule, lane, :nodes], cash[rule, lane], amount[step + 1])
                    for i in range(nodes):
                        if shares[rule, lane, i] == 1:
                            holds[sheet, i] = target
                            rises[sheet, i] = cash[rule, lane, i] * (amount[step] - amount[step + 1])
            forward = (log_forwards[lane, step] + log_forwards[lane, step + 1]) / 2
            _leverages(local, logs[lane], forward, clock[lane, step : step + 2], scales[lane, step], times, totals)
            adi.set_spot(spot, spot_weights, local, drifts[lane, step], correlation, tilts[lane])
            adi.set_states(state, state_weights, states, pulls[lane, step], spreads[lane, step])
            adi.step(value, spot, state, states, theta, holds, rises, scratch)
            for rule in range(len(sheets)):
                if fixes[lane, step] and not continuous[rule]:
                    share, paid = shares[rule, lane, :nodes], cash[rule, lane]
                    _apply(value, sheets[rule], targets[rule], share, paid, amounts[rule, lane, step])
        for sheet in range(count):
            for j in range(width):
                for i in range(nodes):
                    values[sheet, j, lane, i] = value[sheet, (i + 1) * width + j]


@compiled
def _leverages(
    local: Floats, logs: Floats, forward: float, span: Floats, scale: float, times: Floats, totals: Floats
) -> None:
    """Each node's variance at y = 1, from the first time of `span` to the second."""
    local.fill(0.0)
    half = (totals.shape[1] - 1) / 2
    for end in range(2):
        row = np.searchsorted(times[1:-1], span[end])
        share = (span[end] - times[row]) / (times[row + 1] - times[row])
        for i in range(len(local)):
            away = logs[i] - forward
            place = (1 + away / (FOCUS + abs(away))) * half
            j = int(place)
            low = totals[row, j] + share * (totals[row + 1, j] - totals[row, j])
            high = totals[row, j + 1] + share * (totals[row + 1, j + 1] - totals[row, j + 1])
            local[i] = max(scale * (low + (place - j) * (high - low)) - local[i], 0.0)


@compiled
def _apply(values: Floats, sheet: int, target: int, shares: Floats, cash: Floats, amount: float) -> None:
    width = values.shape[1] // (len(shares) + 2)
    own, source, kept = values[sheet], values[max(target, 0)], 1.0 if target >= 0 else 0.0
    for i in range(len(shares)):
        share, paid = shares[i], cash[i] * amount
        if share:
            for k in range(np.uint64((i + 1) * width), np.uint64((i + 2) * width)):
                own[k] += share * (paid + kept * source[k] - own[k])
