"""What must hold of the built-in networks on any trade, however well they were trained."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import barrierdesk as bd

COUNT = 400
ROUNDING = 2e-6  # of notional: the graphs work in float32
seeded = settings(max_examples=12, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)
sides, payoffs = st.sampled_from(["up", "down"]), st.sampled_from(["call", "put"])


def live_trades(seed, side):
    """Inside the ranges of `single`, from a hair's breadth off the barrier to far from it."""
    rng = np.random.default_rng(seed)
    vol, expiry = np.exp(rng.uniform(np.log([0.05, 2 / 365]), np.log([0.6, 4]), (COUNT, 2))).T
    deviation, rate = vol * np.sqrt(expiry), rng.uniform(-0.02, 0.12, COUNT)
    distance = np.minimum(deviation * 10 ** rng.uniform(-5, 1, COUNT), 0.9)
    return {
        "spot": 100.0,
        "strike": 100 * np.exp(np.clip(deviation * rng.uniform(-4, 4, COUNT), -0.9, 0.9)),
        "barrier": 100 * np.exp(distance if side == "up" else -distance),
        "expiry": expiry,
        "vol": vol,
        "rate": rate,
        "dividend": np.clip(rate + rng.uniform(-0.06, 0.06, COUNT), -0.02, 0.12),
        "fixings": rng.choice(np.array([None, None, 1, 2, 12, 1260, "daily", "weekly", "monthly"]), COUNT),
    }


def vanilla(payoff, spot, strike, expiry, vol, rate, dividend, **_):
    phi, deviation = (1 if payoff == "call" else -1), vol * np.sqrt(expiry)
    forward = spot * np.exp((rate - dividend) * expiry)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return phi * np.exp(-rate * expiry) * (forward * ndtr(phi * d1) - strike * ndtr(phi * (d1 - deviation)))


@seeded
@given(seeds, sides, payoffs)
def test_a_knock_out_lies_between_zero_and_the_vanilla(seed, side, payoff):
    trades = live_trades(seed, side)
    slack = ROUNDING * np.maximum(100, trades["strike"])
    for effect in ("out", "in"):
        prices = bd.price(f"{side}-{effect}-{payoff}", **trades, engine="network")
        assert (prices >= 0).all()
        assert (prices <= vanilla(payoff, **trades) + slack).all()


@seeded
@given(seeds, sides, payoffs)
def test_in_plus_out_is_the_vanilla(seed, side, payoff):
    trades = live_trades(seed, side)
    both = bd.price([[f"{side}-in-{payoff}"], [f"{side}-out-{payoff}"]], **trades, engine="network").sum(axis=0)
    assert (np.abs(both - vanilla(payoff, **trades)) <= ROUNDING * np.maximum(100, trades["strike"])).all()


@seeded
@given(seeds, sides, payoffs, st.sampled_from(["in", "out"]), st.floats(-6, 8))
def test_scaling_the_levels_scales_the_price(seed, side, payoff, effect, power):
    kind, scale = f"{side}-{effect}-{payoff}", 10.0**power
    trades = {**live_trades(seed, side), "rebate": 2.0, "engine": "network"}
    scaled = {**trades, **{name: scale * trades[name] for name in ("spot", "strike", "barrier", "rebate")}}
    assert bd.price(kind, **scaled) / scale == pytest.approx(bd.price(kind, **trades), abs=100 * ROUNDING)
    assert bd.hedge(kind, **scaled) == pytest.approx(bd.hedge(kind, **trades), rel=1e-3, abs=1e-4)


@seeded
@given(seeds, sides, payoffs)
def test_a_trade_has_one_price_alone_in_a_batch_and_with_its_greeks(seed, side, payoff):
    kind, trades = f"{side}-out-{payoff}", live_trades(seed, side)
    together = bd.price(kind, **trades)
    alone = [bd.price(kind, **{k: v[row] if np.ndim(v) else v for k, v in trades.items()}) for row in range(10)]
    assert alone == pytest.approx(together[:10], abs=100 * ROUNDING)
    assert bd.greeks(kind, **trades).price == pytest.approx(together, abs=100 * ROUNDING)
