"""Sweeps hard markets with trades near barriers and fixings, and compares the default with converged values.

    python benchmarks/defaults.py [--trades N] [--sticky RULE] [MARKET_FILE ...]

The converged value is the same grid's, with every fixing exact and refined as far as it goes. The tests check
that grid against the formulas, the simulation and QuantLib. Each error is a share of its limit, so under 1 passes.
"""

import argparse
import contextlib
import warnings
from unittest import mock

import numpy as np

import barrierdesk as bd
from barrierdesk.engine import evaluate
from barrierdesk.families import by_contract
from barrierdesk.market.generated import generated_market
from barrierdesk.methods.grid import parts, softening
from barrierdesk.methods.grid.stepper import Stepper

KINDS = np.array([
    "up-out-call", "down-out-put", "down-in-put", "up-in-call", "down-out-call", "up-out-put",
    "down-one-touch", "up-no-touch", "double-no-touch", "double-out-call",
])  # fmt: skip
GREEKS = ("delta", "gamma", "vega", "theta", "rho", "hedge")
DAYS_APART = {"continuous": 0, "daily": 1, "weekly": 5}
CONVERGED_LEVEL = {"continuous": 16, "daily": 8, "weekly": 16}
OF_A_PRICE, OF_A_GREEK = 0.02, 0.05
FLOOR_OF_AN_OPTION, FLOOR_OF_CASH = 0.1e-4, 1e-4
USUAL_SHARE = 0.25
"""A Greek's usual size is this share of that of an option at the money, or of a touch of like size."""
EXPIRIES = np.array([2, 7, 14, 30, 61, 91, 182, 365, 730]) / 365
DEVIATIONS = np.linspace(-2, 2, 9)


def quoted(name, total_variance, smile, **rates):
    """`smile` gives each vol over that at the money, from the standard deviations to its strike."""
    deviation = np.sqrt(total_variance(EXPIRIES))[:, None]
    forwards = 100 * np.exp((rates["rate"] - rates["dividend"]) * EXPIRIES)[:, None]
    strikes, vols = (
        forwards * np.exp(deviation * DEVIATIONS),
        deviation / np.sqrt(EXPIRIES)[:, None] * smile(DEVIATIONS),
    )
    columns = {"expiry": EXPIRIES.repeat(len(DEVIATIONS)), "strike": strikes.ravel(), "vol": vols.ravel()}
    return bd.Market(name=name, spot=100, vols={key: each.tolist() for key, each in columns.items()}, **rates)


def hard_markets():
    def with_an_event(years):
        return 0.09**2 * years + 0.045**2 * (years > 10 / 365)

    yield quoted("event", with_an_event, lambda z: 1 + 0.01 * z * z, rate=0.03, dividend=0.01)
    yield quoted("peg", lambda t: 0.018**2 * t, lambda z: np.sqrt(1 + 0.12 * z + 0.2 * z * z), rate=0.05, dividend=0.03)
    yield quoted(
        "skew", lambda t: 0.22**2 * t, lambda z: np.sqrt(1 - 0.36 * z + 0.05 * z * z), rate=0.04, dividend=0.02
    )
    yield generated_market(np.random.default_rng(3), "rippled")


def trades_on(market, count, watching, seed=0):
    """From eight days to a year. A quarter of the barriers are within 0.3 standard deviations of spot."""
    random = np.random.default_rng(seed)
    kinds = random.choice(KINDS, count)
    days = np.exp(random.uniform(np.log(8), np.log(252), count)).round()
    expiry = days / 252
    deviation = market.implied_vol(expiry, market.forward(expiry)) * np.sqrt(expiry)
    near, far = random.uniform(0.02, 0.3, (2, count)), random.uniform(0.3, 2, (2, count))
    away = np.where(random.random((2, count)) < 0.25, near, far)
    lower, upper = market.spot * np.exp([[-1], [1]] * away * deviation)
    double, touch = np.char.startswith(kinds, "double"), np.char.endswith(kinds, "touch")
    return {
        "kind": kinds,
        "market": market,
        "expiry": expiry,
        "strike": np.where(touch, np.nan, market.spot * np.exp(deviation * random.uniform(-0.7, 0.7, count))),
        "barrier": np.where(double, np.nan, np.where(np.char.startswith(kinds, "up"), upper, lower)),
        "lower": np.where(double, lower, np.nan),
        "upper": np.where(double, upper, np.nan),
        "fixings": np.ceil(days / DAYS_APART[watching]) if DAYS_APART[watching] else 0 * days,
    }, deviation


