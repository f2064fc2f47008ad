"""Prices of the examples by methods that know nothing of product files: quadrature, closed forms, QuantLib, plain
Monte Carlo and published values. CHECKS gives each example's method, and a function that yields (terms, price)."""

from functools import partial
from itertools import pairwise

import numpy as np
import QuantLib as ql
from scipy.special import ndtr
from scipy.stats import norm, qmc

import barrierdesk as bd

closed_form = partial(bd.price, engine="reference")
TODAY, DAYS = ql.Date(1, 1, 2026), ql.Actual360()


def nodes(low, high, count=200):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


def call_barred_in_two_periods(spot, vol, rate, dividend, wait, first, second):
    """An up-and-out call struck at 100, under `first` for `wait` years and then under `second` for half a year."""
    deviation, room = vol * wait**0.5, np.log(first / spot)
    move, weights = nodes(-8 * deviation, min(np.log(min(first, second) / spot), 8 * deviation))
    z = (move - (rate - dividend - vol**2 / 2) * wait) / deviation
    density = (
        np.exp(-(z**2) / 2) / (deviation * (2 * np.pi) ** 0.5) * -np.expm1(-2 * room * (room - move) / deviation**2)
    )
    terms = {"strike": 100, "barrier": second, "expiry": 0.5, "vol": vol, "rate": rate, "dividend": dividend}
    return np.exp(-rate * wait) * (weights * density) @ closed_form("up-out-call", spot=spot * np.exp(move), **terms)


def step_call(count=60):
    rng = np.random.default_rng(1)
    for elapsed in np.maximum(rng.uniform(-0.3, 1, count), 0):
        spot, vol = rng.uniform(80, 119 if elapsed < 0.5 else 130), rng.uniform(0.15, 0.35)
        if elapsed < 0.5:
            price = call_barred_in_two_periods(spot, vol, 0.04, 0.01, 0.5 - elapsed, 120, 130)
        else:
            terms = {"strike": 100, "barrier": 130, "expiry": 1 - elapsed, "rate": 0.04, "dividend": 0.01}
            price = closed_form("up-out-call", spot=spot, vol=vol, **terms)
        yield {"spot": spot, "vol": vol, "elapsed": elapsed}, price


def window():
    for spot, vol in [(88, 0.3), (100, 0.25), (112, 0.18), (124, 0.33)]:
        yield {"spot": spot, "vol": vol}, call_barred_in_two_periods(spot, vol, 0.05, 0.02, 0.5, 1e9, 120)


def first_passage(distance, drift, vol):
    """Times within a year, and the weights of a first fall of `distance` in logs at each."""
    t, weights = nodes(0, 1)
    return t, weights * distance / (vol * np.sqrt(2 * np.pi * t**3)) * np.exp(
        -((distance + drift * t) ** 2) / (2 * vol**2 * t)
    )


def moving_barrier():
    """Spot over exp(0.08 t) meets a flat barrier, and pays a dividend of 8%."""
    for spot, vol in [(87, 0.2), (95, 0.28), (105, 0.16), (118, 0.25)]:
        terms = {"strike": 100 * np.exp(-0.08), "barrier": 85, "expiry": 1, "rate": 0.04, "dividend": 0.08}
        t, weights = first_passage(np.log(spot / 85), 0.04 - 0.08 - vol**2 / 2, vol)
        rebate = weights @ (np.exp(-0.04 * t) * (2 * (1 - t) + 0.05 * (100 - 85 * np.exp(0.08 * t))))
        yield (
            {"spot": spot, "vol": vol},
            np.exp(0.08) * closed_form("down-out-call", spot=spot, vol=vol, **terms) + rebate,
        )


def in_then_out():
    for spot, vol in [(92, 0.2), (97, 0.3), (104, 0.16), (113, 0.34)]:
        t, weights = first_passage(np.log(spot / 90), 0.04 - vol**2 / 2, vol)
        then = closed_form("up-out-call", spot=90, strike=95, barrier=125, expiry=1 - t, vol=vol, rate=0.04)
        yield {"spot": spot, "vol": vol}, weights @ (np.exp(-0.04 * t) * then)


