"""Custom products from a file to a price, and the paths that they are trained on."""

import csv
import io
import runpy

import numpy as np
import pytest
import torch

import barrierdesk as bd
from barrierdesk.cli import main
from barrierdesk.errors import RecipeError
from barrierdesk.families import family
from barrierdesk.families.custom import serving
from barrierdesk.product_files import Extension, extensions, register
from barrierdesk.store import open_store
from barrierdesk.validation.sampling import Sampler
from barrierdesk_trainer.bsde.risk import Asymmetric, ExpectedShortfall
from barrierdesk_trainer.export import checked
from barrierdesk_trainer.export.recorder import record
from barrierdesk_trainer.problems import build as problem
from barrierdesk_trainer.problems.custom import recipe_from_product
from barrierdesk_trainer.recipe import Recipe
from barrierdesk_trainer.runs.budget import Budget
from barrierdesk_trainer.runs.fit import fit
from barrierdesk_trainer.simulation.noise import Noise
from benchmarks.independent_prices import step_call
from tests.product_files import EXAMPLES, NAMES, barrier, example, product, reference, text_of


@pytest.fixture(autouse=True)
def nothing_registered(monkeypatch):
    monkeypatch.setattr(extensions, "_REGISTERED", {})


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    assert (
        main(["train", str(EXAMPLES / "step-call.toml"), "--steps", "800", "--device", "cpu", "--store", str(store)])
        == 0
    )
    return {"model": "step-call", "store": store}


def test_the_step_call_is_within_2_bp_of_quadrature_through_its_life(step):
    errors = [bd.price(**terms, **step, engine="network") - price for terms, price in step_call(30)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.02


def test_its_price_does_not_jump_as_the_step_nears(step):
    prices = bd.price(spot=82, vol=0.25, elapsed=[0.499, 0.4999, 0.49999], **step, engine="network")
    assert np.ptp(prices) < 0.01


def test_its_greeks_and_hedge_follow_the_grid(step):
    terms = {"spot": [90, 105, 115, 126], "vol": 0.22, "elapsed": [0, 0.2, 0.4, 0.7], **step}
    network, grid = (bd.greeks(**terms, engine=engine) for engine in ("network", "reference"))
    for name, tolerance in {"delta": 0.015, "gamma": 0.004, "vega": 1.5, "theta": 0.6, "rho": 2}.items():
        assert network[name] == pytest.approx(grid[name], abs=tolerance), name
    assert bd.hedge(**terms, engine="network") == pytest.approx(bd.hedge(**terms, engine="reference"), abs=0.03)


def test_its_hedge_fades_at_the_barrier_where_delta_does_not(step):
    terms = {"spot": [118, 119.5, 119.99], "vol": 0.2, "elapsed": 0.1, **step}
    assert bd.hedge(**terms, engine="network") == pytest.approx(bd.hedge(**terms, engine="reference"), abs=0.02)


def test_a_book_needs_only_model_spot_and_vol(step, tmp_path, capsys):
    rows = ["100,0.2,", "125,0.2,0.6", "125,0.2,0.4", "100,0.5,", "100,,"]
    (book := tmp_path / "book.csv").write_text(
        "\n".join(["model,spot,vol,elapsed", *(f"step-call,{row}" for row in rows)])
    )
    assert main(["book", str(book), "--store", str(step["store"])]) == 1
    priced = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["source"] for row in priced] == ["reference", "reference", "settled", "reference", ""]
    assert float(priced[0]["price"]) == pytest.approx(bd.price(spot=100, vol=0.2, **step))
    assert "vol is missing" in priced[-1]["problem"]


def test_the_card_says_what_it_was_validated_against(step):
    card = open_store(step["store"]).version("step-call", "1").card
    assert "grid" in card.validation.against
    assert card.verdict.rms_limit == 5


