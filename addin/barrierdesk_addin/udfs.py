"""The worksheet functions. Books, back-tests and tables are imported when called, so that the first price is quick."""

import numpy as np

from barrierdesk.errors import BarrierDeskError, TradeError
from barrierdesk_addin.baskets import basket_terms
from barrierdesk_addin.cells import CellError, Cells, as_block, blanks, is_blank, marker_of, reason_in
from barrierdesk_addin.outputs import GREEKS
from barrierdesk_addin.pricing import explain_cells, price_cells
from barrierdesk_addin.wizard import worksheet_function

_CALL = '"up-out-call", 100, 100, 150, 0.5, 0.2, 0.05'

# fmt: off


@worksheet_function(f'{_CALL}, 0, 0, "daily"')
def BARRIER_PRICE(
    kind: Cells, spot: Cells, strike: Cells, barrier: Cells, expiry: Cells, vol: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """The price of a barrier option. Any argument may be a range, and a column against a row gives a grid."""
    terms = _single(kind, spot, strike, barrier, expiry, vol, rate, dividend, rebate, fixings)
    return price_cells(terms, options, "price")


@worksheet_function(_CALL)
def BARRIER_DELTA(
    kind: Cells, spot: Cells, strike: Cells, barrier: Cells, expiry: Cells, vol: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """The derivative of a barrier option's price with respect to spot."""
    terms = _single(kind, spot, strike, barrier, expiry, vol, rate, dividend, rebate, fixings)
    return price_cells(terms, options, "delta")


@worksheet_function(f'{_CALL}, 0, 0, "daily", "rebalance=1W"')
def BARRIER_HEDGE(
    kind: Cells, spot: Cells, strike: Cells, barrier: Cells, expiry: Cells, vol: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """The units of the underlying that replicate one option with the least variance until the next rebalance.
    It has the sign of delta."""
    terms = _single(kind, spot, strike, barrier, expiry, vol, rate, dividend, rebate, fixings)
    return price_cells(terms, options, "hedge")


@worksheet_function(f'{_CALL}, 0, 0, "daily", "greek=gamma"')
def BARRIER_GREEKS(
    kind: Cells, spot: Cells, strike: Cells, barrier: Cells, expiry: Cells, vol: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """A row of delta, gamma, vega, theta and rho for each trade, per 1.00 and per year.
    With greek=gamma in options, that Greek alone in the shape of the inputs."""
    terms = _single(kind, spot, strike, barrier, expiry, vol, rate, dividend, rebate, fixings)
    return price_cells(terms, options, *GREEKS)


@worksheet_function(_CALL)
def BARRIER_EXPLAIN(
    kind: Cells, spot: Cells, strike: Cells, barrier: Cells, expiry: Cells, vol: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """Why a trade gives an error, or else a table of its source, validated error, reference price, terms and
    ranges. For a range of trades, one line for each."""
    try:
        terms = _single(kind, spot, strike, barrier, expiry, vol, rate, dividend, rebate, fixings)
        return explain_cells(terms, options)
    except (BarrierDeskError, CellError) as error:
        return reason_in(marker_of(error))


@worksheet_function(
    '"double-out-call", 100, 100, 85, 125, 0.5, 0.2, 0.05',
    kind="double-in-call, double-in-put, double-out-call or double-out-put",
    lower="The lower barrier", upper="The upper barrier",
)
def BARRIER_DOUBLE(
    kind: Cells, spot: Cells, strike: Cells, lower: Cells, upper: Cells, expiry: Cells, vol: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """The price of a double barrier option. For Greeks or the hedge, put output=delta or output=hedge in options."""
    terms = _single(kind, spot, strike, None, expiry, vol, rate, dividend, rebate, fixings)
    return price_cells(terms | {"lower": lower, "upper": upper}, options, "price")


@worksheet_function(
    '"double-no-touch", 1.1, 1.05, "6M", 0.08, 0.04, 0.025, 1000000, "daily", 1.16',
    kind="A touch or a barrier digital, such as up-one-touch, DNT or down-out-digital-call",
    barrier="The barrier, or the lower one of a double touch",
    upper="The upper barrier of a double touch", strike="The strike of a digital",
)
def BARRIER_TOUCH(
    kind: Cells, spot: Cells, barrier: Cells, expiry: Cells, vol: Cells, rate: Cells, dividend: Cells = None,
    cash: Cells = None, fixings: Cells = None, upper: Cells = None, strike: Cells = None, options: Cells = None,
) -> Cells:
    """The price of a one-touch, a no-touch, their double forms, or a cash digital with a barrier."""
    terms = _single(kind, spot, strike, barrier, expiry, vol, rate, dividend, None, fixings)
    return price_cells(terms | {"cash": cash} | _touch_levels(barrier, upper), options, "price")


@worksheet_function(
    '"down-out-put", 100, 100, 80, 0.5, 0.04, 1.5, 0.05, 0.6, -0.7, 0.03',
    kind="One of the eight single-barrier calls and puts, such as down-out-put",
    fixings="daily, or blank for a barrier that is watched continuously",
)
def BARRIER_HESTON(
    kind: Cells, spot: Cells, strike: Cells, barrier: Cells, expiry: Cells,
    v0: Cells, kappa: Cells, long_var: Cells, vol_of_vol: Cells, correlation: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """The price of a barrier option under Heston's stochastic volatility."""
    terms = _single(kind, spot, strike, barrier, expiry, None, rate, dividend, rebate, fixings)
    heston = {"v0": v0, "kappa": kappa, "long_var": long_var, "vol_of_vol": vol_of_vol, "correlation": correlation}
    return price_cells(terms | heston, options, "price")


@worksheet_function(
    '"worst-of-down-in-put", {100,95,105}, 100, 65, 1, {0.25,0.3,0.2}, 0.6, 0.03',
    kind="worst-of-down-in-put or worst-of-down-out-put",
    spots="2 to 5 spots in a row or a column, on one scale with strike and barrier. For several baskets, a row each",
    vols="A vol for each asset, or one for all",
    correlation="A correlation matrix, of which one triangle will do, or one number for all pairs",
    dividends="A dividend yield for each asset, or one for all (default 0)",
    fixings="daily, or blank for a barrier that is watched continuously",
)
def BARRIER_WORST_OF(
    kind: Cells, spots: Cells, strike: Cells, barrier: Cells, expiry: Cells, vols: Cells, correlation: Cells,
    rate: Cells, dividends: Cells = None, fixings: Cells = None, options: Cells = None,
) -> Cells:
    """The price of a barrier put on the worst of several assets.
    For each asset's risk, put output=delta_1,vega_1,hedge_1 and so on in options."""
    terms = {"kind": kind, "strike": strike, "barrier": barrier, "expiry": expiry, "rate": rate, "fixings": fixings}
    return price_cells(terms | basket_terms(spots, vols, dividends, correlation), options, "price")


@worksheet_function(
    '"step-call", 100, 0.2, 0.25',
    model="The name in the product's file",
    spot="The underlying's price, if the product's file gives it a range",
    vol="Annual volatility, if the product's file gives it a range",
    elapsed="Years since the product started (default 0)",
    options='The product\'s other inputs, as text such as "running_max=112" or as two columns of names and values',
)
def BARRIER_CUSTOM(
    model: Cells, spot: Cells = None, vol: Cells = None, elapsed: Cells = None, options: Cells = None
) -> Cells:
    """The price of a custom product that has been trained from a product file."""
    return price_cells({"model": model, "spot": spot, "vol": vol, "elapsed": elapsed}, options, "price")


@worksheet_function(
    'A1:P51, "price, greeks, source"',
    table="Trades of any kind or model, one a row, with their header row",
    outputs="Names as text or in a range, such as price, greeks, hedge, position_value, source, problem",
    options='How to read and price the table, such as "as_of=2027-01-15; dates=dmy; engine=reference"',
)
def BARRIER_BOOK(table: Cells, outputs: Cells = None, options: Cells = None) -> Cells:
    """Prices a whole table in one call. The result has a header and a row for each row of the table, so put the
    formula level with the table's first row."""
    from barrierdesk_addin.book import book_cells

    return book_cells(table, outputs, options)


@worksheet_function(
    f'{_CALL}, 0, 0, "weekly", "1W", 0.25, 0.0005',
    realised_vol="The vol of the simulated paths (default: vol)",
    cost="The share of each purchase or sale that is lost, such as 0.0005 (default 0)",
    paths="How many paths to simulate (default 2,000)", seed="The seed of the random numbers (default 0)",
    options="Other terms, and output=summary (default), output=histogram or output=notes",
)
def BARRIER_BACKTEST(
    kind: Cells, spot: Cells, strike: Cells, barrier: Cells, expiry: Cells, vol: Cells, rate: Cells,
    dividend: Cells = None, rebate: Cells = None, fixings: Cells = None, rebalance: Cells = None,
    realised_vol: Cells = None, cost: Cells = None, paths: Cells = None, seed: Cells = None, options: Cells = None,
) -> Cells:
    """Sells one option and hedges it along simulated paths. Gives a table of the P&L's mean, deviation, skew and
    99% expected shortfall for each way of hedging."""
    from barrierdesk_addin.backtest import backtest_cells

    terms = _single(kind, spot, strike, barrier, expiry, vol, rate, dividend, rebate, fixings)
    settings = {"rebalance": rebalance, "realised_vol": realised_vol, "cost": cost, "paths": paths, "seed": seed}
    return backtest_cells(terms | settings, options)


@worksheet_function("", model="A model's name, to list the ranges that it covers instead")
def BARRIER_MODELS(model: Cells = None) -> Cells:
    """A table of the model versions that this Excel prices with, their validated errors, and any newer version
    that is waiting for Refresh models."""
    from barrierdesk_addin import tables

    return tables.models_table() if is_blank(model) else tables.ranges_table(model)


@worksheet_function("")
def BARRIER_TRAINING() -> Cells:
    """A table of your latest Retrain: its progress and device, and the old and new errors side by side.
    The add-in keeps it up to date in a range named Retrain_Status."""
    from barrierdesk_addin import tables

    return tables.training_table()


# fmt: on


def _single(*cells: Cells) -> dict[str, Cells]:
    names = ("kind", "spot", "strike", "barrier", "expiry", "vol", "rate", "dividend", "rebate", "fixings")
    return dict(zip(names, cells, strict=True))


def _touch_levels(barrier: Cells, upper: Cells) -> dict[str, Cells]:
    """Where there is an upper barrier, `barrier` is the lower one."""
    if upper is None:
        return {}
    levels, single, absent = as_block(barrier), blanks(as_block(upper)), as_block(None)
    try:
        return {"barrier": np.where(single, levels, absent), "lower": np.where(single, absent, levels), "upper": upper}
    except ValueError:
        raise TradeError("barrier and upper are ranges of different sizes. Make them match.") from None
