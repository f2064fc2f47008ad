"""A small part of benchmarks/defaults.py: the default is right on hard markets, and the same in any call."""

import numpy as np
import pytest

import barrierdesk as bd
from barrierdesk.market import Curve
from benchmarks import defaults
from tests.product_files import barrier, product, reference, simulated

pytestmark = pytest.mark.filterwarnings("ignore::barrierdesk.TradeWarning")


@pytest.fixture(scope="module")
def markets():
    return {market.name: market for market in defaults.hard_markets()}


@pytest.mark.parametrize(("name", "watching"), [("event", "daily"), ("peg", "continuous"), ("skew", "weekly")])
def test_prices_and_greeks_are_within_their_limits(markets, name, watching):
    shares, _ = defaults.errors(markets[name], 8, watching)
    assert {result: share.max() for result, share in shares.items() if not share.max() < 1} == {}


@pytest.mark.parametrize("watching", defaults.DAYS_APART)
def test_a_ladder_has_no_step(markets, watching):
    assert defaults.greatest_step(markets["event"], watching) < 0.2


@pytest.mark.parametrize("watching", defaults.DAYS_APART)
def test_a_price_does_not_depend_on_the_rest_of_the_call(markets, watching):
    trades, _ = defaults.trades_on(markets["event"], 40, watching)
    together = bd.price(**trades)
    for row in (0, 17, 39):
        alone = {name: column[row] if isinstance(column, np.ndarray) else column for name, column in trades.items()}
        assert bd.price(**alone) == pytest.approx(together[row], abs=1e-9)


def test_a_jump_between_cells_of_two_sizes_leaves_no_error_of_first_order():
    trade = {"kind": "double-no-touch", "lower": 85, "upper": 118, "fixings": 1, "expiry": 0.7}
    on_the_grid = bd.price(**trade, market=bd.Market.from_local_vol(lambda time, level: 0.25, spot=100, rate=0.04))
    assert on_the_grid == pytest.approx(bd.price(**trade, spot=100, vol=0.25, rate=0.04), abs=0.05e-4)


@pytest.mark.parametrize(("name", "sticky"), [("peg", "moneyness"), ("skew", "strike")])
def test_gamma_is_right_where_the_smile_moves_with_spot(markets, name, sticky):
    shares, _ = defaults.errors(markets[name].under(sticky=sticky), 10, "daily")
    assert max(shares["delta"].max(), shares["gamma"].max()) < 1


@pytest.mark.parametrize("sticky", ["moneyness", "strike"])
def test_each_rung_of_a_ladder_is_priced_on_its_own_moved_market(markets, sticky):
    market, spots = markets["skew"].under(sticky=sticky), [88.0, 100.0, 107.0]
    trade = {"kind": "down-in-put", "strike": 100, "barrier": 80, "expiry": 0.5, "fixings": "daily"}
    ladder = bd.greeks(**trade, market=market, spot=spots)
    for place, spot in enumerate(spots):
        alone = bd.greeks(**trade, market=market.moved(spot))
        for name in ("price", "delta", "gamma", "vega"):
            assert getattr(ladder, name)[place] == pytest.approx(getattr(alone, name), rel=1e-6), name


@pytest.mark.parametrize(
    "dates", [{"expiry": 1.5}, {"as_of": "2026-11-06", "expiry": "2028-04-28", "calendar": "TARGET"}]
)
@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "up-out-call", "strike": 90, "barrier": 125, "rebate": 3},
        {"kind": "down-in-put", "strike": 105, "barrier": 97},
        {"kind": "down-one-touch", "barrier": 85, "cash": 20},
        {"kind": "double-out-put", "strike": 110, "lower": 75, "upper": 120},
    ],
    ids=lambda terms: terms["kind"],
)
def test_softened_fixings_give_the_price_of_the_quadrature_which_takes_each(terms, dates):
    trade, flat = terms | dates | {"fixings": "daily"}, {"spot": 100, "rate": 0.07}
    market = bd.Market.flat(100, 0.2, Curve(np.array([5.0, 10.0]), np.array([0.07, 0.06])), 0.0)  # which takes a grid
    assert bd.price(**trade, market=market) == pytest.approx(bd.price(**trade, **flat, vol=0.2), abs=0.2e-4 * 100)


def test_the_fixings_about_a_day_of_high_variance_stay_exact():
    times, vols = np.array([0, 100, 101]) / 252, np.array([0.1, 0.9, 0.1])
    trade = {"kind": "double-no-touch", "lower": 88, "upper": 113, "expiry": 1, "fixings": 252}
    market = bd.Market.flat(100, (times, vols), 0.02, 0.0)
    with defaults.converged(8):
        exact = bd.price(**trade, market=market)
    assert bd.price(**trade, market=market) == pytest.approx(exact, abs=1e-4)


def test_spot_can_pass_a_daily_barrier_on_its_way_to_a_continuous_one():
    table = product(barrier("up", "out", 114, rebate=10), barrier("up", "out", 110, fixings="daily"), payoff="0")
    with defaults.converged(4):
        exact = reference(table, spot=100)["price"]
    assert reference(table, spot=100)["price"] == pytest.approx(exact, rel=0.02)
    assert simulated(table, spot=100)["price"] == pytest.approx(exact, rel=0.15)


def test_vega_is_right_on_daily_fixings_under_a_strong_carry():
    trade = {"kind": "up-no-touch", "barrier": 130, "expiry": 0.75, "fixings": "daily", "insist": True}
    flat = {"spot": 100, "rate": 0.4, "dividend": 0.02}
    on_the_grid = bd.greeks(**trade, market=bd.Market.from_local_vol(lambda time, level: 0.02, **flat))
    assert on_the_grid.vega == pytest.approx(bd.greeks(**trade, **flat, vol=0.02).vega, rel=0.02)
