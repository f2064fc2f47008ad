"""Times the public functions beside their peers, with each method's error. It prints the tables of docs/speed.md.

    python benchmarks/speed.py [prices] [greeks] [fixings] [heston] [worst-of] [scalar] [cold]

Everything runs on one thread. A time is the least CPU time of a few runs, and for a cold start the median wall time.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import numpy as np
import speed_peers as peers

import barrierdesk as bd
from barrierdesk.coverage import covered
from barrierdesk.families import family
from barrierdesk.families.worst_of import WorstOf
from barrierdesk.store import open_store
from barrierdesk.trades import HESTON_TERMS, read_trades

COUNT = 100_000
CONTRACT = ("kind", "spot", "strike", "barrier", "expiry", "rate", "dividend", "rebate")


class Timing(NamedTuple):
    method: str
    trades: int
    seconds: float  # a trade
    errors: np.ndarray | None = None  # in basis points of notional


class Book:
    """Desk-like trades of one model, as arrays with the kinds mixed and spelt out."""

    def __init__(self, model, terms):
        self.model, self.terms = model, terms
        self.size = len(terms["kind"])

    @classmethod
    def draw(cls, model, names=None, ranges=(), **fixed):
        version = open_store().snapshot().chain(model)[0]
        ranges = {**version.card.ranges, **dict(ranges)}
        terms = family(model).sample(ranges, 2 * COUNT, np.random.default_rng(8), desk=True)
        if names:
            terms = {name: terms[name] for name in names}
            terms["expiry"] = np.ceil(terms["expiry"] * peers.DAYS_A_YEAR) / peers.DAYS_A_YEAR
        terms |= {name: np.full(2 * COUNT, value) for name, value in fixed.items()}
        terms["kind"] = terms["kind"].astype(str)
        trades = read_trades(terms)[0]
        inside = covered(family(model).measures(trades), ranges, len(trades))
        return cls(model, terms).take(np.flatnonzero(inside)[:COUNT])

    def take(self, rows):
        return Book(self.model, {name: column[rows] for name, column in self.terms.items()})

    def first(self, count):
        return self.take(slice(count))

    def led_by_knock_outs(self, count):
        """With that many plain knock-outs first. A grid needs one solve for those, and up to three for a knock-in."""
        plain = (np.char.find(self.terms["kind"], "-out-") >= 0) & (self.terms["rebate"] == 0)
        leading = plain & (np.cumsum(plain) <= count)
        return self.take(np.argsort(~leading, kind="stable"))

    def rows(self):
        columns = [column.tolist() for column in self.terms.values()]
        return [dict(zip(self.terms, row, strict=True)) for row in zip(*columns, strict=True)]

    def reference(self):
        return bd.price(**self.terms, engine="reference")

    def errors(self, prices, reference):
        """Over as many of the first trades as there are reference prices."""
        trades = read_trades(self.first(len(reference)).terms)[0]
        return 1e4 * (prices[: len(reference)] - reference) / family(self.model).notional(trades)


def timed(work, runs=5):
    times = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def ours(method, book, reference, function=bd.price, runs=5, **options):
    seconds, result = timed(lambda: function(**book.terms, **options), runs)
    prices = result.price if isinstance(result, bd.Greeks) else result
    return Timing(method, book.size, seconds / book.size, None if reference is None else book.errors(prices, reference))


def peer(method, engine, book, reference, runs=2):
    rows = book.rows()
    seconds, prices = timed(lambda: engine(rows), runs)
    return Timing(method, book.size, seconds / book.size, book.errors(prices, reference[: book.size]))


def floor(book, graph="price"):
    version = open_store().snapshot().chain(book.model)[0]
    inputs, calls = family(book.model).graph_inputs(read_trades(book.terms)[0]), 1 if book.size > 1 else 500
    seconds, _ = timed(lambda: [version.run(graph, inputs) for _ in range(calls)])
    return Timing("ONNX Runtime alone", book.size * calls, seconds / book.size / calls)


def prices():
    book = Book.draw("single", (*CONTRACT, "vol"))
    exact = book.reference()
    return 10, [
        peer("QuantLib analytic, trade by trade", peers.analytic, book, exact),
        ours("`bd.price`", book, exact),
        floor(book),
        ours("Our closed form, vectorised", book, None, engine="reference"),
    ]


def greeks():
    book = Book.draw("single", (*CONTRACT, "vol")).led_by_knock_outs(200)
    exact = book.first(200).reference()
    return 300, [
        peer("QuantLib 200x400 grid", peers.grid, book.first(200), exact),
        ours("`bd.greeks`", book, exact, bd.greeks, runs=3),
        floor(book, "greeks"),
        ours("Our closed form, vectorised", book, None, bd.greeks, runs=2, engine="reference"),
    ]


def fixings():
    book = Book.draw("single", (*CONTRACT, "vol"), {"expiry": (0.49, 0.51)}, expiry=0.5, fixings=126)
    exact = book.first(6).reference()
    return 500_000, [
        peer("QuantLib Monte Carlo, 100,000 paths", peers.monte_carlo, book.first(6), exact, runs=1),
        ours("`bd.price`", book, exact),
        floor(book),
        ours("Our quadrature", book.first(300), None, runs=2, engine="reference"),
    ]


def heston():
    book = Book.draw("heston", (*CONTRACT, *HESTON_TERMS)).led_by_knock_outs(30)
    seconds, exact = timed(book.first(30).reference, runs=1)
    return 10_000, [
        peer("QuantLib 100x100x50 grid", peers.heston_grid, book.first(30), exact),
        ours("`bd.price`", book, exact),
        floor(book),
        Timing("Our grid", 30, seconds / 30),
    ]


def worst_of():
    book = Book.draw("worst-of", ranges={"assets": (3, 3)})
    book.terms = {name: column for name, column in book.terms.items() if name[-2:] not in ("_4", "_5")}
    trades = read_trades(book.first(40).terms)[0]
    exact = WorstOf(paths=2**16).reference(trades, ["price"])["price"]
    network = ours("`bd.price`", book, exact, runs=3)
    tried = []
    while len(tried) < 2 or (_rms(tried[-1].errors) > _rms(network.errors) and len(tried) < 8):
        simulation = WorstOf(paths=256 * 2 ** len(tried), seed=1)
        seconds, values = timed(lambda simulation=simulation: simulation.reference(trades, ["price"]), runs=2)
        method = f"Our quasi-Monte Carlo, {simulation.paths:,} paths"
        tried.append(Timing(method, len(trades), seconds / len(trades), book.errors(values["price"], exact)))
    # The peer is the last simulation that is still less accurate than the network, which flatters the simulation.
    return 1000, [tried[-2], network, floor(book), tried[-1]]


def scalar():
    from barrierdesk_addin.udfs import BARRIER_PRICE

    book = Book.draw("single", (*CONTRACT, "vol")).led_by_knock_outs(200).first(200)
    exact, rows = book.reference(), book.rows()
    cells = [
        [row[name] for name in ("kind", "spot", "strike", "barrier", "expiry", "vol", "rate", "dividend")]
        for row in rows
    ]
    timings = [peer("QuantLib 200x400 grid", peers.grid, book, exact, runs=3)]
    for method, work in (
        ("`BARRIER_PRICE`", lambda: [BARRIER_PRICE(*arguments) for arguments in cells]),
        ("`bd.price`", lambda: [bd.price(**row) for row in rows]),
    ):
        seconds, results = timed(work, runs=10)
        timings.append(Timing(method, book.size, seconds / book.size, book.errors(np.ravel(results), exact)))
    return 10, [*timings, floor(book.first(1))]


def cold():
    flags = "up-out-call --spot 100 --strike 100 --barrier 150 --expiry 0.5 --vol 0.2 --rate 0.05"
    call = "bd.price('up-out-call', spot=100, strike=100, barrier=150, expiry=0.5, vol=0.2, rate=0.05)"
    print("| Cold start | Wall time |\n|---|--:|")
    for title, arguments in (
        ("Python, `import barrierdesk` and one price", ["-c", f"import barrierdesk as bd; {call}"]),
        ("`barrierdesk price`", ["-m", "barrierdesk", "price", *flags.split()]),
    ):
        times = []
        for _ in range(5):
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
            times.append(time.perf_counter() - start)
        print(f"| {title} | {statistics.median(times):.2f} s |")


WORK = {
    "prices": ("100,000 single-barrier prices", prices),
    "greeks": ("The same, with all Greeks", greeks),
    "fixings": ("Daily fixings for six months", fixings),
    "heston": ("Heston", heston),
    "worst-of": ("Worst-of-three", worst_of),
    "scalar": ("One trade a call", scalar),
}


def _rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def _duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def _figure(number):
    return f"{float(f'{number:.3g}'):,.0f}" if number >= 100 else f"{number:.3g}"


def report(title, target, timings):
    """The first timing is the peer's, and the second is the one that has the target."""
    for place, (method, trades, seconds, errors) in enumerate(timings):
        ratio = timings[0].seconds / seconds
        verdict = f"{target:,}: {'met' if ratio >= target else 'MISSED'}" if place == 1 else ""
        error = "" if errors is None else f"{_rms(errors):.2f} / {np.abs(errors).max():.2f} on {len(errors):,}"
        cells = (title if place == 0 else "", method, f"{trades:,}", _duration(seconds), error, _figure(ratio), verdict)
        print(f"| {' | '.join(cells)} |", flush=True)


def main(names):
    if unknown := set(names) - {*WORK, "cold"}:
        sys.exit(f"There is no benchmark called {', '.join(unknown)}. There are {', '.join(WORK)} and cold.")
    print("| Work | Method | Trades timed | Time a trade | RMS / worst error, bp | Times faster | Target |")
    print("|---|---|--:|--:|--:|--:|---|")
    for name, (title, work) in WORK.items():
        if name in names or not names:
            report(title, *work())
    if "cold" in names or not names:
        print()
        cold()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["BARRIERDESK_STORE"] = empty  # so that the built-in models are the ones measured
        main(sys.argv[1:])