def switch():
    for spot, vol in [(87, 0.2), (95, 0.33), (105, 0.16), (118, 0.25)]:
        terms = {"spot": spot, "strike": 100, "barrier": 85, "expiry": 1, "vol": vol, "rate": 0.04}
        yield {"spot": spot, "vol": vol}, closed_form("down-out-call", **terms) + closed_form("down-in-put", **terms)


def geometric(assets):
    rng = np.random.default_rng(assets)
    for _ in range(20):
        centre, vol = rng.uniform(90, 110), rng.uniform(0.2, 0.35)
        spots, variance = centre + rng.uniform(-5, 5, assets), vol**2 * (0.4 + 0.6 / assets)
        one = {"spot": np.exp(np.log(spots).mean()), "vol": variance**0.5, "dividend": 0.01 + (vol**2 - variance) / 2}
        terms = {f"spot_{asset + 1}": spot for asset, spot in enumerate(spots)}
        yield {**terms, "vol": vol}, closed_form("up-out-call", strike=100, barrier=130, expiry=1, rate=0.04, **one)


def date(years):
    return TODAY + round(360 * years)


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def quote(value):
    return ql.QuoteHandle(ql.SimpleQuote(value))


def process(spot, vol, rate, dividend=0.0, *local_vol):
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS))
    return ql.GeneralizedBlackScholesProcess(quote(spot), flat(dividend), flat(rate), vols, *local_vol)


def value(option, engine):
    ql.Settings.instance().evaluationDate = TODAY
    option.setPricingEngine(engine)
    return option.NPV()


def on_grid(kind, barrier, right, engine_with, strike=100):
    """QuantLib's barrier grids are of first order in time where the payoff jumps, so two are extrapolated."""
    option = ql.BarrierOption(kind, barrier, 0, ql.PlainVanillaPayoff(right, strike), ql.EuropeanExercise(date(1)))
    return 2 * value(option, engine_with(2)) - value(option, engine_with(1))


def black_scholes_grid(market, *dividends, local_vol=False):
    scheme = ql.FdmSchemeDesc.Douglas()
    return lambda n: ql.FdBlackScholesBarrierEngine(market, *dividends, 360 * n, 300, 0, scheme, local_vol)


def term_structure():
    def curve(times, levels):
        integrals = np.cumsum([0, *(np.diff(times) * levels)])
        return ql.YieldTermStructureHandle(ql.DiscountCurve([*map(date, times)], [*np.exp(-integrals)], DAYS))

    times = np.array([0.25, 0.5, 2])
    vols = np.sqrt(np.cumsum(np.diff(times, prepend=0) * np.square([0.3, 0.22, 0.18])) / times)
    surface = ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(TODAY, [*map(date, times)], [*vols], DAYS))
    for spot, strike in [(85, 95), (100, 100), (120, 108)]:
        curves = curve([0, 0.25, 2], [0.03, 0.01]), curve([0, 0.5, 2], [0.02, 0.05])
        grid = black_scholes_grid(ql.BlackScholesMertonProcess(quote(spot), *curves, surface))
        yield {"spot": spot, "strike": strike}, on_grid(ql.Barrier.UpOut, 130, ql.Option.Call, grid, strike)


def cash_dividends():
    for spot, vol in [(88, 0.2), (100, 0.3), (115, 0.17)]:
        dividends = ql.DividendVector([date(0.25), date(0.75)], [2.0, 2.0])
        grid = black_scholes_grid(process(spot, vol, 0.04), dividends)
        yield {"spot": spot, "vol": vol}, on_grid(ql.Barrier.DownOut, 85, ql.Option.Call, grid)


