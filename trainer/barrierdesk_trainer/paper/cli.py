"""`barrierdesk paper`: train, measure and draw."""

import pickle
from pathlib import Path
from typing import Annotated, Literal

import torch
from cyclopts import Parameter, validators
from rich.console import Console
from rich.progress import Progress

from barrierdesk.errors import TrainingError
from barrierdesk_trainer.paper.contract import CONTRACTS, Contract
from barrierdesk_trainer.paper.figures import draw_all
from barrierdesk_trainer.paper.measures import Experiment
from barrierdesk_trainer.paper.original import PaperRun, train
from barrierdesk_trainer.paper.ours import OurRun
from barrierdesk_trainer.paper.tables import write_tables

ContractName = Literal["single-50", "single-100", "basket-50", "basket-100"]

_FULL_BATCHES = 10_000
_QUICK_BATCHES = {"single-50": 200, "single-100": 100, "basket-50": 30, "basket-100": 15}


def paper(
    *,
    out: Path = Path("paper-results"),
    quick: Annotated[bool, Parameter(negative=())] = False,
    contract: Annotated[tuple[ContractName, ...], Parameter(negative=())] = (),
    batches: Annotated[int | None, Parameter(validator=validators.Number(gt=0))] = None,
) -> None:
    """Reproduce the experiments of Ganesan, Yu and Hientzsch, beside our recipe. It takes about an hour.

    Parameters
    ----------
    out
        The folder for figures, tables and weights. A run picks up from the weights that it finds there.
    quick
        Train for a few batches only, in under two minutes. It shows the figures, and not the accuracy.
    contract
        Run only this contract. May be repeated.
    batches
        Mini-batches for the paper's recipe. Default: 10,000.
    """
    torch.set_num_threads(1)  # the networks are too small to share out, and idle threads would count as CPU time
    weights = out / ("quick-weights" if quick else "weights")
    console = Console(stderr=True)
    try:
        weights.mkdir(parents=True, exist_ok=True)
        with Progress(console=console, disable=not console.is_terminal) as bars:
            experiments = [
                _run(CONTRACTS[name], batches or (_QUICK_BATCHES[name] if quick else _FULL_BATCHES), weights, bars)
                for name in dict.fromkeys(contract or CONTRACTS)
            ]
        print(write_tables(experiments, out))
        draw_all(experiments, out)
    except OSError as error:
        raise TrainingError(f"Cannot write in {out}: {error.strerror or error}. Choose another --out.") from error
    if quick:
        print("This was a quick run, so the networks are far from trained.")
    print(f"The figures and tables are in {out}.")


def _run(contract: Contract, batches: int, weights: Path, bars: Progress) -> Experiment:
    variants = {"paper": False} | ({"paper, positive": True} if contract.assets > 1 else {})
    try:
        runs = {name: PaperRun(contract, positive, weights) for name, positive in variants.items()}
        ours = OurRun(contract, our_steps(max(batches, runs["paper"].history.batches)), weights)
    except (RuntimeError, EOFError, KeyError, TypeError, pickle.UnpicklingError) as error:
        raise TrainingError(f"The saved {contract.name} weights in {weights} cannot be read. Delete them.") from error
    task = bars.add_task(contract.name, total=batches + 1)
    train(list(runs.values()), batches, lambda done: bars.update(task, completed=done))
    ours.train()
    bars.update(task, completed=batches + 1)
    return Experiment(contract, runs, ours)


def our_steps(batches: int) -> int:
    """Two of our steps are cheaper than one of the paper's, so this many take less time, short runs apart."""
    return min(max(2 * batches, 400), 4000)
