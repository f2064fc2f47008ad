"""A simulation's Greeks, against the grid's on one asset."""

from unittest import mock

import numpy as np
import pytest
from scipy.special import owens_t
from scipy.stats import norm

import barrierdesk as bd
from barrierdesk.methods.simulation import estimates, smoothing
from barrierdesk.notes import TermSheet
from barrierdesk.valuation import greeks as valuation
from tests.product_files import barrier, note, product, reference, simulated

PHOENIX = {"coupon": "8%", "coupon_barrier": 70, "memory": True, "call_level": 100, "knock_in": 60}


def simulated_greeks(**state):
    sheet = TermSheet("2Y", **PHOENIX, vol=0.25, rate=0.03)
    trade = {"product": sheet.product(), **sheet.terms(), **state}
    with mock.patch.object(valuation, "has_grid", return_value=False):
        return trade, bd.greeks(**trade)


def test_smoothing_cuts_the_noise_and_adds_no_bias():
    trade, found = simulated_greeks(spot=95)
    right = bd.greeks(**trade)
    for name in ("delta", "gamma", "vega", "theta"):
        noise = 3 * getattr(found, f"{name}_standard_error")
        assert abs(getattr(found, name) - getattr(right, name)) < noise + 0.02 * abs(getattr(right, name)), name
    with mock.patch.object(estimates, "smoothable", return_value={}):
        sharp = simulated_greeks(spot=95)[1]
    assert found.price == sharp.price
    errors = [f"{name}_standard_error" for name in ("gamma", "vega", "theta", "rho")]
    assert np.mean([getattr(found, name) / getattr(sharp, name) for name in errors]) < 0.7


def test_theta_is_steady_on_the_eve_of_a_date_that_is_not_in_doubt():
    trade, found = simulated_greeks(spot=85, elapsed=0.246, touched_put=False)
    assert found.theta == pytest.approx(bd.greeks(**trade).theta, rel=0.05)


def test_two_comparisons_with_one_level_are_left_sharp():
    """Smoothed, the two would not make up a whole, and some paths would be paid neither."""
    dates = {"fixings": [0.5], "rebate": 100}
    table = note(barrier("up", "out", 100, **dates), barrier("down", "out", 100, **dates), amount=40)
    assert simulated(table, "greeks", spot=110)["vega"] == pytest.approx(
        reference(table, "greeks", spot=110)["vega"], abs=0.5
    )


def test_the_kernel_adds_no_variance():
    excess = np.linspace(-1, 1, 200_001)
    density = np.diff(smoothing.smoothed(1.0)[">"](excess, 0.0))
    middles = (excess[1:] + excess[:-1]) / 2
    assert [density @ middles**power for power in range(3)] == pytest.approx([1, 0, 0], abs=1e-8)


def worst_of_digital(correlation):
    market = {"assets": 2, "spot": [50, 150], "correlation": correlation}
    return product(payoff="100 * (worst >= 95)", market=market, contract={"expiry": 0.1})


@pytest.mark.parametrize("correlation", [0.5, 0.97])
def test_a_short_digitals_greeks_are_those_of_its_closed_form(correlation):
    def price(spot=100.0, years=0.1):
        d2 = (np.log(spot / 95) + (0.04 - 0.25**2 / 2) * years) / (0.25 * np.sqrt(years))
        both = norm.cdf(d2) - 2 * owens_t(d2, np.sqrt((1 - correlation) / (1 + correlation)))  # Owen (1956)
        return 100 * np.exp(-0.04 * years) * both

    found = reference(worst_of_digital(correlation), "greeks", spot=100)
    assert found["delta"] == pytest.approx((price(100.01) - price(99.99)) / 0.02, rel=0.03)
    assert found["theta"] == pytest.approx((price(years=0.1 - 1e-6) - price()) / 1e-6, rel=0.05)


def test_theta_stops_short_of_an_event_and_sees_no_weekend():
    vols = [["expiry", 100], [4 / 365, 0.1], [7 / 365, 0.6], [1, 0.15]]
    market = bd.Market(spot=100, vols=vols, rate=0.03, levels="strike")
    on_a_friday = bd.Market(
        spot=100, vols=[["expiry", 100], [0.5, 0.2], [1, 0.21]], rate=0.03, as_of="2026-12-04", levels="strike"
    )
    for each in (market, on_a_friday):
        sheet = TermSheet(1, coupon="8%", knock_in=90, markets=[each])
        trade = {"product": sheet.product(), **sheet.terms()}
        with mock.patch.object(valuation, "has_grid", return_value=False):
            found = bd.greeks(**trade)
        assert found.theta == pytest.approx(bd.greeks(**trade).theta, rel=0.05)