def local_vol():
    spots, rows = np.geomspace(20, 500, 400), [[0.36, 0.28, 0.22, 0.19, 0.18], [0.32, 0.26, 0.22, 0.20, 0.19]]
    early, late = (np.interp(np.log(spots), np.log([60, 80, 100, 120, 150]), row) for row in rows)
    vols = ql.Matrix(np.transpose([early, early, late, late]).tolist())
    surface = ql.FixedLocalVolSurface(TODAY, [0.001, 0.4999, 0.5001, 2.0], spots.tolist(), vols, DAYS)
    for spot in (80, 100, 115):
        grid = black_scholes_grid(
            process(spot, 0.25, 0.03, 0.0, ql.LocalVolTermStructureHandle(surface)), local_vol=True
        )
        yield {"spot": spot}, on_grid(ql.Barrier.DownOut, 75, ql.Option.Put, grid)


def heston_put():
    for spot, v0 in [(82, 0.03), (100, 0.04), (112, 0.07)]:
        model = ql.HestonModel(ql.HestonProcess(flat(0.03), flat(0.0), quote(spot), v0, 2.0, 0.04, 0.4, -0.6))

        def grid(n, model=model):
            return ql.FdHestonBarrierEngine(model, 100 * n, 100, 40)

        yield {"spot": spot, "v0": v0}, on_grid(ql.Barrier.DownOut, 75, ql.Option.Put, grid)


def two_asset():
    """Asset 1 is lognormal given asset 2's end, so one integral over that end remains."""
    for first, second, rho in [(100, 50, 0.6), (90, 44, -0.4), (112, 56, 0.1)]:
        room, drift = np.log(second / 42), 0.05 - 0.01 - 0.2**2 / 2
        z, weights = nodes((-room - drift) / 0.2, 8)
        alive = np.exp(-(z**2) / 2) / (2 * np.pi) ** 0.5 * -np.expm1(-2 * room * (room + drift + 0.2 * z) / 0.2**2)
        forwards = first * np.exp(0.05 - 0.02 + 0.3 * rho * z - (0.3 * rho) ** 2 / 2)
        calls = [ql.blackFormula(ql.Option.Call, 100, each, 0.3 * (1 - rho**2) ** 0.5) for each in forwards]
        yield {"spot_1": first, "spot_2": second, "correlation": rho}, np.exp(-0.05) * (weights * alive) @ calls


def lognormal_paths(vol, times, assets=1, correlation=0.0):
    """Shape (dates, paths, assets), from 100 at a rate of 3%, on 2^17 Sobol points."""
    normals = norm.ppf(qmc.Sobol(len(times) * assets, rng=0).random_base2(17) + 2.0**-31).T.reshape(
        len(times), assets, -1
    )
    sizes, axes = np.linalg.eigh(np.minimum.outer(times, times))
    motion = np.einsum("tk,kap->tpa", (axes * sizes**0.5)[:, ::-1], normals, optimize=True)
    motion = motion @ np.linalg.cholesky(np.where(np.eye(assets), 1, correlation)).T
    return 100 * np.exp((0.03 - vol**2 / 2) * np.reshape(times, (-1, 1, 1)) + vol * motion)


def fixing_dates():
    paths = lognormal_paths(0.25, [0.1, 0.25, 0.5, 0.75, 1])[..., 0]
    paid = np.where(paths.min(0) <= 80, np.maximum(103 - paths[-1], 0), 1)
    yield {"spot": 100, "vol": 0.25, "strike": 103}, np.exp(-0.03) * paid.mean()


def average():
    counts = np.arange(1, 13)
    paths = lognormal_paths(0.2, counts / 12)[..., 0]
    alive = (paths.cumsum(0) / counts[:, None]).max(0) < 105
    yield {"spot": 100, "vol": 0.2}, np.exp(-0.03) * np.mean(alive * np.maximum(100 - paths[-1], 0))


