"""Blocks of autocallables with their mean payoffs. A block follows from its noise, so a resumed run rebuilds it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from barrierdesk.arrays import Floats, Ranges
from barrierdesk.families.autocall import sampling
from barrierdesk.families.autocall.marginals import HORIZON, LATTICE
from barrierdesk.families.autocall.notes import MOST_ASSETS, Notes
from barrierdesk.families.autocall.projection import Setting, step_times
from barrierdesk.families.autocall.slopes import HEDGE_INPUTS, hedge_inputs, spot_slopes
from barrierdesk.families.autocall.summary import summaries
from barrierdesk.market import Market
from barrierdesk.models.base import Singles
from barrierdesk.models.step_returns import step_returns
from barrierdesk.models.variance import VarianceTable
from barrierdesk_trainer.simulation.autocall import Bundle, Draws, bundle, payoffs
from barrierdesk_trainer.simulation.noise import Noise
from barrierdesk_trainer.tensors import Inputs, upload

BUNDLES, NOTES = 32, 24  # in a block, and on each bundle
PATHS = 2048
_HEDGED = 3  # notes on each bundle
_MARKETS = 8  # in a block
_SHARE_DESK_LIKE = 0.88
_SHARE_MOVED = 0.6  # of the baskets, whose spots have moved under their local vols
_FARTHEST_MOVE = 8  # points of the lattice


@dataclass(frozen=True)
class Drawn:
    """Some notes on one basket, and its paths."""

    notes: Notes
    spots: Floats
    offsets: Floats
    setting: Setting
    paths: Bundle
    holding: float  # the years over which `paths.gains` were made


def drawn(
    ranges: Ranges, markets: Sequence[Market], noise: Noise, count: int = NOTES, paths: int = PATHS
) -> Iterator[Drawn]:
    """A block's baskets are made of a few markets, and its notes share their dates."""
    rng = noise.host
    dates, period = sampling.some_dates(ranges, rng)
    draws = Draws.of(dates, paths, noise)
    pool = sampling.some_markets(markets, _MARKETS, rng.random() < _SHARE_DESK_LIKE, rng)
    tables = [VarianceTable.of(market.surface, HORIZON) for market in pool]
    returns = [step_returns(table.times, table.totals, draws.times) for table in tables]
    growths = np.array([market.carry.integral(draws.times) for market in pool])
    moves = LATTICE * rng.integers(-_FARTHEST_MOVE, _FARTHEST_MOVE + 1, (2, _MARKETS))
    times = {is_daily: step_times(dates, is_daily) for is_daily in (False, True)}
    holdings = max(int(np.searchsorted(draws.times[1:], min(ranges["rebalance"][1], dates[0]))), 1)
    for _ in range(BUNDLES):
        assets = rng.choice(_MARKETS, sampling.a_count_of_assets(ranges, rng), replace=False)
        correlations = sampling.some_correlations(len(assets), ranges, rng)
        is_daily = rng.random() < sampling.SHARE_DAILY
        notes = sampling.some_notes(dates, period, pool[assets[0]].discount(dates), count, is_daily, ranges, rng)
        offsets, held = moves[rng.integers(2), assets] * (rng.random() < _SHARE_MOVED), int(rng.integers(holdings))
        steps = times[is_daily]
        carried = [pool[asset].carry.integral(steps) for asset in assets]
        own = [returns[asset] for asset in assets]
        yield Drawn(
            notes,
            sampling.some_spots(notes, len(assets), ranges, rng),
            np.tile(offsets, (count, 1)),
            Setting([tables[asset] for asset in assets], correlations, steps, [steps] * len(assets), carried),
            bundle(draws, own, offsets, growths[assets], correlations, notes.gap[0], held),
            draws.times[held + 1],
        )


def price_block(ranges: Ranges, markets: Sequence[Market], noise: Noise) -> Singles:
    """A row for each note: its mean payoff, and then its summary."""
    rows = []
    for each in drawn(ranges, markets, noise):
        means = payoffs(each.notes, each.spots, each.paths).mean(1)
        rows.append(np.column_stack([means, summaries(each.setting, each.notes, each.spots, each.offsets)]))
    return np.concatenate(rows)


def hedge_block(ranges: Ranges, markets: Sequence[Market], value: Callable[[Tensor], Tensor], noise: Noise) -> Singles:
    """A row for each note, which `hedge_columns` reads. The best hedge is the payoff's regression on the gains."""
    rows = []
    for each in drawn(ranges, markets, noise, _HEDGED):
        setting, assets = each.setting, each.spots.shape[1]

        def prices(notes: Notes, spots: Floats, each: Drawn = each) -> Floats:
            offsets = each.offsets[0] + np.log(spots / np.tile(each.spots, (len(spots) // _HEDGED, 1)))
            return value(torch.from_numpy(summaries(each.setting, notes, spots, offsets))).double().numpy()

        slopes = spot_slopes(prices, setting, each.notes, each.spots)
        inputs = hedge_inputs(setting, each.notes, each.spots, each.offsets, slopes, np.full(_HEDGED, each.holding))
        joint = np.cov(each.paths.gains, payoffs(each.notes, each.spots, each.paths))
        of_gains, lacking = joint[:assets, :assets], (0, MOST_ASSETS - assets)
        best = np.pad(np.linalg.solve(of_gains, joint[:assets, assets:]).T, ((0, 0), lacking))
        weights = np.tile(np.pad(of_gains / of_gains.diagonal().mean(), lacking).ravel(), (_HEDGED, 1))
        rows.append(np.concatenate([*(inputs[name] for name in HEDGE_INPUTS), best, weights], axis=1, dtype=np.float32))
    return np.concatenate(rows)


def hedge_columns(rows: Tensor) -> tuple[Inputs, Tensor, Tensor]:
    """The network's inputs, the best hedge in cash, and the gains' covariances over their mean variance."""
    parts = rows.unflatten(1, (-1, MOST_ASSETS))
    inputs = {name: parts[:, place] for place, name in enumerate(HEDGE_INPUTS)}
    return inputs, parts[:, len(inputs)], parts[:, len(inputs) + 1 :]


class Cache:
    """It gains a block every few steps of a run, up to its capacity."""

    def __init__(self, block: Callable[[Noise], Singles], capacity: int, steps_a_block: int) -> None:
        self.block, self.capacity, self.steps_a_block = block, capacity, steps_a_block
        self.table, self.filled = torch.empty(0), 0

    def draw(self, noise: Noise, batch: int) -> Tensor:
        while self.filled < min(self.capacity, 1 + noise.step // self.steps_a_block):
            rows = upload(torch.from_numpy(self.block(Noise(noise.key[0]).for_block(self.filled))), noise.device)
            if not self.filled:
                self.table = rows.new_empty(self.capacity, *rows.shape)
            self.table[self.filled] = rows
            self.filled += 1
        return self.table.flatten(0, 1)[noise.integers(self.filled * self.table.shape[1], batch)]
