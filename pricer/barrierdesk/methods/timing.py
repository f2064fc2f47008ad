"""How a contract's dates fall on a market's clock."""

import numpy as np

from barrierdesk.arrays import Floats, Mask
from barrierdesk.contracts.contract import Contract
from barrierdesk.dates import DAYS_A_YEAR
from barrierdesk.market import Market

_SHORTEST_GAP = 6.5 / DAYS_A_YEAR


def variance_times(market: Market, contract: Contract, times: Floats, expiry: Floats | float) -> Floats:
    """The years of variance to some of a contract's dates. From one date to the next, variance accrues evenly.

    So a barrier that is watched without a break on a flat vol has its textbook value, on dates as in years.
    """
    clock = market.clock
    return clock.variance_time(times, expiry) if contract.start or clock.expiries else np.asarray(times, dtype=float)


def are_dates(contract: Contract, mean_gap: Floats | float) -> Mask:
    """Whether a schedule's times stand for days. 252 fixings a year do not: some would fall on Sundays."""
    return np.logical_or(contract.start is not None, mean_gap > _SHORTEST_GAP)
