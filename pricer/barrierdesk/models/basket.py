"""The markets that a contract is priced on, one for each asset, and how they move together."""

from __future__ import annotations

import functools
import math
import operator
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from cachetools import LRUCache, cached

from barrierdesk.arrays import Floats
from barrierdesk.market import Curve, Market
from barrierdesk.models.base import Model, Paths, Singles, Steps, model_for
from barrierdesk.models.payer import Payer

_KEPT_BYTES = 96 << 20
_kept_paths: LRUCache[Hashable, Paths] = LRUCache(
    _KEPT_BYTES, getsizeof=lambda paths: sum(each.nbytes for each in paths if each is not None)
)
_KEEPING = threading.Lock()


class Noise(Protocol):
    """The independent normals of a block of paths."""

    @property
    def key(self) -> Hashable: ...

    @property
    def normals(self) -> Singles:
        """Shape (factors, steps, paths). The assets' own shocks come first."""


@cached(
    LRUCache(_KEPT_BYTES // 3, getsizeof=lambda shocks: shocks.nbytes),
    key=lambda loadings, noise: (loadings.tobytes(), noise.key),
    lock=threading.Lock(),
)
def _correlated(loadings: Singles, noise: Noise) -> Singles:
    return np.tensordot(loadings, noise.normals[: len(loadings)], 1)


@dataclass(frozen=True, eq=False)
class Basket:
    """A single asset is a basket of one."""

    markets: tuple[Market, ...]
    correlation: Any = 0.0
    """A matrix, or one number for every pair."""
    generator: Callable[[Any, Floats, Floats], Floats] | None = None
    """The paper's f, less plain discounting, if the price is nonlinear: (years from today, value, invested) -> f."""
    expiry: float = 1.0
    strike: float = math.nan
    """These two are the trades', for a model that reads them."""
    payer: Payer = field(default_factory=Payer)

    @functools.cached_property
    def models(self) -> list[Model]:
        return [model_for(market)(market, self.expiry, self.strike) for market in self.markets]

    @property
    def factors(self) -> int:
        return sum(model.factors for model in self.models)

    @property
    def has_exact_steps(self) -> bool:
        return all(model.has_exact_steps for model in self.models)

    @property
    def has_own_paths(self) -> bool:
        """Whether anything but its models moves the assets, which leaves a grid nothing to go on."""
        return False

    @functools.cached_property
    def correlations(self) -> Floats:
        return np.where(np.eye(len(self.markets)), 1.0, self.correlation)

    def discount(self, times: Any, currency: str = "cash") -> Any:
        """Of a payment at those times. One of the asset is worth the spot of the day times this."""
        growth = self.models[0].market.carry.integral(times) if currency == "asset" else 0.0
        return np.exp(growth - self.rates.integral(times))

    @functools.cached_property
    def rates(self) -> Curve:
        """Those that discount: the payment's currency's, with any funding spread."""
        rates, spread = self.payer.pay_rate or self.models[self.payer.home].market.rates, self.payer.spread
        return rates if spread is None else rates - Curve(spread.pillars, -spread.zero_rates)

    def deferred(self, fixed_at: Any, paid_at: Any, currency: str) -> Any:
        """What is paid later than it is fixed, for each 1 of cash that it is worth when it is fixed."""
        if currency == "cash":
            return self.discount(paid_at)
        return self.discount(fixed_at) * self.discount(paid_at, currency) / self.discount(fixed_at, currency)

    def deviations(self, years: Any) -> Floats:
        """Of each asset's logarithm over so many years, at the money."""
        return np.sqrt([model.variance.total(np.asarray(years, dtype=float)) for model in self.models])

    def pays_as(self, other: Basket) -> bool:
        """Whether the two have the very same curves and dividends, and so differ at most in spots and vols."""

        def curves(basket: Basket) -> list[Any]:
            markets = (model.market for model in basket.models)
            return [
                basket.payer,
                *(each for market in markets for each in (market.rates, market.dividends, market.cash_dividends)),
            ]

        return all(map(operator.is_, curves(self), curves(other)))

    # Moves

    def on(self, markets: Sequence[Market]) -> Self:
        return replace(self, markets=tuple(markets))

    def moved(self, spots: Floats) -> Self:
        """At other spots. Where the local vols stay as they are, so does the market."""
        pairs = zip(self.markets, spots.tolist(), strict=True)
        return self.on([market.moved(spot) if market.smile_moves else market for market, spot in pairs])

    def shifted(self, vol: float = 0.0, rate: float = 0.0, asset: int | None = None) -> Self:
        return self.on([each.shifted(vol, rate) if asset in (None, n) else each for n, each in enumerate(self.markets)])

    def with_cash_dividends_shifted(self, share: float) -> Self:
        return self.on([market.shifted(cash_dividends=share) for market in self.markets])

    def with_payer_shifted(self, shift: float, name: str) -> Self:
        return replace(self, payer=self.payer.shifted(**{name: shift}))

    def recorrelated(self, shift: float) -> Self:
        return replace(self, correlation=self.correlations + shift)

    def rolled(self, years: float) -> Self:
        generator = self.generator
        later = generator and (lambda time, value, invested: generator(time + years, value, invested))
        markets = tuple(market.rolled(years) for market in self.markets)
        return replace(
            self, markets=markets, generator=later, expiry=self.expiry - years, payer=self.payer.rolled(years)
        )

    def refitted(self, years: float) -> Self:
        """Today's markets, under the models that they would be given so much later."""
        basket = replace(self)
        vars(basket)["models"] = [model.refitted(years) for model in self.models]
        return basket

    def geometric(self, weights: Floats) -> Basket:
        """The weighted geometric mean of lognormal assets is lognormal too. The weights add up to 1."""
        markets = [model.market for model in self.models]
        times = np.unique(np.concatenate([[0.0], *(market.breaks for market in markets)]))
        ends = np.append(times[1:], times[-1] + 1)
        vols = np.array([market.local_vol((times + ends) / 2, market.spot) for market in markets]).T
        variances = np.einsum("ti,ij,tj->t", vols * weights, self.correlations, vols * weights)
        drag = np.cumsum((vols**2 @ weights - variances) / 2 * (ends - times))
        carry = weights @ np.array([market.carry.integral(ends) for market in markets]) - drag
        first = markets[self.payer.home]
        dividends = Curve(ends, (first.rates.integral(ends) - carry) / ends)
        on_dates: dict[str, Any] = {"as_of": first.as_of, "calendar": first.calendar}
        mean = Market.flat(1.0, (times, np.sqrt(variances)), first.rates, dividends, **on_dates)
        return replace(self, markets=(mean,), correlation=0.0, payer=replace(self.payer, home=0))

    # Paths

    def paths(self, spots: Floats, steps: Sequence[Steps], noise: Noise, push: Floats | None = None) -> list[Paths]:
        """`push` has the shape (assets, steps), and is added to each asset's shocks.

        An asset's paths depend on nothing of the others but the correlations. So they are kept: a bump of another
        asset, or another note on the same dates, finds them again.
        """
        found = []
        others = len(self.markets)
        for asset, model in enumerate(self.models):
            own = slice(others, others := others + model.factors - 1)
            pushed = None if push is None or not push[asset].any() else push[asset]
            if self.payer.pull(asset):
                pushed = self.payer.pushes(asset, steps[asset].clock) + (0.0 if pushed is None else pushed)
            arrays = (self._root[asset], *steps[asset], *([] if pushed is None else [pushed]))
            key = (model.market, float(spots[asset]), noise.key, own.start, *(each.tobytes() for each in arrays))
            with _KEEPING:
                paths = _kept_paths.get(key)
            if paths is None:
                shocks = self.shocks(asset, noise, pushed)[None]
                normals = np.concatenate([shocks, noise.normals[own]]) if model.factors > 1 else shocks
                paths = model.paths(float(spots[asset]), steps[asset], normals)
                with _KEEPING:
                    _kept_paths[key] = paths
            found.append(paths)
        return found

    def shocks(self, asset: int, noise: Noise, push: Floats | None = None) -> Singles:
        assets = len(self.markets)
        shocks = _correlated(self._root[asset], noise) if assets > 1 else noise.normals[0]
        return shocks if push is None else shocks + push.astype(np.float32)[:, None]

    @functools.cached_property
    def _root(self) -> Singles:
        """A square root that moves smoothly with the correlations, turned so that its first normal moves them all."""
        sizes, axes = np.linalg.eigh(self.correlations)
        mirror = np.full(len(sizes), len(sizes) ** -0.5)
        mirror[0] += 1
        turn = 2 * np.outer(mirror, mirror) / (mirror @ mirror) - np.eye(len(sizes))
        return ((axes * np.sqrt(sizes.clip(0)) @ axes.T) @ turn).astype(np.float32)
