"""What Heston's model and stochastic-local vol share: a variance state y, and a leverage that multiplies it.

    dS / S = carry dt + sqrt(leverage(t, S) y) dW,    dy = pull(t) (1 - y) dt + sqrt(spread(t) y) dZ

y is Heston's variance over its expected path, so it reverts to 1. With no vol of vol it stays there, and one set of
states suits any term structure.
"""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.compiled import compiled
from barrierdesk.models.base import Model, Paths, Singles, Steps
from barrierdesk.models.local_vol import LEAST_AFTER_DIVIDEND, LEAST_LEFT
from barrierdesk.models.step_returns import step_returns
from barrierdesk.models.variance import FOCUS, VarianceTable

_QUADRATIC_UP_TO = 1.5  # Andersen's switch between his two schemes, in variance over squared mean
_LOWEST_TOP = 4.5
_TOP_DEVIATIONS, _TOP_TAILS = 4.0, 6.0  # y's upper tail is exponential, on the scale of its variance
_MOST_CROWDING = 0.03
_SAMPLES = np.linspace(0.0, 1.0, 9) ** 2  # of a life, at which y's variance is taken


class Motion(NamedTuple):
    """[lane, step]: the coefficients, integrated over each step."""

    pulls: Floats
    spreads: Floats
    scales: Floats  # on the table of the leverage


class StochasticVariance(Model):
    """Its methods take each lane's years of variance in all as `lives`, since a model may scale y to suit them."""

    factors = 2
    pace = 2.0
    grid = "barrierdesk.methods.grid.two_factor:TwoFactor"

    @property
    @abstractmethod
    def correlation(self) -> float:
        """Of dW and dZ."""

    @property
    @abstractmethod
    def leverage(self) -> VarianceTable:
        """Spot's variance at y = 1."""

    @abstractmethod
    def motion(self, clock: Floats, lives: Floats) -> Motion:
        """`clock` is [lane, time]."""

    def start(self, lives: Floats) -> tuple[Floats, Floats]:
        """Today's y, and its change a year as the market rolls."""
        return np.ones_like(lives), np.zeros_like(lives)

    def dispersions(self, lives: Floats) -> Floats:
        """The highest variance of y within each life."""
        return widest_variances(*self.motion(lives[:, None] * _SAMPLES, lives)[:2])

    @functools.cached_property
    def dispersion_in_a_year(self) -> float:
        return float(self.dispersions(np.ones(1))[0])

    def crowding(self, lives: Floats) -> Floats:
        """Where y lingers near 0, spot can stay close beside a barrier without touching it."""
        return np.maximum(1 / (1 + self.dispersions(lives)), _MOST_CROWDING)

    def paths(self, spot: float, steps: Steps, normals: Singles) -> Paths:
        lives = steps.clock[-1:]
        pulls, spreads, scales = (each[0] for each in self.motion(steps.clock[None], lives))
        variances = np.diff(self.leverage.rows(steps.clock), axis=0, prepend=0.0) * np.append(0.0, scales)[:, None]
        places = np.arange(len(variances), dtype=float)
        returns = step_returns(places, variances.cumsum(0), places)
        spots = np.full((len(steps.times), normals.shape[-1]), spot, np.float32)
        deviations, skews = np.empty((2, *normals.shape[1:]), np.float32)
        forwards = np.exp(self.log_forwards(steps.times[:-1]))
        growths = np.exp(np.diff(self.market.carry.integral(steps.times)))
        states = np.full(normals.shape[-1], self.start(lives)[0][0])
        by_step = (returns, forwards, growths, steps.drops, pulls, spreads)
        _walk(spots, deviations, skews, states, normals, self.correlation, *by_step)
        return Paths(spots, deviations, skews)


