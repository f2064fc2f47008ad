"""Trades on a market: the grid against other pricers, the Greeks against differences, and the three dynamics."""

import csv

import numpy as np
import pytest

import barrierdesk as bd
from barrierdesk import Market, TradeError, TradeWarning
from barrierdesk.contracts.kinds import KINDS
from barrierdesk.families import by_contract
from barrierdesk.market import Curve
from barrierdesk.methods.grid import parts
from barrierdesk.models.heston import Heston
from barrierdesk.models.heston.fit import fitted_heston, heston_vols

GREEKS = ("delta", "gamma", "vega", "theta", "rho")
FLAT = {"spot": 100, "rate": 0.04, "dividend": 0.01}
BARRIER = {"kind": "up-out-call", "strike": 5000, "barrier": 5900, "expiry": 0.8, "rebate": 20}
HESTON = {"v0": 0.04, "kappa": 1.5, "long_var": 0.05, "vol_of_vol": 0.5, "correlation": -0.7}


def price(**terms):
    return bd.price(**terms, engine="reference")


def greeks(**terms):
    return bd.greeks(**terms, engine="reference")


def on_the_grid(vol, **keys):
    """A flat market that does not know it is flat, and so cannot take the formulas."""
    return Market.from_local_vol(lambda time, level: vol, **(FLAT | keys))


def every_kind(group):
    kinds = [kind for kind in KINDS if kind.family == group]
    terms = {"kind": [kind.name for kind in kinds], "expiry": 0.7}
    terms["strike"] = [103 if kind.phi else None for kind in kinds]
    terms["rebate"] = [0.4 if kind.phi else 0 for kind in kinds]
    terms["rebate_at"] = ["expiry" if number % 3 or kind.knock_in else "hit" for number, kind in enumerate(kinds)]
    if group.startswith("double"):
        return terms | {"lower": 85, "upper": 118}
    return terms | {"barrier": [100 + 12 * kind.side for kind in kinds]}


@pytest.mark.parametrize("fixings", [None, 1, 20, "0.02 0.3 0.31 0.55"])
@pytest.mark.parametrize("group", ["single", "double", "touch", "double-touch"])
def test_on_a_flat_surface_the_grid_gives_the_black_scholes_values(group, fixings):
    terms = every_kind(group) | {"fixings": fixings}
    found, expected = greeks(**terms, market=on_the_grid(0.25)), greeks(**terms, vol=0.25, **FLAT)
    notional = 1 if "touch" in group else 100
    np.testing.assert_allclose(found.price, expected.price, atol=0.2e-4 * notional)
    for name in GREEKS:
        size = np.abs(getattr(expected, name)).max()
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-3 * size, err_msg=name)
    markets = ({"market": on_the_grid(0.25)}, {"vol": 0.25, **FLAT})
    hedges = [bd.hedge(**terms, **market, engine="reference") for market in markets]
    np.testing.assert_allclose(*hedges, atol=1e-3 * np.abs(expected.delta).max())


def test_a_flat_market_takes_the_black_scholes_references_themselves():
    terms = every_kind("single")
    for vols in (0.25, [["", 80, 100, 120], [0.5, 0.25, 0.25, 0.25], [1, 0.25, 0.25, 0.25]]):
        np.testing.assert_allclose(price(**terms, market=Market(vols=vols, **FLAT)), price(**terms, vol=0.25, **FLAT))


def test_a_term_structure_of_vol_is_a_change_of_clock():
    market = Market(spot=100, rate=0, vols={"3M": 0.4, "6M": 0.3, "1Y": 0.25})
    terms = {"kind": ["down-out-put", "down-one-touch"], "strike": [100, None], "barrier": 75, "expiry": 1}
    gaps = price(**terms, market=market) - price(**terms, spot=100, rate=0, vol=0.25)
    assert np.abs(gaps / [100, 1]).max() < 0.2e-4


@pytest.mark.parametrize(("vol", "rate"), [(0.01, 0.1), (0.02, -0.15)])
def test_the_grid_holds_when_drift_outweighs_diffusion(vol, rate):
    forward = 100 * np.exp(2 * rate)
    side = "up" if rate > 0 else "down"
    terms = {"kind": f"{side}-one-touch", "barrier": [forward * 0.99, forward * 1.01], "expiry": 2, "insist": True}
    found = price(**terms, market=on_the_grid(vol, rate=rate, dividend=0))
    np.testing.assert_allclose(found, price(**terms, spot=100, vol=vol, rate=rate), atol=0.5e-4)


def test_a_price_that_does_not_settle_is_refused(index, monkeypatch):
    market = on_the_grid(0.001, rate=0.5, dividend=0)
    with pytest.raises(TradeError, match="forward moves by 1,118 standard deviations"):
        price(kind="up-no-touch", barrier=100 * np.exp(2.5), expiry=5, market=market, insist=True)
    with pytest.warns(TradeWarning, match="1 of 2 trades have no result"):
        assert price(kind="call", strike=90, expiry=[0.001, 5], market=market)[0] == pytest.approx(10.045, abs=1e-3)
    monkeypatch.setattr("barrierdesk.valuation.greeks._GIVE_UP", 1e-10)
    with pytest.raises(TradeError, match="does not settle"):
        price(**BARRIER, market=index)


