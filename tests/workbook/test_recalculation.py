"""Every formula of the built workbook, recalculated in LibreOffice's cells."""

import csv
import math

import numpy as np
import openpyxl
import pytest

import barrierdesk as bd
from barrierdesk.backtest import run_backtest
from barrierdesk.packaged import packaged_folder
from barrierdesk_addin.commands import WORKBOOK_NAME
from barrierdesk_addin.session import SESSION
from barrierdesk_addin.worksheet.markets import market_of
from barrierdesk_workbook.formulas import is_error
from tests.addin.fake_excel import allow_ample_time
from tests.addin.fake_pywin32 import xlwings_server
from tests.workbook.calc import recalculate
from tests.workbook.test_built_file import looks_the_same, saved_values

BUILT = packaged_folder("workbook") / WORKBOOK_NAME
SINGLE = ("kind", "spot", "strike", "barrier", "expiry", "vol", "rate", "dividend", "rebate", "fixings")


def answer(name, arguments):
    """What the add-in's VBA does, for Calc, which shows NaN as an error."""
    _, reply = xlwings_server().CallUDF("barrierdesk_addin.commands", "calculate", [name, arguments, False, False])
    rows = np.array(reply, dtype=object, ndmin=2).tolist()
    return [[math.nan if is_error(cell) else cell for cell in row] for row in rows]


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("calc") / "recalculated.xlsx"
    with pytest.MonkeyPatch.context() as patch:
        allow_ample_time(patch)
        recalculate(BUILT, path, answer)
    SESSION.hold(None)
    return openpyxl.load_workbook(path, data_only=True)


@pytest.fixture(scope="module")
def market():
    return bd.Market.load(packaged_folder("examples") / "markets" / "index.toml")


def values(sheet, area):
    return [cell.value for row in sheet[area] for cell in row]


def close_to(expected):
    return pytest.approx(np.ravel(expected).tolist(), rel=1e-4, abs=1e-4)


def ticket(book):
    sheet = book["Pricer"]
    names = ("spot", "strike", "barrier", "as_of", "expiry", "calendar", "fixings", "rebate")
    terms = dict(zip(names, values(sheet, "B7:B14"), strict=True))
    return terms | {"kind": sheet["B5"].value, "rebalance": sheet["B26"].value}


def flat_terms(book):
    return dict(zip(("vol", "rate", "dividend"), values(book["Pricer"], "B18:B20"), strict=True))


def price_delta_vega_hedge(terms):
    greeks = bd.greeks(**terms)
    return close_to([bd.price(**terms), greeks.delta, greeks.vega, bd.hedge(**terms)])


def test_every_cell_recalculates_to_its_cached_value(book):
    cached = saved_values(BUILT)
    cells = [cell for sheet in cached for row in sheet.iter_rows() for cell in row]
    recalculated = [book[cell.parent.title][cell.coordinate].value for cell in cells]
    assert [(cell, new) for cell, new in zip(cells, recalculated, strict=True) if not looks_the_same(cell, new)] == []


def test_the_pricer_shows_the_python_api_on_the_example_market_in_desk_units(book, market):
    terms = ticket(book) | {"market": market}
    sheet = book["Pricer"]
    greeks, hedge = bd.greeks(**terms), bd.hedge(**terms)
    desk = [greeks.gamma * terms["spot"] / 100, greeks.vega / 100, greeks.theta / 365, greeks.rho / 100]
    flat = bd.price(**ticket(book), **flat_terms(book))
    per_option = np.array([bd.price(**terms), flat, greeks.delta, hedge, *desk])
    assert values(sheet, "E5:E12") == close_to(per_option)
    assert values(sheet, "F5:F12") == close_to(per_option * sheet["B6"].value)
    assert [sheet["F14"].value] == close_to(-hedge * sheet["B6"].value)
    assert sheet["E17"].value == bd.explain(**terms).source
    assert [sheet["E5"].value] == close_to(bd.price(**terms, engine="reference"))


def test_the_pricer_finds_the_barrier_that_gives_the_premium(book, market):
    sheet = book["Pricer"]
    solved = ticket(book) | {"market": market, "barrier": sheet["E31"].value}
    assert [sheet["B32"].value] == close_to(bd.price(**solved, engine="reference"))


def test_the_market_sheet_is_the_example_market_and_its_fit(book, market):
    sheet = book["Market"]
    assert market_of(sheet["B14"].value).forward([0.5, 2]) == pytest.approx(market.forward([0.5, 2]))
    assert values(sheet, "D6:D15") == close_to(market.expiries)
    strikes, a_year = values(sheet, "J6:J19"), market.expiries[np.abs(market.expiries - 1).argmin()]
    assert values(sheet, "L6:L19") == close_to(market.implied_vol(a_year, strikes))