@contextlib.contextmanager
def converged(level):
    tolerances = dict.fromkeys(("OF_AN_OPTION", "OF_CASH", "OF_CASH_ON_MANY_FIXINGS"), 1e-13)
    with (
        mock.patch.multiple(by_contract, **tolerances),
        mock.patch.object(Stepper, "finest_level", level),
        mock.patch.object(softening, "FEWEST", np.inf),
        mock.patch.object(parts, "_MANY_FIXINGS", np.inf),  # so that the bumps take the finest grids too
    ):
        yield


def errors(market, count, watching):
    """Each result's error over its limit, and the options' errors in basis points."""
    trades, deviation = trades_on(market, count, watching)
    found = evaluate(trades, ("greeks", "hedge")).values
    with converged(CONVERGED_LEVEL[watching]):
        right = evaluate(trades, ("greeks", "hedge")).values
    spot, years, touch = market.spot, trades["expiry"], np.isnan(trades["strike"])
    size = USUAL_SHARE * np.where(touch, 1.0, 0.4 * spot * deviation)
    move = spot * deviation
    usual = {"delta": size / move, "gamma": size / move**2, "vega": size * np.sqrt(years) / deviation}
    usual |= {"theta": size / years / 2, "rho": size * years / deviation, "hedge": size / move}
    floor = np.where(touch, FLOOR_OF_CASH, FLOOR_OF_AN_OPTION * spot)
    limits = {"price": np.maximum(OF_A_PRICE * right["price"], floor)}
    limits |= {name: OF_A_GREEK * np.maximum(np.abs(right[name]), usual[name]) for name in GREEKS}
    shares = {name: np.abs(found[name] - right[name]) / limit for name, limit in limits.items()}
    return shares, 1e4 * np.abs(found["price"] - right["price"])[~touch] / spot


def greatest_step(market, watching):
    """In bp, where a fine ladder passes from one mesh to the next. A step is half of its third difference."""
    trade = {"kind": "down-out-put", "market": market, "strike": market.spot, "expiry": 0.25}
    deviation = float(market.implied_vol(0.25, market.spot)) * 0.5
    spots = market.spot * np.exp(deviation * np.linspace(-1.4, 1.4, 201 if market.sticky == "strike" else 2001))
    fixings = 63 // DAYS_APART[watching] if DAYS_APART[watching] else 0
    prices = bd.price(**trade, barrier=market.spot * np.exp(-1.5 * deviation), spot=spots, fixings=fixings)
    return 1e4 * np.abs(np.diff(prices, 3)).max() / 2 / market.spot


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("markets", nargs="*")
    parser.add_argument("--trades", type=int, default=40)
    parser.add_argument("--sticky", choices=("local", "strike", "moneyness"), default="local")
    given = parser.parse_args()
    warnings.simplefilter("ignore", bd.TradeWarning)
    names = ("price", *GREEKS)
    print("| Market | Watched | Options, RMS / worst bp | Step, bp |", " | ".join(names), "| Over the limit |")
    print("|---" * (len(names) + 5) + "|")
    for market in map(bd.Market.load, given.markets) if given.markets else hard_markets():
        market = market.under(sticky=given.sticky)
        for watching in DAYS_APART:
            shares, points = errors(market, given.trades, watching)
            over = np.any([~(each <= 1) for each in shares.values()], axis=0).sum()
            cells = [market.name, watching, f"{np.sqrt(np.mean(points**2)):.3f} / {points.max():.3f}"]
            cells += [f"{greatest_step(market, watching):.3f}", *(f"{shares[name].max():.2f}" for name in names), over]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
