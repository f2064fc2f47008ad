"""Times the scenario grid of a desk's book, on flat terms and on one market, and measures its memory.

    python benchmarks/risk.py [flat] [memory] [market] [market-memory] [moneyness] [strike] [--market-file FILE]

Each part runs in a process of its own, on one thread. Times are CPU seconds from the book's columns to the table.
With BARRIERDESK_THREADS=2, compare the times on the clock.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
os.environ.setdefault("BARRIERDESK_THREADS", "1")

import numpy as np

import barrierdesk as bd


class Part(NamedTuple):
    label: str
    trades: int
    sticky: str = ""  # of its market, if it has one
    target: float | None = None  # seconds


GRID = {"spot": np.linspace(-0.1, 0.1, 21).round(4), "vol": [-0.04, -0.02, 0, 0.02, 0.04], "days": [0, 1, 5]}
PARTS = {
    "flat": Part("1,000 flat", 1000, target=5),
    "memory": Part("10,000 flat", 10_000),
    "market": Part("1,000 on a market", 1000, "local", target=8),
    "market-memory": Part("10,000 on a market", 10_000, "local"),
    "moneyness": Part("1,000 under sticky moneyness", 1000, "moneyness", target=30),
    "strike": Part("1,000 under sticky strike", 1000, "strike", target=30),
}
KINDS = {
    "up-out-call": 0.2, "down-in-put": 0.2, "down-out-put": 0.1, "down-out-call": 0.1, "up-in-call": 0.1,
    "up-out-put": 0.05, "up-one-touch": 0.05, "down-no-touch": 0.05, "double-out-call": 0.1, "double-no-touch": 0.05,
}  # fmt: skip
CHECKED_SCENARIOS = ((-0.1, 0.04, 5), (0.07, -0.02, 0))
EXAMPLE_MARKET = Path(__file__).resolve().parents[1] / "examples" / "markets" / "index.toml"


def desk_book(count, market=None):
    """Ten kinds, from a month to two years, half of them fixed daily, with barriers 0.3 to 1.5 deviations away."""
    rng = np.random.default_rng(0)
    kind = rng.choice(list(KINDS), count, p=list(KINDS.values()))
    double, touch = (np.char.find(kind, word) >= 0 for word in ("double", "touch"))
    spot = market.spot if market else 100.0
    expiry = np.exp(rng.uniform(np.log(1 / 12), np.log(2), count))
    vol = rng.uniform(0.12, 0.4, count)
    deviation = (0.2 if market else vol) * np.sqrt(expiry)
    lower, upper = (spot * np.exp(side * rng.uniform(0.3, 1.5, count) * deviation) for side in (-1, 1))
    terms = {
        "kind": kind,
        "strike": np.where(touch, None, spot * np.exp(rng.uniform(-0.25, 0.25, count) * deviation)),
        "barrier": np.where(double, None, np.where(np.char.startswith(kind, "up"), upper, lower)),
        "lower": np.where(double, lower, None),
        "upper": np.where(double, upper, None),
        "expiry": expiry,
        "rebate": np.where(touch, None, rng.choice([0, 0, 0.01 * spot], count)),
        "cash": np.where(touch, 0.1 * spot, None),
        "fixings": rng.choice(["daily", "continuous"], count),
    }
    flat = {"spot": np.full(count, spot), "vol": vol, "rate": np.full(count, 0.03), "dividend": np.full(count, 0.01)}
    return terms | ({} if market else flat), rng.integers(-1000, 1000, count)


def gap_to_price(table, terms, quantity, market):
    """The greatest gap between a scenario's value and `bd.price` on the shifted terms, in bp of the gross notional."""
    spot = market.spot if market else terms["spot"]
    gaps = []
    for spot_shift, vol_shift, days in CHECKED_SCENARIOS:
        shifted = terms | {"spot": spot * (1 + spot_shift), "expiry": terms["expiry"] - days / 365}
        shifted["touched"] = None if days else False
        if market:
            shifted["market"] = market.shifted(vol=vol_shift).rolled(days / 365)
        else:
            shifted["vol"] = terms["vol"] + vol_shift
        row = (table.spot_shift == spot_shift) & (table.vol_shift == vol_shift) & (table.days == days)
        gaps.append(abs(table.value[row].item() - quantity @ bd.price(**shifted)))
    return 1e4 * max(gaps) / np.sum(np.abs(quantity) * spot)


def measure(part, market_file):
    import resource

    _, count, sticky, _ = PARTS[part]
    market = bd.Market.load(market_file).under(sticky=sticky) if sticky else None
    terms, quantity = desk_book(count, market)
    book = terms | {"quantity": quantity, "underlying": [market.name if market else "X"] * count}
    warnings.simplefilter("ignore", bd.TradeWarning)  # of barriers beyond the quotes, and spots past them
    bd.risk({name: column[:20] for name, column in book.items()}, vol=0.01, market=market)  # loads the machine code
    start, began = time.process_time(), time.perf_counter()
    table = bd.risk(book, **GRID, market=market)
    seconds, clock = time.process_time() - start, time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    gap = gap_to_price(table, terms, quantity, market)
    return {"seconds": seconds, "clock": clock, "peak": peak, "gap": gap, "unpriced": int(table.unpriced.max())}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["flat", "memory", "market"])
    parser.add_argument("--market-file", default=str(EXAMPLE_MARKET))
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        print(json.dumps(measure(given.parts[0], given.market_file)))
        return
    print(
        "| Trades x 315 scenarios, with Greeks | CPU s | Clock s | Target | Peak MB | Gap to bd.price, bp | Unpriced |"
    )
    print("|---|--:|--:|---|--:|--:|--:|")
    for part in given.parts:
        target = PARTS[part].target
        command = [sys.executable, __file__, part, "--child", "--market-file", given.market_file]
        found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)
        verdict = f"{target} s: {'met' if found['seconds'] < target else 'MISSED'}" if target else ""
        figures = f"{found['seconds']:.1f} | {found['clock']:.1f} | {verdict} | {found['peak']:.0f}"
        figures += f" | {found['gap']:.1e} | {found['unpriced']}"
        print(f"| {PARTS[part].label} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
