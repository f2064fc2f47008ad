"""Measures the simulation's bias, against the grid on one asset, and the noise in a basket's Greeks.

python benchmarks/simulation.py [MARKET_FILE ...]
"""

import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import barrierdesk as bd
from barrierdesk.methods.simulation import estimates
from barrierdesk.notes import TermSheet
from barrierdesk.valuation import greeks

INDEX = Path(__file__).resolve().parents[1] / "examples" / "markets" / "index.toml"
PATHS = 2**18
NOTES = {
    "Reverse convertible": {"expiry": "3Y", "knock_in": 60, "knock_in_fixings": "daily"},
    "Autocall": {"expiry": "3Y", "knock_in": 60, "knock_in_fixings": "daily", "call_level": 100},
    "Phoenix": {"expiry": "1Y", "knock_in": 70, "call_level": 100, "coupon_barrier": 70, "memory": True},
}
GREEKS = ("delta", "gamma", "vega", "theta")


def trade(terms, markets):
    sheet = TermSheet(**terms, coupon="8%", markets=markets, correlation=0.6 if len(markets) > 1 else None)
    return {"product": sheet.product(), **sheet.terms()}


def biases(market):
    """In basis points, for each note at two spots, with vols as quoted and 4 points lower."""
    for shift in (0.0, -0.04):
        for terms in NOTES.values():
            note = trade(terms, [market.shifted(vol=shift)]) | {"spot": [100, 90]}
            on_the_grid = bd.price(**note)
            with (
                mock.patch.object(greeks, "has_grid", return_value=False),
                mock.patch.multiple(estimates, _FEWEST_PATHS=PATHS, _MOST_PATHS=PATHS),
            ):
                yield from 100 * (bd.price(**note) - on_the_grid)


def main(files):
    warnings.simplefilter("ignore")
    print("| Market | Bias, RMS / worst bp |\n|---|--:|")
    for market in map(bd.Market.load, files):
        errors = np.array([*biases(market.undated())])
        print(f"| {market.name} | {np.sqrt(np.mean(errors**2)):.1f} / {np.abs(errors).max():.1f} |", flush=True)
    print("\n| Standard errors on three assets | Price, bp |", " | ".join(GREEKS), "|\n|---" + "|--:" * 5 + "|")
    smiles = [bd.Market.load(INDEX).shifted(vol=shift) for shift in (0.0, 0.04, 0.08)]
    for name, terms in NOTES.items():
        found = bd.greeks(**trade(terms, smiles))
        shares = (f"{abs(getattr(found, f'{each}_standard_error') / getattr(found, each)):.1%}" for each in GREEKS)
        print(f"| {name} | {100 * found.standard_error:.1f} |", " | ".join(shares), "|")


if __name__ == "__main__":
    main(sys.argv[1:] or [INDEX])