@pytest.mark.parametrize(
    ("extra", "advice"), [("[limits]\nrsm = 2", "Did you mean rms"), ("[training]\nsteps = 0", "training.steps")]
)
def test_a_mistake_stops_the_command_before_training(tmp_path, capsys, extra, advice):
    (path := tmp_path / "step.toml").write_text(f"{text_of()}\n{extra}\n")
    assert main(["train", str(path)]) == 1
    assert advice in " ".join(capsys.readouterr().out.split())


def drawn(table, count):
    recipe = recipe_from_product(table)
    served = family("custom", recipe.product)
    trades = Sampler(served, recipe.ranges, np.random.default_rng(0)).spread(count, desk=True)
    torch.manual_seed(0)
    return (
        problem(recipe),
        served,
        trades,
        {name: torch.tensor(each) for name, each in served.graph_inputs(trades).items()},
    )


def assert_paths_are_unbiased(table):
    trainer, served, trades, starts = drawn(table, 3)
    bundles = {name: column.repeat_interleave(16, 0) for name, column in starts.items()}
    simulation = trainer.simulate(bundles, trainer.expiry(bundles), trainer.time_steps, 256, Noise(0))
    means, expected = simulation.payoffs().mean(-1).view(3, 16).numpy(), served.reference(trades, ["price"])
    noise = np.hypot(means.std(-1, ddof=1) / 4, expected["standard_error"])
    assert (np.abs(means.mean(-1) - expected["price"]) < 0.02 + 3.5 * noise).all()


@pytest.mark.parametrize("name", [name for name in NAMES if "funding" not in name])
def test_training_paths_pay_the_reference_price_on_average(name):
    assert_paths_are_unbiased(example(name))


@pytest.mark.parametrize("name", ["best-and-worst", "in-then-out", "realised-variance", "heston-put", "funding-100"])
def test_graphs_are_written_without_the_general_exporter(name):
    trainer, _, _, starts = drawn(example(name), 16)
    for graph in (trainer.requires_grad_(False).greeks, trainer.hedge):
        assert checked(record(graph, starts, False), graph, starts)


def test_paths_of_a_stepped_barrier_on_fixings():
    table = example()
    table["contract"]["barrier"][0]["fixings"] = "monthly"
    assert_paths_are_unbiased(table)


def test_a_funding_spread_is_learnt_for_the_buyer():
    trainer, served, trades, starts = drawn(example("funding-buyer"), 4000)
    fit(trainer, starts, Noise(0), Budget(400, 128, 5e-3), only=["price"])
    errors = (
        trainer.price(starts)["price"][:24].detach().numpy()
        - served.reference(trades.take(slice(24)), ["price"])["price"]
    )
    assert np.sqrt(np.mean(errors**2)) < 0.02


@pytest.mark.parametrize("name", ["paper-call", "funding-buyer"])
def test_the_joint_loss_fits_y0_and_pi_together(name):
    table = example(name) | {"training": {"loss": "joint"}}
    trainer, served, trades, starts = drawn(table, 2000)
    exact = served.reference(trades.take(slice(24)), ["price"])["price"]

    def error():
        return np.sqrt(np.mean((trainer.price(starts)["price"][:24].detach().numpy() - exact) ** 2))

    before, untrained_pi = error(), [weights.clone() for weights in trainer.pi.parameters()]
    fit(trainer, starts, Noise(0), Budget(200, 128, 1e-2), only=["joint"])
    assert error() < min(before / 3, 0.25)
    assert not any(map(torch.equal, untrained_pi, trainer.pi.parameters()))


def test_the_joint_loss_is_refused_where_it_would_not_give_the_price():
    with pytest.raises(RecipeError, match="would move Y0"):
        recipe_from_product(example("expected-shortfall") | {"training": {"loss": "joint"}})
    with pytest.raises(RecipeError, match="single is fitted on the split loss"):
        problem(Recipe(name="own", family="single", ranges={}, training={"loss": "joint"}))


