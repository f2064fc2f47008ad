"""The trainer's own simulator of autocallables, and a run from a book to the gate."""

from dataclasses import replace

import numpy as np
import pytest

from barrierdesk import families
from barrierdesk.books import BookOptions
from barrierdesk.families.autocall.marginals import HORIZON
from barrierdesk.market import Market
from barrierdesk.models.step_returns import step_returns
from barrierdesk.models.variance import VarianceTable
from barrierdesk.store import open_store
from barrierdesk.store.version import Graphs
from barrierdesk.validation.sampling import Sampler
from barrierdesk_trainer.runs.focus import read_focus
from barrierdesk_trainer.runs.job import train
from barrierdesk_trainer.runs.plan import Options, plan
from barrierdesk_trainer.runs.recipe_files import find_recipe
from barrierdesk_trainer.simulation.autocall import Draws, bundle, payoffs
from barrierdesk_trainer.simulation.noise import Noise

BOOK = """\
kind,expiry,coupon,call level,barrier,fixings,correlation,notional,underlying_1,initial_1,underlying_2,initial_2
note,1,8%,100%,65%,european,0.6,100,A,100,B,100
note,0.75,10%,100%,70%,daily,0.5,100,A,105,B,95
"""


def test_its_paths_pay_the_pricers_price_on_average():
    family, ranges = families.family("autocall"), find_recipe("autocall", open_store()).ranges
    trades = Sampler(family, ranges | {"expiry": (0.3, 1.2)}, np.random.default_rng(0)).spread(8, desk=True)
    expected = family.reference(trades, ["price"])["price"]
    found = []
    for seed in trades["note_seed"]:
        note = family._drawn(int(seed))
        markets, draws = note.basket.markets, Draws.of(note.notes.dates, 2**14, Noise(0))
        tables = [VarianceTable.of(market.surface, HORIZON) for market in markets]
        returns = [step_returns(table.times, table.totals, draws.times) for table in tables]
        growths = np.array([market.carry.integral(draws.times) for market in markets])
        offsets = note._offsets(note.basket, note.spots)[0]
        paths = bundle(draws, returns, offsets, growths, note.basket.correlations, note.notes.gap[0])
        found.append(100 * payoffs(note.notes, note.spots, paths).mean())
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.12  # on rough smiles, both have a bias from their steps


def test_it_is_fine_tuned_to_a_books_notes_and_their_markets(tmp_path):
    vols = [["expiry", 80, 100, 120], ["6M", 0.27, 0.22, 0.2], ["1Y", 0.26, 0.22, 0.205]]
    markets = tuple(Market(name, 100, vols, 0.03) for name in ("A", "B", "Unused"))
    (tmp_path / "book.csv").write_text(BOOK)
    store = open_store()
    focus = read_focus(tmp_path / "book.csv", BookOptions(), store, markets, print)
    job = plan(find_recipe("autocall", store), store, Options(steps=50, device="cpu", focus=focus, markets=markets))
    assert job.market_labels == ["a", "b"]
    assert job.parent.name == "b1"
    assert job.ranges["expiry"][1] < 1.5 and 0.5 < job.ranges["knock_in"][0] < 0.65

    small = job.recipe.model_copy(update={"network": job.recipe.network | {"blocks": 2}})
    run = Graphs(train(replace(job, recipe=small)).graphs).run
    trades = Sampler(job.family, job.ranges, np.random.default_rng(1)).spread(4, desk=True)
    found, before = (
        job.family.network_values(trades, each, ["greeks", "hedge"])
        for each in (run, store.version("autocall", "b1").run)
    )
    assert found["price"] != pytest.approx(before["price"], abs=1e-4)
    assert found["price"] == pytest.approx(before["price"], abs=0.3)
    assert found["hedge"] == pytest.approx(found["delta"], rel=0.2, abs=0.02)