@pytest.mark.filterwarnings("ignore::barrierdesk.TradeWarning")
def test_the_ladder_runs_through_the_barrier_and_the_grid_matches(book, market):
    terms, sheet = ticket(book), book["Ladder"]
    spots = np.array(values(sheet, "B7:B37"))
    assert spots.min() < terms["barrier"] < terms["spot"] < spots.max()
    ladder = terms | {"spot": spots, "market": market}
    assert values(sheet, "C7:C37") == close_to(bd.price(**ladder))
    assert values(sheet, "D7:D37") == close_to(bd.greeks(**ladder).delta)
    assert values(sheet, "E7:E37") == close_to(bd.hedge(**ladder))
    axes = {"spot": np.array(values(sheet, "I7:I17"))[:, None], "vol": values(sheet, "J6:P6")}
    assert values(sheet, "J7:P17") == close_to(bd.price(**terms | flat_terms(book) | axes))


def test_the_book_is_the_sample_book_with_its_totals_by_underlying(book, market):
    with (packaged_folder("workbook") / "sample_book.csv").open(encoding="utf-8") as file:
        trades = list(csv.DictReader(file))
    terms = {name: [trade[name] for trade in trades] for name in (*SINGLE, "lower", "upper", "cash")}
    quantity = np.array([float(trade["quantity"]) for trade in trades])
    greeks, hedge, sheet = bd.greeks(**terms), bd.hedge(**terms), book["Book"]
    per_option = np.column_stack([greeks.price, greeks.delta, hedge, greeks.vega / 100, greeks.theta / 365])
    assert values(sheet, "AI8:AI57") == close_to(greeks.price)
    assert values(sheet, "AB8:AF57") == close_to(per_option * quantity[:, None])
    on_the_smile = bd.greeks("down-in-put", strike=5000, barrier=3500, expiry=1, market=market)
    assert [sheet["AI58"].value] == close_to(on_the_smile.price)
    assert not any(values(sheet, "A5:A6") + values(sheet, "AK8:AL62"))
    assert "paid" in values(book["Events"], "E7:E30")
    totals = {row[0]: row[1] for row in book["Totals"].iter_rows(min_row=5, values_only=True)}
    gold = np.array([trade["asset"] == "Gold" for trade in trades])
    assert [totals["Gold"]] == close_to((greeks.price * quantity)[gold].sum())


def test_the_hedging_sheet_is_the_back_test(book):
    sheet = book["Hedging"]
    rebalance, realised_vol, cost, paths, seed = values(sheet, "B17:B21")
    terms = dict(zip(SINGLE, values(sheet, "B5:B14"), strict=True), rebalance=rebalance)
    result = run_backtest(terms, realised_vol=realised_vol, cost=cost, paths=paths, seed=seed)
    expected = np.nan_to_num([line[2:] for line in result.summary()])  # the skew of a constant is left blank
    assert [value or 0 for value in values(sheet, "F5:J16")] == close_to(expected)
    assert 0.95 < sum(values(sheet, "M5:M45")) <= 1 + 1e-9


@pytest.mark.parametrize(
    ("column", "names"),
    [
        ("B", "kind spot strike lower upper expiry vol rate dividend rebate fixings"),
        ("E", "kind spot lower expiry vol rate dividend cash fixings upper"),
        ("H", "kind spot strike barrier expiry v0 kappa long_var vol_of_vol correlation rate dividend rebate fixings"),
    ],
)
def test_each_family_matches_the_python_api(book, column, names):
    sheet = book["Families"]
    terms = dict(zip(names.split(), values(sheet, f"{column}5:{column}18"), strict=False))
    assert values(sheet, f"{column}20:{column}23") == price_delta_vega_hedge(terms)
    assert sheet[f"{column}24"].value == bd.greeks(**terms).source


def test_the_basket_matches_the_python_api(book):
    sheet = book["Basket"]
    terms = dict(zip(("kind", "strike", "barrier", "expiry", "rate", "fixings"), values(sheet, "B5:B10"), strict=True))
    for row, name in enumerate(("spot", "vol", "dividend"), 5):
        terms |= {f"{name}_{asset}": value for asset, value in enumerate(values(sheet, f"E{row}:G{row}"), 1)}
    terms |= {"corr_1_2": sheet["E11"].value, "corr_1_3": sheet["E12"].value, "corr_2_3": sheet["F12"].value}
    assert values(sheet, "B12:B15") == price_delta_vega_hedge(terms)
    for row, whole in ((17, "B13"), (18, "B14"), (19, "B15")):
        assert [sum(values(sheet, f"E{row}:G{row}"))] == close_to(sheet[whole].value)
