"""The built-in network for autocallables, against the grid and the simulation."""

from pathlib import Path

import numpy as np
import pytest

import barrierdesk as bd
from barrierdesk.analytics import anchoring
from barrierdesk.arrays import BRIEF
from barrierdesk.backtest import run_backtest
from barrierdesk.engine import evaluate
from barrierdesk.families.autocall.network import OnBasket
from barrierdesk.families.custom import serving as custom_serving
from barrierdesk.notes import TermSheet
from barrierdesk.store import open_store
from barrierdesk.store.writing import writing

pytestmark = pytest.mark.filterwarnings("ignore::barrierdesk.TradeWarning")

EXAMPLES = Path(__file__).parents[2] / "examples"
PHOENIX = {"expiry": 1.5, "coupon": 0.08, "coupon_barrier": 75, "memory": True, "call_level": 100, "knock_in": 70}
FLAT = {"vol": [0.22, 0.3], "rate": 0.03, "correlation": 0.6}
BASIS_POINT = 0.01  # of a notional of 100


def smile(name, spot, vol):
    vols = [[tenor, *(vol + skew * np.array([0.08, 0.035, 0, -0.02]))] for tenor, skew in (("3M", 1.2), ("2Y", 0.7))]
    return bd.Market(name, spot, [["expiry", "60%", "80%", "100%", "120%"], *vols], 0.03, 0.015)


@pytest.fixture(scope="module")
def markets():
    return [smile("A", 50, 0.2), smile("B", 3000, 0.26), smile("C", 120, 0.3)]


def trade(**terms):
    sheet = TermSheet(**PHOENIX | terms)
    return {"product": sheet.product(), **sheet.terms()}


NO_COUPON_BARRIER = {"coupon_barrier": None, "memory": False}
TERM_SHEETS = {
    "phoenix": ({}, {}),
    "steps down after a wait": ({"step_down": 3, "first_call": "9M", "frequency": "monthly"}, {}),
    "daily knock-in": ({"knock_in_fixings": "daily", "memory": False}, {"spot": 92}),
    "knocked in and owing": (
        {"knock_in_fixings": "daily"},
        {"elapsed": 0.6, "spot": 80, "touched_put": 1, "missed": 2},
    ),
    "snowball": ({"snowball": True, **NO_COUPON_BARRIER}, {"elapsed": 0.4, "spot": 90}),
    "snowball with a plain put": ({"snowball": True, "knock_in": None, "strike": 80, **NO_COUPON_BARRIER}, {}),
    "reverse convertible": ({"call_level": None, "knock_in": None, "strike": 90, **NO_COUPON_BARRIER}, {}),
    "protected": ({"knock_in": None, "strike": 0}, {}),
    "stub, lag and spread": ({"start": "2027-01-15", "expiry": "14M", "payment_lag": 10, "spread": 0.02}, {}),
    "shifted barrier": ({"barrier_shift": 3}, {}),
}


@pytest.mark.parametrize(("terms", "state"), TERM_SHEETS.values(), ids=TERM_SHEETS)
def test_on_one_asset_it_agrees_with_the_grid(markets, terms, state):
    note = trade(markets=markets[1:2], **terms) | state
    found = bd.explain(**note, engine="network")
    assert found.source == "autocall@b1"
    assert abs(found.difference_bp) < 12


@pytest.mark.parametrize("sticky", ["local", "moneyness", "strike"])
def test_a_baskets_greeks_and_hedges_agree_with_the_simulation(markets, sticky):
    note = trade(markets=[each.under(sticky=sticky) for each in markets[:2]], correlation=0.6)
    note |= {"spot_1": 95, "spot_2": 90, "elapsed": 0.1}
    found, expected = (evaluate(note, ("greeks", "hedge"), engine=engine).values for engine in ("network", "auto"))
    assert found["price"] == pytest.approx(expected["price"], abs=20 * BASIS_POINT)
    by_asset = [f"{name}_{asset}" for name in ("delta", "hedge", "vega") for asset in (1, 2)]
    for name in (*by_asset, "gamma", "theta", "rho", "corr_sensitivity"):
        noise = expected[f"{name.rstrip('_12')}_standard_error"]
        assert abs(found[name] - expected[name]) < 0.08 * abs(expected[name]) + 3 * noise, name


def test_the_order_of_the_assets_and_the_rest_of_the_call_make_no_difference(markets):
    first, second = (trade(markets=each, correlation=0.5) for each in (markets, markets[::-1]))
    alone = bd.price(**first, spot_1=90, spot_2=100, spot_3=110, engine="network")
    among_others = bd.price(**second, spot_1=[110, 70], spot_2=100, spot_3=[90, 130], engine="network")
    assert among_others[0] == pytest.approx(alone, abs=0.01 * BASIS_POINT)


def test_a_product_file_is_priced_and_pinned_with_no_training():
    note = {"product": EXAMPLES / "worst-of-autocall.toml", "coupon": 2}
    pinned = bd.price(**note, model="autocall", version="b1")
    assert pinned == bd.price(**note, engine="network")
    assert pinned == pytest.approx(bd.price(**note), abs=20 * BASIS_POINT)


