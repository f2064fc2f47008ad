"""One trade's price and its slopes, from each independent copy of the draws. Every bump gets the same draws."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from barrierdesk.arrays import Floats
from barrierdesk.contracts.state import State
from barrierdesk.dates import FIXINGS_A_YEAR, SAME_TIME
from barrierdesk.methods.simulation.choices import Choices
from barrierdesk.methods.simulation.draws import COPIES, Draws
from barrierdesk.methods.simulation.timeline import Timeline
from barrierdesk.methods.simulation.walk import Smooths, Walk, is_quick, smoothable
from barrierdesk.models.basket import Basket
from barrierdesk.threads import in_threads

Result = TypeVar("Result")

_WORK = 6e6  # paths times steps times factors, for a price
_FEWEST_PATHS, _MOST_PATHS = 2**16, 2**17
_FEWEST_ON_A_BASKET = 2**15  # which gives a three-year worst-of a standard error of about 2 bp
_FEW_ASSETS = 6  # in a larger basket, assets that are exactly alike share one bump
_SLOWER_STEP_BY_STEP = 4
_BLOCK_PATHS = 2**14
_MOST_DRAWS = 2**22  # in a block, which bounds the memory
_MOST_WORK = 2**26
_SPOT_BUMP = 0.3  # standard deviations to the next date. A smaller one drowns in the noise of digital payments
_WIDER_FOR_GAMMA = 1.5  # times that, at most, when every spot moves. A value bends less where the trade can go on...
_OF_THE_LIFE = 0.2  # ...so this many standard deviations to expiry are allowed
_SMOOTHING_MOVES = (0.004, 3.0)  # a price by this share of its payoff's deviation, and so many standard errors, at most
_MOST_BEND = 0.3  # in the local variance across a bump, as a share of it
_CLOSE = 0.2  # 1 less a correlation
_LEAST_SHARE = 0.3  # of a bump, that either of those leaves
_TINY = 1e-300
_OF_THE_WAIT = (0.5, 0.04)  # for the next date, and for the next whose outcome is in doubt: theta's bump, at most
_LEAST_DEVIATION = 0.002
_SOON = 1 / 12  # years
_LIKELY_REACH = 2.5  # standard deviations
_PUSH = (0.15, 0.6)  # standard deviations over the holding period, at least and at most
_PATHS_FOR_CHOICES = 2**16
_SEED_FOR_CHOICES = 1009  # added to the price's, so that the rules are fitted on other paths
_BESIDE_A_BARRIER = 4  # times the paths, where the bump in spot must be small


class Simulation:
    """Results are [copy, 1]. The number of paths depends on the contract alone, so a ladder has no step in it."""

    vol_bump: ClassVar[float] = 0.01
    rate_bump: ClassVar[float] = 0.005

    def __init__(
        self,
        trade: State,
        basket: Basket,
        *,
        also: Sequence[float] = (),
        effort: int = 1,
        seed: int = 0,
        paths: int = _BLOCK_PATHS,
    ) -> None:
        """`trade` has plain numbers. The paths stop at `also` too. `effort` multiplies the blocks of `paths`."""
        self.trade, self.basket = trade, basket
        self.line = line = Timeline.of(trade, basket, also)
        size = (len(line.times) - 1) * basket.factors
        paths = _power_of_two(min(paths, max(_MOST_DRAWS / size, COPIES)))
        slowness = 1 if is_quick(trade.contract) else _SLOWER_STEP_BY_STEP
        is_a_plain_basket = len(trade.spots) > 1 and slowness == 1 and not trade.contract.has_choices
        fewest = _FEWEST_ON_A_BASKET if is_a_plain_basket else _FEWEST_PATHS
        in_all = min(np.clip(_WORK / size / slowness, fewest, _MOST_PATHS), max(_MOST_WORK / size, _FEWEST_PATHS / 16))
        self.blocks = effort * max(_power_of_two(in_all) // paths, 1)
        self.effort, self._paths = effort, paths
        self._draws = functools.partial(
            Draws, _years(line), line.stops.tobytes(), basket.factors, paths=paths, seed=seed
        )
        self._today: dict[tuple[int, int, bool], Floats] = {}
        self._may_smooth: bool | None = None
        self._choices = None
        if trade.contract.has_choices:
            blocks = range(min(self.blocks, effort * max(_PATHS_FOR_CHOICES // paths, 1)))
            self._choices = Choices.fitted(self._walk(trade, basket, n, seed=seed + _SEED_FOR_CHOICES) for n in blocks)

    def walks(self, blocks: int) -> Iterator[Walk]:
        return (self._walk(self.trade, self.basket, block) for block in range(blocks))

    @property
    def price(self) -> Floats:
        return self._means(self.trade, self.basket, self.blocks, is_smooth=False)

    def change(self, moved: Callable[[Basket, float], Basket], size: float, *, one_way: bool = False) -> Floats:
        """The slope of the price along a move of the market. With `one_way`, the opposite move is not made."""
        blocks = self._for_slopes
        sides = (moved(self.basket, size), self.basket if one_way else moved(self.basket, -size))
        up, down = in_threads(lambda basket: self._means(self.trade, basket, blocks), sides)
        return (up - down) / (size if one_way else 2 * size)

    def decay(self, basket: Basket, later: State, rolled: Basket) -> Floats:
        """The change in value when the trade and its markets are taken to a later time.

        The bridge is built again from the same normals, so the paths barely move on the later dates.
        """
        blocks = self._for_spot if self._spot_bumps[1] else self._for_slopes
        today, aged = self._means(self.trade, basket, blocks), copy.copy(self)
        aged.line = self.line.later(float(later.t), fixings_stay=self._spot_bumps[1])
        aged._draws = functools.partial(self._draws, squeezed=_years(aged.line))
        return aged._means(later, rolled, blocks) - today

    def spot_slopes(self) -> tuple[Floats, Floats, Floats]:
        """Each asset's delta and gamma, on a last axis, and gamma when every spot moves by the same amount."""
        bumps, blocks = self._spot_bumps[0], self._for_spot
        here = self._means(self.trade, self.basket, blocks)

        def slopes(move: Floats) -> tuple[Floats, Floats]:
            up, down = in_threads(lambda side: self._at(self.trade.spots + side * move, blocks), (1, -1))
            return (up - down) / (2 * move.max()), (up - 2 * here + down) / move.max() ** 2

        together = self._bump_for_all
        deltas, gammas = np.moveaxis(
            np.array(self.by_asset(lambda asset: slopes(np.diag(bumps * self._closeness)[asset]))), 0, -1
        )
        if len(bumps) == 1 and together == bumps[0]:
            return deltas, gammas, gammas[..., 0]
        delta, gamma = slopes(np.full(len(bumps), together))
        if self._closeness < 1:  # a bump then takes one asset past the others, and their deltas add up to too much
            shares = np.abs(deltas).mean(0) + _TINY
            deltas = deltas + (delta - deltas.sum(-1))[..., None] * shares / shares.sum()
        return deltas, gammas, gamma

    def hedge(self, holding: float) -> Floats:
        """The regression of the value on the assets' gains over the holding period, with the local vols held.

        By Girsanov's theorem that is the price's slope in an extra drift over the period, which is far less noisy.
        """
        trade, basket = self.trade, self.basket
        held = Simulation(trade, basket, also=[trade.t + holding], effort=self.effort)
        steps = held.line.steps(trade, basket)
        end = int(np.searchsorted(steps[0].times, holding - 2 * SAME_TIME))
        deviations = basket.deviations(holding).clip(_LEAST_DEVIATION / 10)
        sizes = (self._spot_bumps[0] / trade.spots / deviations / 2).clip(*_PUSH)
        pushes = np.zeros((len(steps), len(steps[0].drops)))
        for push, own, size in zip(pushes, steps, sizes, strict=True):
            push[:end] = size * np.sqrt(np.diff(own.clock[: end + 1]) / own.clock[end])

        def units(asset: int) -> Floats:
            gain = cost = np.zeros(COPIES)
            push = pushes * (np.arange(len(steps)) == asset)[:, None]
            for side, block in ((side, block) for side in (1, -1) for block in range(held._for_spot)):
                walk = held._walk(trade, basket, block, side * push)
                walk.smooths = held._smooths
                gain = gain + side * walk.payoffs().reshape(COPIES, -1).mean(-1)
                end_price = walk.paths[asset].spots[end].mean(dtype=float) / trade.contract.price_per_point[asset]
                cost = cost + side * end_price / self._growths(holding)[asset]
            return gain / cost

        return np.transpose(self.by_asset(units))[:, None]

    def by_asset(self, work: Callable[[int], Result]) -> list[Result]:
        """For each asset. In a large basket, one that could change places with an earlier one takes its result."""
        contract, basket = self.trade.contract, self.basket
        terms = list(zip(basket.markets, self.trade.spots, contract.weights, contract.price_per_point, strict=True))
        is_plain = len(terms) > _FEW_ASSETS and not basket.has_own_paths and not basket.payer.is_quanto

        def is_alike(first: int, second: int) -> bool:
            rows = np.delete(basket.correlations[[first, second]], [first, second], axis=1)
            is_named = not contract.names.isdisjoint([contract.spot_names[first], contract.spot_names[second]])
            return terms[first] == terms[second] and not is_named and np.array_equal(*rows)

        assets = range(len(terms))
        twins = [next((other for other in range(own * is_plain) if is_alike(other, own)), own) for own in assets]
        firsts = sorted(set(twins))
        found = dict(zip(firsts, in_threads(work, firsts), strict=True))
        return [found[twin] for twin in twins]

    @property
    def time_bump(self) -> float:
        """In years. A daily fixing counts as a date only if its barrier is near."""
        line, (bumps, is_beside_a_barrier) = self.line, self._spot_bumps
        years = line.times - line.times[0]
        dates = np.flatnonzero((line.stops if is_beside_a_barrier else line.turns) & (years > 0)).tolist()
        in_doubt = (place for place in dates if self._is_in_doubt(place, bumps / self.trade.spots))
        return float(np.min(_OF_THE_WAIT * years[[dates[0], next(in_doubt, dates[-1])]]))

    @property
    def _for_spot(self) -> int:
        """Blocks. Gamma needs the most."""
        return (self.blocks // 4 or 1) * (_BESIDE_A_BARRIER if self._spot_bumps[1] else 1)

    @property
    def _for_slopes(self) -> float:
        """Blocks, or half of one."""
        return self.blocks // 4 or 0.5

    def _growths(self, years: float) -> Floats:
        return np.exp([model.market.carry.integral(years) for model in self.basket.models])

    def _walk(self, trade: State, basket: Basket, block: int, push: Floats | None = None, **draw: Any) -> Walk:
        draws = self._draws(block=block, **draw)
        paths = basket.paths(trade.spots * trade.contract.price_per_point, self.line.steps(trade, basket), draws, push)
        walk = Walk(trade, self.line, basket, paths, draws)
        walk.choose = self._choices
        return walk

    def _means(self, trade: State, basket: Basket, blocks: float, *, is_smooth: bool = True) -> Floats:
        smooths = self._smooths if is_smooth else {}
        paths = max(int(self._paths * min(blocks, 1)), COPIES)

        def of_block(block: int) -> Floats:
            is_today, key = trade is self.trade and basket is self.basket, (block, paths, bool(smooths))
            if is_today and key in self._today:
                return self._today[key]
            means = _by_copy(self._payoffs(trade, basket, block, paths, smooths))
            return self._today.setdefault(key, means) if is_today else means

        return np.mean(in_threads(of_block, range(math.ceil(blocks))), axis=0)

    def _payoffs(self, trade: State, basket: Basket, block: int, paths: int, smooths: Smooths) -> Floats:
        walk = self._walk(trade, basket, block, paths=paths)
        walk.smooths = smooths
        return walk.payoffs()

    @property
    def _smooths(self) -> Smooths:
        """None are used if they move the price. Two comparisons with one level, on one date, can make them."""
        smooths = smoothable(self.trade.contract, self.line)
        if smooths and self._may_smooth is None:
            payoffs = self._payoffs(self.trade, self.basket, 0, self._paths, smooths)
            smooth = self._today[0, self._paths, True] = _by_copy(payoffs)
            moved = smooth - self._means(self.trade, self.basket, 1, is_smooth=False)
            allowed = np.dot(_SMOOTHING_MOVES, [payoffs.std(), moved.std(ddof=1) / COPIES**0.5])
            self._may_smooth = bool(abs(moved.mean()) <= allowed)
        return smooths if self._may_smooth else {}

    def _at(self, spots: Floats, blocks: int) -> Floats:
        moved = self.basket.moved(spots * self.trade.contract.price_per_point)
        return self._means(replace(self.trade, spots=spots), moved, blocks)

    def _relative_bumps(self) -> Floats:
        """A date that comes soon asks for a small bump, but only if its outcome is in doubt."""
        line = self.line
        years = line.times - line.times[0]
        turns = np.flatnonzero(line.turns & (years > 0))
        soon = turns[:-1][years[turns[:-1]] < _SOON]
        least, bumps = (
            _SPOT_BUMP * self.basket.deviations(years[place]).clip(_LEAST_DEVIATION, 0.5)
            for place in (turns[0], turns[len(soon)])
        )
        while (bumps > least).any() and any(self._is_in_doubt(place, bumps) for place in soon.tolist()):
            bumps = bumps * 0.75
        bumps = np.maximum(bumps, least)
        return bumps * self._room_in_the_smiles(bumps)

    @property
    def _bump_for_all(self) -> float:
        """When every spot moves. It is wider than an asset's own, if nothing calls for a narrow one."""
        (bumps, is_beside_a_barrier), life = self._spot_bumps, self.line.times[-1] - self.line.times[0]
        spots, least = self.trade.spots, bumps.min()
        if is_beside_a_barrier or self._closeness < 1:
            return float(least)
        widest = min((_OF_THE_LIFE * spots * self.basket.deviations(life)).min(), _WIDER_FOR_GAMMA * least)
        return float(max(widest * self._room_in_the_smiles(widest / spots).min(), least))

    @property
    def _closeness(self) -> float:
        """The factor on an asset's own bump. It is under 1 if two assets move so alike that it would part them."""
        apart = 1 - self.basket.correlations[~np.eye(len(self.trade.spots), dtype=bool)].max(initial=0.0)
        return float(np.clip(np.sqrt(max(apart, 0.0) / _CLOSE), _LEAST_SHARE, 1.0))

    def _room_in_the_smiles(self, bumps: Floats) -> Floats:
        """The factor that keeps each bump within the bend of a held local vol. A peg's is sharp at spot."""
        factors = np.ones(len(bumps))
        spots = self.trade.spots * self.trade.contract.price_per_point
        for asset, model in enumerate(self.basket.models):
            if model.factors == 1 and model.variance.has_smile and not model.market.smile_moves:
                table, moneyness = model.variance, np.log(spots[asset]) - model.log_forwards(np.zeros(1))[0]
                years = np.interp(bumps[asset] ** 2, table.at_the_money, table.times)  # in which spot moves as far
                below, here, above = table.total(years, moneyness + bumps[asset] * np.array([-1, 0, 1]))
                factors[asset] = _MOST_BEND / max(abs((below + above) / (2 * here) - 1), _MOST_BEND)
        return factors.clip(_LEAST_SHARE)

    def _is_in_doubt(self, place: int, bumps: Floats) -> bool:
        """Whether what happens at that time differs between any two spots that a bumped path is likely to reach."""
        trade, time = self.trade, self.line.times[place]
        reach = bumps + _LIKELY_REACH * self.basket.deviations(time - trade.t)
        spots = trade.spots * np.exp(np.outer(np.linspace(-1, 1, 5), reach))
        there = replace(trade, t=time, spots=spots)
        return any(event.chooser or np.ptp(there.triggers(event)) for event in self.line.due.get(place, ()))

    @functools.cached_property
    def _spot_bumps(self) -> tuple[Floats, bool]:
        """They stop short of a barrier that is being watched, or at half a day's move beside one on daily fixings.

        With them comes whether a barrier is that near.
        """
        trade = self.trade
        own = trade.spots * self._relative_bumps()
        usual = bumps = np.maximum(own / 2, own.min())  # assets of much the same size share a bump, and so their paths
        events = trade.contract.events
        continuous = [event for event in events if trade.is_watched(event) and trade.armed(event)]
        watched = [event.barrier for event in (*continuous, *(events[n] for n in self.line.bridged)) if event.barrier]
        for _ in range(12):
            ends = [replace(trade, spots=trade.spots + side * 2 * bumps) for side in (1, -1)]
            if all(end.clearance(barrier) > 0 for end in ends for barrier in watched):
                break
            bumps = bumps / 2
        if not continuous:
            half_a_day = (trade.spots * self.basket.deviations(1 / FIXINGS_A_YEAR["daily"])).min() / 2
            bumps = np.maximum(bumps, np.minimum(half_a_day, usual))
        return bumps, bool(bumps[0] < usual[0] / 2)


def _years(line: Timeline) -> bytes:
    return (line.times - line.times[0]).round(12).tobytes()


def _by_copy(payoffs: Floats) -> Floats:
    return payoffs.reshape(COPIES, -1).mean(-1, keepdims=True)


def _power_of_two(at_most: float) -> int:
    return 2 ** int(np.log2(at_most))