def states_for(dispersions: Floats, cells: int) -> Floats:
    """[lane, state]: squares of a sinh, from 0 through 1, in the middle, to beyond y's reach.

    Near 0 they are even in the vol, where y lingers if Feller's condition fails. Far out they grow geometrically.
    """
    tops = np.maximum(1 + _TOP_DEVIATIONS * np.sqrt(dispersions) + _TOP_TAILS * dispersions, _LOWEST_TOP)
    roots = np.sinh(np.arccosh(np.sqrt(tops) / 2)[:, None] * np.arange(cells + 1) * (2 / cells))
    return (roots / roots[:, cells // 2, None]) ** 2


@compiled
def widest_variances(pulls: Floats, spreads: Floats) -> Floats:
    """The highest variance that y has at the end of any of each lane's steps."""
    widest = np.zeros(len(pulls))
    for lane in range(len(pulls)):
        variance = 0.0
        for step in range(pulls.shape[1]):
            decay = 2 * pulls[lane, step] + 1e-12
            variance = variance * math.exp(-decay) - spreads[lane, step] * math.expm1(-decay) / decay
            widest[lane] = max(widest[lane], variance)
    return widest


@compiled
def _walk(
    spots: Singles,
    deviations: Singles,
    skews: Singles,
    states: Floats,
    normals: Singles,
    correlation: float,
    returns: Singles,
    forwards: Floats,
    growths: Floats,
    drops: Floats,
    pulls: Floats,
    spreads: Floats,
) -> None:
    """y takes Andersen's (2008) quadratic-exponential step, and spot the local vol's step on y's clock.

    With m the integral of sqrt(y) dW and q that of y, the return is a m + b (m² - q) + c (m³ - 3 m q). Each term is a
    martingale. The draws give m a mean of 0 and m² that of q, which corrects the drift at any step and vol of vol.
    """
    apart, cells = math.sqrt(1 - correlation**2), returns.shape[1]
    for step in range(len(pulls)):
        pull, spread, table = pulls[step] + 1e-12, spreads[step], returns[step]
        kept, memory = math.exp(-pull), -math.expm1(-pull) / pull
        weight = math.tanh(pull / 2) / pull  # of y's surprise in q
        for path in range(len(states)):
            first, second, y = normals[0, step, path], normals[1, step, path], states[path]
            mean, expected = y * kept + pull * memory, 1 + (y - 1) * memory
            risk = memory * (y * kept + pull * memory / 2)  # y's variance, for each 1 of spread
            ratio = max(spread * risk / mean**2, 1e-14)
            growth = _growth(ratio, correlation * first + apart * second)
            states[path] = mean * growth
            q = max(expected + weight * mean * (growth - 1), 0.0)
            explained = risk * (1 + pull * weight) ** 2
            rest = apart**2 * q + correlation**2 * max(expected - explained, 0.0)
            m = correlation * math.sqrt(explained / ratio) * (growth - 1)
            m += math.sqrt(rest) * (apart * first - correlation * second)

            before = spots[step, path]
            away = before - forwards[step]
            cell = int((1 + away / (FOCUS / 2 * (before + forwards[step]) + abs(away))) * cells / 2)
            gain = m * (table[cell, 0] + table[cell, 2] * (m * m - 3 * q)) + table[cell, 1] * (m * m - q)
            after = before * growths[step] * max(1 + gain, LEAST_LEFT)
            spots[step + 1, path] = max(after - drops[step], LEAST_AFTER_DIVIDEND * drops[step])
            deviation = max(table[cell, 3] + table[cell, 4] * m / 4, table[cell, 3] / 2)
            deviations[step, path] = deviation * math.sqrt(q)
            trust = q / (q + spread / 4 + 1e-12)  # y's own slope is no guide once a step may take it to 0
            skews[step, path] = table[cell, 4] * q + trust * correlation * math.sqrt(spread) * deviation


@compiled
def _growth(ratio: float, normal: float) -> float:
    """A draw that is never negative, with a mean of 1 and a variance of `ratio`."""
    if ratio <= _QUADRATIC_UP_TO:
        square = 2 / ratio - 1 + math.sqrt(2 / ratio * (2 / ratio - 1))
        return (math.sqrt(square) + normal) ** 2 / (1 + square)
    return (ratio + 1) / 2 * max(math.log(4 / (ratio + 1) / math.erfc(normal / math.sqrt(2))), 0.0)