def realised_variance():
    paths = lognormal_paths(0.23, np.arange(1, 27) / 52)[..., 0]
    alive = sum(np.log(after / before) ** 2 for before, after in pairwise([100, *paths])) < 0.25**2 * 0.5
    yield {"spot": 100, "vol": 0.23}, np.exp(-0.015) * np.mean(alive * np.maximum(paths[-1] - 100, 0))


def best_and_worst():
    paths = lognormal_paths(0.25, [0.25, 0.5, 0.75, 1], 3, 0.5)
    paid = (paths.min((0, 2)) > 80) * np.maximum(paths[-1].max(-1) - 105, 0)
    yield {"spot": 100, "correlation": 0.5}, np.exp(-0.03) * paid.mean()


def funding_100_bounds(paths=4000, steps=40):
    """A lower and an upper estimate of the 100-asset price, and their standard error.

    The price is the most that the payoff is worth over all ways of switching the rate between 4% and 6%. Any such way
    is worth the price at 6%, plus 2% of the cash that the 6% hedge holds while the rate is 4%, and that cash has a
    closed form. Lending whenever it is positive gives a lower bound. Earning on it without giving up the higher drift,
    which makes it larger, gives the upper one.
    """

    def best_above(strike, logs, left):
        return 1 - ndtr((np.log(strike) - logs - (0.06 - 0.02) * left) / (0.2 * left**0.5)).prod(-1)

    def calls(low, high):
        strikes, weights = nodes(low, high)
        return weights @ best_above(strikes[:, None], np.full(100, np.log(100)), 0.5)

    dt, earned = 0.5 / steps, np.zeros((2, paths))
    for bound, lends in zip(earned, (True, False), strict=True):
        rng, logs = np.random.default_rng(0), np.full((paths, 100), np.log(100))
        rate, discount = np.full(paths, 0.06), np.ones(paths)
        for step in range(steps):  # to the middle of each
            span, left = dt if step else dt / 2, 0.5 - (step + 0.5) * dt
            logs += (rate[:, None] - 0.02) * span + 0.2 * span**0.5 * rng.normal(size=logs.shape)
            discount *= np.exp(-(rate if lends else 0.04) * span)
            cash = np.exp(-0.06 * left) * (300 * best_above(150, logs, left) - 120 * best_above(120, logs, left))
            bound += 0.02 * discount * cash.clip(0) * dt
            rate = np.where(lends & (cash > 0), 0.04, 0.06)
    at_6_percent = np.exp(-0.03) * (calls(120, 150) - calls(150, 300))
    return *(at_6_percent + earned.mean(-1)), earned.std(-1).max() / paths**0.5


def at_100(price):
    return lambda: [({"spot": 100}, price)]


CHECKS = {
    "step-call": ("quadrature", step_call),
    "window": ("quadrature", window),
    "moving-barrier": ("closed form and quadrature", moving_barrier),
    "fixing-dates": ("plain simulation", fixing_dates),
    "in-then-out": ("quadrature over the first hit", in_then_out),
    "switch": ("parity: a knock-out plus a knock-in", switch),
    "geometric-10": ("reduction to one asset", partial(geometric, 10)),
    "geometric-50": ("reduction to one asset", partial(geometric, 50)),
    "two-asset": ("quadrature", two_asset),
    "best-and-worst": ("plain simulation", best_and_worst),
    "average": ("plain simulation", average),
    "realised-variance": ("plain simulation", realised_variance),
    "term-structure": ("QuantLib's grid", term_structure),
    "cash-dividends": ("QuantLib's grid", cash_dividends),
    "local-vol": ("QuantLib's grid", local_vol),
    "heston-put": ("QuantLib's grid", heston_put),
    "funding-seller": ("4.7287, from a separate grid", at_100(4.7287)),
    "funding-buyer": ("4.4046, from a separate grid", at_100(4.4046)),
    "funding-100": ("the middle of two bounds", lambda: [({"spot": 100}, np.mean(funding_100_bounds()[:2]))]),
}