def test_the_grid_agrees_with_quantlib_s_on_a_given_local_vol():
    pytest.importorskip("QuantLib")
    from benchmarks import markets

    trade = markets.QUANTLIB_TRADES[0]
    limit = 2 * markets.quantlib_price(trade, 400) - markets.quantlib_price(trade, 200)  # its error is of first order
    assert price(**trade, market=markets.skewed_market()) == pytest.approx(limit, abs=0.005)


@pytest.mark.filterwarnings("ignore::barrierdesk.TradeWarning")
@pytest.mark.parametrize("name", ["index", "currency"])
def test_trades_on_a_known_local_vol_are_priced_from_its_quotes(shared_folder, name):
    market = Market.load(shared_folder / "markets" / name)
    with (shared_folder / "markets" / name / "trades.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    expected = np.array([float(row["expected"]) for row in rows])
    cash = np.array([float(row["cash"] or "nan") for row in rows])
    found = price(**{term: [row[term] for row in rows] for term in rows[0] if "expected" not in term}, market=market)
    assert np.abs(found - expected)[np.isnan(cash)].max() < 10e-4 * market.spot
    assert np.nanmax(np.abs(found - expected) / cash) < 60e-4


def test_vanillas_agree_with_the_quotes_and_knock_ins_with_parity(index, monkeypatch):
    quotes = index.fit.quotes[::7]
    rates = {"rate": index.rates.zero_rate(quotes.expiries), "dividend": 0.02, "spot": 5000}
    terms = {"strike": quotes.strikes, "expiry": quotes.expiries}
    calls = price(kind="call", **terms, market=index)
    np.testing.assert_allclose(calls, price(kind="call", **terms, vol=quotes.vols, **rates), atol=0.15)

    def gaps():
        """A knock-in has a grid of its own, which keeps a cheap one right. So parity holds as the grids converge."""
        kinds = [["down-in-call"], ["down-out-call"], ["call"]]
        knocked_in, knocked_out, vanilla = price(kind=kinds, barrier=[[4500], [4500], [None]], **terms, market=index)
        return np.abs(knocked_in + knocked_out - vanilla)

    assert gaps().max() < by_contract.OF_AN_OPTION * 5000
    monkeypatch.setattr(by_contract, "OF_AN_OPTION", 1e-3 / 5000 / 10)
    assert gaps().max() < 1e-3


@pytest.mark.parametrize("dynamics", ["local-vol", "black-scholes", "heston"])
@pytest.mark.parametrize("sticky", ["local", "strike", "moneyness"])
def test_delta_and_gamma_follow_the_sticky_rule(index, sticky, dynamics):
    market = index.under(dynamics, sticky)
    found = greeks(**BARRIER, market=market)
    down, up = price(**BARRIER, spot=[4975, 5025], market=market)
    assert found.delta == pytest.approx((up - down) / 50, abs=2e-3)
    assert found.gamma == pytest.approx((up - 2 * found.price + down) / 25**2, rel=0.15)


def test_with_sticky_strikes_a_vanilla_has_its_black_scholes_greeks(index):
    terms = {"kind": "put", "strike": 4500, "expiry": 1}
    found = greeks(**terms, market=index.under(sticky="strike"))
    expected = greeks(**terms, spot=5000, vol=index.implied_vol(1, 4500), rate=0.029, dividend=0.02)
    for name in ("delta", "gamma", "vega", "rho"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=0.01), name
    assert bd.hedge(**terms, market=index.under(sticky="strike"), rebalance=1e-4) == pytest.approx(
        found.delta, abs=1e-3
    )


@pytest.mark.parametrize("dynamics", ["local-vol", "black-scholes"])
def test_vega_and_rho_are_those_of_fitting_again(index, requoted, dynamics):
    def change(markets):
        down, up = (price(**BARRIER, market=market) for market in markets)
        return (up - down) / 0.004

    found = greeks(**BARRIER, market=index.under(dynamics))
    bumps = (-0.002, 0.002)
    by_vol = change(requoted(index.fit.quotes.vols + bump, dynamics=dynamics) for bump in bumps)
    by_rate = change(requoted(rate=index.rates.shifted(bump), dynamics=dynamics) for bump in bumps)
    vanilla = greeks(kind="call", strike=5000, expiry=0.8, market=index)
    assert found.vega == pytest.approx(by_vol, abs=0.005 * vanilla.vega)
    assert found.rho == pytest.approx(by_rate, abs=0.005 * vanilla.rho)


@pytest.mark.parametrize("changes", [{}, {"touched": True, "rebate_at": "expiry"}, {"kind": "up-in-call"}])
def test_theta_is_that_of_rolling_the_market(index, changes):
    trade = BARRIER | changes
    found = greeks(**trade, market=index)
    later = price(**trade | {"expiry": 0.798}, market=index.rolled(0.002))
    assert found.theta == pytest.approx((later - found.price) / 0.002, rel=0.02)


def test_spots_share_a_solve_and_no_price_depends_on_its_batch(index, monkeypatch):
    lanes, rollback = [], parts.Rollback
    monkeypatch.setattr(parts, "Rollback", lambda *given: lanes.append(len(given[0].stops)) or rollback(*given))
    spots = np.linspace(4600, 5400, 21)
    together = price(**BARRIER, spot=spots, market=index)
    assert set(lanes) == {1}
    assert len(lanes) <= 4
    mixed = price(**BARRIER | {"expiry": [0.8, 0.1, 2]}, fixings=[None, 5, None], spot=spots[3], market=index)
    assert mixed[0] == pytest.approx(together[3], rel=1e-10)


def test_trades_beyond_the_quotes_are_priced_with_a_warning(index):
    with pytest.warns(TradeWarning, match=r"expiry is beyond the last that index quotes \(5 years\)"):
        assert price(**BARRIER | {"expiry": 7}, market=index) > 0
    with pytest.warns(TradeWarning, match=r"barrier is beyond the strikes that index quotes \(4000 to 5500 at"):
        assert price(**BARRIER | {"expiry": 0.08}, market=index) > 0
    with pytest.raises(TradeError, match="spot is 100, but that of market index is 5000"):
        price(kind="call", spot=100, strike=100, expiry=1, market=index)


@pytest.fixture(scope="module")
def heston_market():
    expiries = np.repeat([0.1, 0.25, 0.5, 1, 2], 7)
    points = np.tile(np.linspace(-0.4, 0.3, 7), 5) * expiries**0.5
    vols = heston_vols(Heston(**HESTON, rate=0, dividend=0), expiries, points)
    quotes = {"expiry": expiries, "strike": 100 * np.exp(points + 0.03 * expiries), "vol": vols}
    return Market(vols=quotes, dynamics="heston", **FLAT)


def test_heston_s_parameters_are_found_again_from_its_vols(heston_market):
    fitted = fitted_heston(heston_market)
    assert {name: getattr(fitted, name) for name in HESTON} == pytest.approx(HESTON, rel=1e-3)
    terms = {
        "kind": ["up-out-call", "down-in-put"],
        "strike": 100,
        "barrier": [120, 85],
        "expiry": 1,
        "fixings": [0, 4],
    }
    found, expected = greeks(**terms, market=heston_market), greeks(**terms, **HESTON, **FLAT)
    np.testing.assert_allclose(found.price, expected.price, atol=0.01)
    np.testing.assert_allclose(found.delta, expected.delta, atol=0.002)


def test_under_heston_the_other_kinds_agree_with_the_singles(heston_market):
    def value(kind, **terms):
        return price(kind=kind, expiry=1, market=heston_market, **terms)

    with pytest.warns(TradeWarning):
        double = value("double-out-put", strike=100, lower=85, upper=400)
    assert double == pytest.approx(value("down-out-put", strike=100, barrier=85), abs=0.01)
    rebate = value("up-out-call", strike=120, barrier=115, rebate=1)
    assert value("up-one-touch", barrier=115) == pytest.approx(rebate, abs=5e-4)
    spread = value("call", strike=[99.9, 100.1])
    assert value("digital-call", strike=100) == pytest.approx((spread[0] - spread[1]) / 0.2, abs=1e-4)


def test_explain_shows_the_trade_under_all_three_dynamics(index):
    details = bd.explain(**BARRIER, market=index).details
    prices = [price(**BARRIER, market=index.under(name)) for name in ("local-vol", "heston", "black-scholes")]
    assert [details[f"price under {name}"] for name in ("local-vol", "heston", "black-scholes")] == prices
    assert details["model spread, bp"] == pytest.approx(1e4 * np.ptp(prices) / 5000)
    flat = {"spot": 5000, "vol": index.implied_vol(0.8, 5000), "rate": index.rates.zero_rate(0.8), "dividend": 0.02}
    assert prices[2] == pytest.approx(price(**BARRIER, **flat))


def test_rho_does_not_jump_where_a_bump_would_change_how_the_local_vol_is_read():
    """Over half of the steps the forward moves by almost exactly the most for which the grid keeps its local vols."""
    vols = [["expiry", 80, 100, 120], [1, 0.25, 0.2, 0.18]]
    market = bd.Market("sweep", 100, vols, 0.0)
    curves = map(Curve.flat, np.linspace(0.007973, 0.008023, 6))
    moved = (bd.Market.from_slices("sweep", 100, rates, market.dividends, market.surface.slices) for rates in curves)
    assert np.ptp([bd.greeks("call", market=each, strike=100, expiry=0.5).rho for each in moved]) < 0.1