def test_risk_measures():
    gaps = -torch.arange(1.0, 101.0)
    assert min(ExpectedShortfall(0.9, threshold)(gaps).mean() for threshold in -gaps) == pytest.approx(95.5)
    assert Asymmetric(10)(torch.tensor([-2.0, 2.0])).tolist() == [40, 4]


def test_an_asymmetric_hedge_beats_the_quadratic_one_on_fresh_paths():
    own, _, _, starts = drawn(example("asymmetric"), 4000)
    plain = drawn(example("asymmetric") | {"risk": {"measure": "quadratic", "rebalance": 0.05}}, 1)[0]
    fit(own, starts, Noise(0), Budget(200, 128, 5e-3), only=["price"])
    plain.y0 = own.y0
    penalties = []
    for trainer in (own, plain):
        fit(trainer, starts, Noise(0), Budget(130, 256, 5e-3), only=["hedge"])
        penalties.append(trainer.hedged(starts, Noise(1), lambda threshold: Asymmetric(10)).mean().item())
    assert penalties[0] < 0.95 * penalties[1]


def lognormal(t, dt, spots, carry, vol, normals, xp):
    return spots * xp.exp((carry - vol**2 / 2) * dt + vol * xp.sqrt(dt) * normals)


def test_own_dynamics_and_trigger_reproduce_the_built_in_ones():
    register(
        "test",
        Extension(lognormal, {"area": lambda value, t, dt, before, after, xp: value + dt * (before + after) / 2}),
    )
    python = {"parts": ["dynamics"], "triggers": {"area": [0, 150]}}
    own = product(barrier("down", "out", 75), payoff="max(area - strike, 0)", python=python)
    found, expected = (
        reference(own, spot=100),
        reference(product(barrier("down", "out", 75), payoff="max(average - strike, 0)"), spot=100),
    )
    assert found["price"] == pytest.approx(expected["price"], abs=0.05)
    assert_paths_are_unbiased(own)


def test_an_own_generator_reproduces_the_funding_spread():
    register("funding-seller", Extension(generator=lambda t, y, invested, xp: 0.02 * xp.clip(invested - y, 0, None)))
    built_in = example("funding-seller")
    own = {key: value for key, value in built_in.items() if key != "funding"} | {"python": {"parts": ["generator"]}}
    assert reference(own, spot=100)["price"] == pytest.approx(reference(built_in, spot=100)["price"])
    losses = [
        trainer.stages(starts)[0].loss(Noise(0), 32).item()
        for trainer, _, _, starts in (drawn(own, 32), drawn(built_in, 32))
    ]
    assert losses[0] == pytest.approx(losses[1], rel=1e-4)


def test_missing_python_functions_are_named():
    with pytest.raises(RecipeError, match=r"dynamics, time_below.*register"):
        recipe_from_product(example("python/parisian"))


def test_the_python_example_trains_and_then_prices_without_its_functions(tmp_path, monkeypatch):
    register("parisian", runpy.run_path(str(EXAMPLES / "python" / "parisian.py"))["PARTS"])
    clear_of_the_cliff = text_of("python/parisian").replace("time_below = [0, 0.1]", "time_below = [0, 0.02]")
    quick = "\n[limits]\nrms = 100\npoints = 4\n[training]\nsteps = 300\nbatch = 64\nstarts = 2000\n"
    (path := tmp_path / "parisian.toml").write_text(clear_of_the_cliff + quick)
    monkeypatch.setattr(serving, "_EFFORT_FOR_THE_GATE", 1)  # so loose a limit needs no more paths
    monkeypatch.setattr("barrierdesk_trainer.runs.job._MONITORED", 1)  # trades, for the progress line alone
    assert main(["train", str(path), "--device", "cpu"]) == 0
    terms = {"model": "parisian", "spot": 100, "vol": 0.2}
    expected = bd.price(**terms, engine="reference")
    register("parisian", Extension())
    assert bd.price(**terms) == pytest.approx(expected, abs=0.5)
