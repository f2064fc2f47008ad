"""What a retrain of `single` gains and costs. Each run has an empty store over the built-in model. Prints Markdown.

    python benchmarks/retraining.py [RUN ...] [--steps N] [--seed N] [--keep DIR]

Errors are measured apart from the gate, through the public API, on the book or on fresh trades. Seconds are the
processor time of the whole `barrierdesk train` command on one thread: sampling, fitting, export and validation.
"""

import argparse
import contextlib
import io
import json
import os
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

import barrierdesk as bd
from barrierdesk.books import Book, BookOptions
from barrierdesk.cli import main
from barrierdesk.families import family
from barrierdesk.packaged import packaged_folder
from barrierdesk.store import Store, open_store

TRADES = 4000
TRADES_SEED = 20_261_222


@dataclass(frozen=True)
class Run:
    steps: int | None = None
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    book: Path | None = None
    from_scratch: bool = False

    def flags(self) -> list[str]:
        flags = [f"--range={name}={low:g}:{high:g}" for name, (low, high) in self.ranges.items()]
        return flags + [f"--focus={self.book}"] * bool(self.book) + ["--from-scratch"] * self.from_scratch


RUNS = {
    "short": Run(steps=1000),
    "default": Run(),
    "high-vol": Run(2000, {"vol": (1.0, 2.0), "total_vol": (0.0, 2.0)}),
    "long-dated": Run(8000, {"expiry": (5.0, 10.0), "total_vol": (0.0, 1.8), "rate": (-0.02, 0.2)}),
    "focus": Run(2500, book=packaged_folder("workbook") / "sample_book.csv"),
    "scratch": Run(steps=2500, from_scratch=True),
}


def trades_of(run: Run, store: Store) -> dict[str, Any]:
    if run.book:
        return dict(Book.from_file(run.book, BookOptions(), store).terms())
    ranges = store.snapshot().chain("single")[0].card.ranges | run.ranges
    return family("single").sample(ranges, TRADES, np.random.default_rng(TRADES_SEED), desk=True)


def errors(terms: dict[str, Any], exact: np.ndarray, store: Store, label: str) -> str:
    """RMS and worst, over the trades that this version covers."""
    with warnings.catch_warnings(action="ignore"):  # about the trades that it does not cover
        found = bd.greeks(**terms, store=store, version=label.partition("@")[2])
    rows = found["source"] == label
    if not rows.any():
        return "not covered"
    spot, strike = (np.asarray(terms[name], dtype=float)[rows] for name in ("spot", "strike"))
    error = 1e4 * np.abs(found["price"] - exact)[rows] / np.maximum(spot, strike)
    return f"{np.sqrt(np.mean(error**2)):.3f} / {error.max():.2f} on {rows.sum():,}"


def measure(name: str, steps: int | None, seed: int | None, folder: Path) -> str:
    run, store = RUNS[name], open_store(folder / name)
    store.path.mkdir(parents=True)
    built_in, terms = store.snapshot().chain("single")[0].label, trades_of(run, store)
    options = {"steps": steps or run.steps, "seed": seed, "device": "cpu", "store": store.path}
    flags = [f"--{option}={value}" for option, value in options.items() if value is not None]
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()) as summary:
        main(["train", "single", *run.flags(), *flags, "--json"])
    seconds, [outcome] = time.process_time() - began, json.loads(summary.getvalue())
    if not outcome["new_version"]:
        raise SystemExit(outcome["message"])
    exact = bd.price(**terms, engine="reference")
    before, after = (errors(terms, exact, store, label) for label in (built_in, outcome["new_version"]))
    return f"| {name} | {outcome['steps']:,} | {seconds:.0f} | {before} | {after} | {outcome['state']} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", default=list(RUNS), help=f"any of {', '.join(RUNS)}")
    parser.add_argument("--steps", type=int, help="in place of each run's own")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--keep", type=Path, help="a new folder to leave the stores in")
    arguments = parser.parse_args()
    print("| Run | Steps | Seconds | Built-in: RMS / worst, bp | New version | Gate |\n|---|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["BARRIERDESK_CHECKPOINTS"] = scratch  # a resumed run would look too quick
        for chosen in arguments.runs:
            print(measure(chosen, arguments.steps, arguments.seed, arguments.keep or Path(scratch)), flush=True)
