"""Draws bundles from the pool of trades, and the contracts that share each bundle."""

import torch
from torch import Tensor

from barrierdesk_trainer.bsde.noise import Noise
from barrierdesk_trainer.problem import Inputs
from barrierdesk_trainer.problems.worst_of.basket import Basket

_SIZES = (2, 3, 3, 4, 4, 5, 5, 5, 5)  # larger baskets are harder. A step takes one size, and spends nothing on padding.


class Starts:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.baskets = Basket.of(inputs)
        assets = inputs["present"].sum(1)
        self._weights = {
            (size, alive): (((assets >= size) + 1e-4) * (inputs["alive"] + 1e-4 if alive else 1)).cumsum(0)
            for size in set(_SIZES)
            for alive in (False, True)
        }

    def size(self, noise: Noise) -> int:
        return min(int(noise.host.choice(_SIZES)), self.inputs["present"].shape[1])

    def rows(self, noise: Noise, count: int, size: int, alive: bool) -> Tensor:
        """Trades that have at least `size` assets, as far as the pool has any."""
        weights = self._weights[size, alive]
        return torch.searchsorted(weights, noise.uniform(count) * weights[-1]).clamp(max=len(weights) - 1)

    def draw(self, noise: Noise, batch: int, sharing: int, *, alive: bool = False) -> tuple[Basket, Basket]:
        """Bundles, and `sharing` contracts for each in turn. These take their spots, vols and barrier from other trades.

        A contract's vols are scaled to its bundle's expiry, and its spots keep their distances from the barrier
        half of the time in logs and half of the time in standard deviations.
        """
        pool, size, count = self.baskets, self.size(noise), max(batch // sharing, 1)
        chosen = self.rows(noise, count, size, alive)
        own, other = chosen.repeat_interleave(sharing), self.rows(noise, count * sharing, size, alive)
        stretch = (self.inputs["expiry"][own] / self.inputs["expiry"][other]).sqrt()
        barrier = pool.log_barrier[other]
        above = (pool.log_spot[:size, other] - barrier) * torch.where(noise.uniform(len(own)) < 0.3, stretch, 1).clamp(
            max=1
        )
        if alive:  # between fixings a live trade's spot may be under the barrier
            step = pool.deviation[:size, other] * stretch * torch.maximum(pool.gap[own], pool.first[own]).sqrt()
            under = noise.uniform(size, len(own)) < 0.015
            above = torch.where(under & (step > 0), step * 1.5 * noise.normal(size, len(own)), above)
        contracts = Basket(
            log_spot=barrier + above,
            deviation=pool.deviation[:size, other] * stretch,
            drift=pool.drift[:size, own],
            present=pool.present[:size, own],
            correlation=pool.correlation[:size, :size, own],
            log_barrier=barrier,
            first=pool.first[own],
            gap=pool.gap[own],
            period=pool.period[own],
        )
        return Basket(**{name: value[..., ::sharing] for name, value in vars(contracts).items()}), contracts
