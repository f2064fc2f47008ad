"""Checks the networks that products.py trained against independent prices, and the risk-measure hedges on fresh paths.

python benchmarks/product_checks.py FOLDER
"""

import contextlib
import re
import sys
from pathlib import Path

import numpy as np
from independent_prices import CHECKS, funding_100_bounds
from products import EXAMPLES

import barrierdesk as bd
from barrierdesk.store import open_store
from barrierdesk_trainer.cli import train

PATHS, PERIODS, GAP = 200_000, 10, 0.05
MEASURES = {
    "expected-shortfall": lambda pnl: -np.sort(pnl)[: len(pnl) // 20].mean(),
    "asymmetric": lambda pnl: np.mean(np.where(pnl < 0, 10, 1) * pnl**2),
    "quadratic": lambda pnl: np.mean(pnl**2),
}
FUNDING = [  # the two funding examples with other barriers, and their prices at a spot of 100 from a separate grid
    ("seller", "down", "put", 80, 2.7153),
    ("buyer", "down", "put", 80, 2.4770),
    ("seller", "down", "call", 90, 6.6722),
    ("seller", "up", "put", 110, 4.1391),
]


def latest(folder, name):
    """Whether or not it passed the gate."""
    return {"model": name, "store": folder / name, "version": open_store(folder / name).version_names(name)[-1]}


def prices(folder):
    print("| Example | Independent price | Trades | RMS, bp | Worst |\n|---|---|---|---|---|")
    for name, (method, cases) in CHECKS.items():
        errors = []
        for terms, price in cases():
            notional = max(terms.get("spot", 0), terms.get("strike", 100))
            errors.append(1e4 * abs(bd.price(**terms, **latest(folder, name)) - price) / notional)
        print(f"| {name} | {method} | {len(errors)} | {np.mean(np.square(errors)) ** 0.5:.1f} | {max(errors):.1f} |")


def hedged_pnl(model):
    """The seller's, in today's money, from spot 105. A hedge is held to the next date even through a hit."""
    rng, spot, alive = np.random.default_rng(2026), np.full(PATHS, 105.0), np.ones(PATHS, dtype=bool)
    pnl = np.full(PATHS, bd.price(spot=105, **model))
    for period in range(PERIODS):
        ladder = np.linspace(*np.quantile(spot[alive], [0.001, 1]), 400)
        units = alive * np.interp(spot, ladder, bd.hedge(spot=ladder, elapsed=period * GAP, **model))
        after = spot * np.exp((0.03 - 0.2**2 / 2) * GAP + 0.2 * GAP**0.5 * rng.normal(size=PATHS))
        pnl += units * np.exp(-0.03 * period * GAP) * (after * np.exp(-0.03 * GAP) - spot)
        room = np.log(125 / spot).clip(0) * np.log(125 / after).clip(0)
        spot, alive = after, alive & (rng.uniform(size=PATHS) > np.exp(-2 * room / (0.2**2 * GAP)))
    return pnl - alive * np.exp(-0.03 * PERIODS * GAP) * np.maximum(spot - 100, 0)


def variant(folder, example, name, changes):
    """Trains an example again with some of its text changed, for as many steps, unless that is already done."""
    if not (folder / name / name).exists():
        model = latest(folder, example)
        steps = open_store(model["store"]).version(example, model["version"]).card.run.steps
        text = (EXAMPLES / f"{example}.toml").read_text(encoding="utf-8").replace(example, name)
        for pattern, replacement in changes.items():
            text = re.sub(pattern, replacement, text)
        (folder / name).mkdir(exist_ok=True)
        (path := folder / f"{name}.toml").write_text(text, encoding="utf-8")
        with contextlib.redirect_stdout(sys.stderr):
            train(str(path), steps=steps, device="cpu", store=folder / name)
    return latest(folder, name)


def funding(folder):
    print("\n| Knock-out | Side | Separate grid | Network | Error, bp |\n|---|---|---|---|---|")
    for side, direction, option, level, price in FUNDING:
        changes = {
            "spot - strike": "spot - strike" if option == "call" else "strike - spot",
            r"\[85, 125\]": "[85, 108]" if direction == "up" else "[92, 125]",
            '"up"': f'"{direction}"',
            "level = 130": f"level = {level}",
        }
        found = bd.price(spot=100, **variant(folder, f"funding-{side}", f"{side}-{direction}-{option}", changes))
        print(f"| {direction} {option}, {level} | {side} | {price} | {found:.4f} | {100 * abs(found - price):.1f} |")


def hedges(folder):
    variant(folder, "asymmetric", "quadratic", {r"(?m)^weight.*\n": ""})
    print("\n| Hedge trained on | Expected shortfall | Asymmetric penalty | Mean square |\n|---|---|---|---|")
    for name in MEASURES:
        pnl = hedged_pnl(latest(folder, name))
        print(f"| {name} |", " | ".join(f"{measure(pnl):.2f}" for measure in MEASURES.values()), "|")


if __name__ == "__main__":
    prices(Path(sys.argv[1]))
    network = bd.price(spot=100, **latest(Path(sys.argv[1]), "funding-100"))
    print(
        "\nfunding-100 is {:.3f}, and its bounds are {:.3f} and {:.3f} ± {:.3f}".format(network, *funding_100_bounds())
    )
    funding(Path(sys.argv[1]))
    hedges(Path(sys.argv[1]))
