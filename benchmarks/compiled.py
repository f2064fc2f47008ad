"""Times the grids and the simulation through the public API, beside QuantLib, in CPU time on one thread.

    python benchmarks/compiled.py [TIMES_THE_SIZE]

The last column is the gain in time on the clock from a second thread. It needs an idle machine.
"""

import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import numpy as np  # noqa: E402

import barrierdesk as bd  # noqa: E402
from barrierdesk.notes import TermSheet  # noqa: E402
from barrierdesk.threads import one_thread  # noqa: E402
from benchmarks import defaults, markets  # noqa: E402

RUNS = 5
INDEX = ROOT / "examples" / "markets" / "index.toml"
FIRST_PRICE = f"""
import barrierdesk as bd
bd.price("up-out-call", market={str(INDEX)!r}, strike=5000, barrier=6000, expiry=1)
import time
print(time.time())
"""


def timed(work):
    """The least of a few runs. `work` takes a number that makes its terms new, so that no path comes from a cache."""

    def once(number):
        cpu, clock = time.process_time(), time.perf_counter()
        work(number)
        return time.process_time() - cpu, time.perf_counter() - clock

    work(0)
    with one_thread():
        cpu, clock = np.min([once(1 + run / RUNS) for run in range(RUNS)], axis=0)
    return cpu, clock / min(once(2 + run / RUNS)[1] for run in range(RUNS))


def quantlib_seconds():
    began = time.process_time()
    for trade in 3 * markets.QUANTLIB_TRADES:
        markets.quantlib_price(trade, 150, time_steps=100)
    return (time.process_time() - began) / 3 / len(markets.QUANTLIB_TRADES)


def barriers(market, watching, count):
    trades, _ = defaults.trades_on(market, 2 * count, watching)
    rows = np.flatnonzero(np.isfinite(trades["strike"] + trades["barrier"]))[:count]
    trades = {name: column[rows] if isinstance(column, np.ndarray) else column for name, column in trades.items()}
    seconds, gain = timed(lambda _: bd.price(**trades))
    return seconds / count, gain


def worst_of_three(market, count):
    smiles = [market.shifted(vol=shift) for shift in (0.0, 0.04, 0.08)]
    sheet = TermSheet("3Y", coupon="8%", knock_in=60, knock_in_fixings="daily", markets=smiles, correlation=0.6)
    trade = {"product": sheet.product(), **sheet.terms()}
    spots = 99 + np.arange(count) / 7
    error = bd.greeks(**trade).standard_error
    yield "price", 100 * error, *timed(lambda n: bd.price(**trade, spot=spots - n))
    yield "Greeks", 100 * error, *timed(lambda n: bd.greeks(**trade, spot=spots - 3 - n))


def flat_daily(count):
    random = np.random.default_rng(0)
    days, vol = random.integers(21, 253, count), random.uniform(0.1, 0.4, count)
    strike, barrier = 100 * np.exp(
        vol * np.sqrt(days / 252) * random.uniform([[-0.5], [0.6]], [[0.5], [2]], (2, count))
    )
    terms = {"strike": strike, "barrier": barrier, "expiry": days / 252, "fixings": days, "vol": vol}
    seconds, gain = timed(lambda _: bd.price("up-out-call", spot=100, rate=0.03, **terms))
    return seconds / count, gain


def seconds_to_a_first_price():
    """With Python's bytecode kept, as it is after an install."""
    began, environment = time.time(), os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return float(subprocess.check_output([sys.executable, "-c", FIRST_PRICE], env=environment)) - began


def main(size):
    warnings.simplefilter("ignore", bd.TradeWarning)
    market = bd.Market.load(INDEX)
    quantlib = quantlib_seconds()
    print(f"| Load | Time | Beside QuantLib's 100 x 150, {1e3 * quantlib:.1f} ms | Two threads |\n|---|--:|--:|--:|")
    for watching, count in (("continuous", 10_000 * size), ("daily", 1000 * size)):
        seconds, gain = barriers(market, watching, count)
        print(f"| {count:,} {watching} | {1e6 * seconds:.0f} µs | {quantlib / seconds:.1f} times | {gain:.2f} |")
    seconds, gain = flat_daily(30_000 * size)
    print(f"| {30_000 * size:,} daily on a flat vol | {1e6 * seconds:.2f} µs | | {gain:.2f} |")
    for name, error, seconds, gain in worst_of_three(market, size):
        print(f"| Worst-of-three, {name}, standard error {error:.1f} bp | {seconds:.3f} s | | {gain:.2f} |")
    first = np.median([seconds_to_a_first_price() for _ in range(RUNS)])
    print(f"| A new process, to a price on a market | {first:.2f} s | | |")
    print(f"| Peak memory | {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MB | | |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1)