@pytest.mark.parametrize(
    ("terms", "state", "reason"),
    [
        ({"issuer_call": True}, {}, "no plain coupon, call or knock-in"),
        ({"vol": [0.2] * 5}, {}, "the most is 4"),
        ({"knock_in_fixings": "weekly"}, {}, "neither daily"),
        ({"knock_in_fixings": "daily"}, {"spot": 70.5, "elapsed": 0.1}, "too near its daily knock-in"),
        ({}, {"elapsed": 0.249}, "next_date is 0.001"),
        ({"expiry": 7}, {}, "expiry is 7"),
        ({"cash_dividends": ["3M: 0.5", None]}, {}, "cash dividends"),
        ({"pay_rate": 0.01, "fx_vol": 0.1, "fx_correlation": 0.3}, {}, "quanto"),
    ],
)
def test_what_it_does_not_know_is_refused(terms, state, reason):
    with pytest.raises(bd.TradeError, match=reason):
        bd.price(**trade(**FLAT | terms) | state, model="autocall", engine="network")


class TestScenarios:
    @pytest.fixture
    def risk(self, markets):
        row = {"kind": "note", "expiry": 1, "coupon": 0.08, "coupon_barrier": "75%", "call_level": "100%"}
        row |= {"barrier": "70%", "fixings": "european", "correlation": 0.6, "notional": 100}
        row |= {"underlying_1": "A", "initial_1": 52, "underlying_2": "B", "initial_2": 3100}
        return lambda **grid: bd.risk([row], market=markets[:2], **grid)

    def test_they_follow_the_simulation_and_start_from_it(self, risk):
        grid = {"spot": [0, -0.12, -0.001, 0.05, 0.2, -0.002], "vol": [0.03, 0]}
        found, expected = risk(**grid), risk(**grid, engine="reference")
        is_simulated = (found.spot_shift == 0.2) | ((found.spot_shift == 0) & (found.vol_shift == 0))
        held = found.underlying == found.underlying[0]
        assert ((found.value == expected.value) == is_simulated)[held].all()
        assert found.pnl == pytest.approx(expected.pnl, abs=10 * BASIS_POINT)
        assert found.delta == pytest.approx(expected.delta, rel=0.1, abs=2e-4)
        step, stride = (found.pnl[held & (found.vol_shift == 0) & (found.spot_shift == x)] for x in (-0.001, -0.002))
        assert 2 * step == pytest.approx(stride, abs=0.1 * BASIS_POINT)
        assert risk(spot=0.05, vol=0.03).value[0] == pytest.approx(found.value[held][6], abs=1e-3 * BASIS_POINT)

    @pytest.mark.parametrize(
        "terms", [{"cash_dividends": ["3M: 2", None]}, {"pay_rate": 0.01, "fx_vol": 0.12, "fx_correlation": 0.5}]
    )
    def test_cash_dividends_and_quantos_are_served_once_they_are_anchored(self, terms):
        note = trade(**FLAT | terms, expiry=1)
        book = [{"model": "note", "spot": 100, "coupon": 0.08, "quantity": 1}]
        found, expected = (
            bd.risk(book, product=note["product"], spot=-0.1, engine=each).pnl[0] for each in ("auto", "reference")
        )
        assert 0 < abs(found - expected) < 10 * BASIS_POINT

    def test_a_note_that_fails_its_check_is_simulated(self, risk, monkeypatch):
        right = OnBasket.values

        def wavy(self, *arguments):
            values = right(self, *arguments)
            return values | {"price": values["price"] + 300 * anchoring.TOLERANCE * np.sin(300 * self.spots[:, 0])}

        monkeypatch.setattr(OnBasket, "values", wavy)
        monkeypatch.setattr(custom_serving, "_EFFORT_FOR_THE_GATE", 1)  # the waves are far above any noise
        assert risk(spot=0.03).value.tolist() == risk(spot=0.03, engine="reference").value.tolist()


def test_solving_scans_with_it_and_ends_on_the_simulation():
    note = trade(**FLAT, expiry=1)
    price = bd.price(**note | {"coupon": 0.11})
    del note["coupon"]
    assert bd.solve(None, "coupon", price=price, **note).roots == pytest.approx([0.11], abs=1e-5)


def test_the_back_test_sets_its_hedge_beside_the_simulations():
    note = trade(**FLAT, expiry=0.5) | {"rebalance": "1M", "engine": "network"}
    result = run_backtest(note, paths=200)
    assert list(result.pnl) == ["pi", "network delta", "simulated delta", "no hedge"]
    assert result.sources["autocall@b1"] > 0.9 * sum(result.sources.values())
    assert result.pnl["pi"].std() < 0.8 * result.pnl["no hedge"].std()


def test_a_users_own_model_of_that_name_still_answers(tmp_path):
    old = open_store(Path(__file__).parents[1] / "fixtures" / "products-format-1" / "store").version("plain", "1")
    renamed = {"model": "autocall", "product": old.card.product | {"name": "autocall"}}
    store = open_store(tmp_path)
    with writing(store, "autocall") as writer:
        contents = {name: old.read(name) for name in old.card.files}
        writer.make_current(writer.add(lambda name: old.card.model_copy(update=renamed | {"version": name}), contents))
    terms = {name: sum(bounds) / 2 for name, bounds in old.card.ranges.items() if name in ("spot", "vol", "strike")}
    found = evaluate({"model": "autocall", **terms}, ("greeks", BRIEF), engine="network", store=store.refresh())
    assert found.source.tolist() == ["autocall@1"]
    assert bd.explain(**trade(**FLAT), engine="network", store=store).source == "autocall@b1"
