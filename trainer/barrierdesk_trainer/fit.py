"""The optimisation loop: SOAP on each stage in turn, with the learning rate decayed to zero."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import torch
from pytorch_optimizer import SOAP

from barrierdesk.errors import TrainingError
from barrierdesk_trainer.bsde.noise import Noise
from barrierdesk_trainer.problem import Inputs, Problem, Stage

_ROUND = 50  # steps between visits to the host, for progress, the clock and checkpoints
_WARM_UP = 100


@dataclass(frozen=True)
class Budget:
    """A run ends at `seconds` if that is given, and else at `steps`."""

    steps: int
    batch: int
    learning_rate: float
    seed: int = 0
    seconds: float | None = None


@dataclass
class Progress:
    stage: str = ""
    steps: int = 0
    seconds: float = 0.0
    done: float = 0.0  # the part of the budget that is spent
    losses: list[tuple[str, int, float]] = field(default_factory=list)  # stage, step, mean loss of the round


def fit(
    problem: Problem,
    starts: Inputs,
    noise: Noise,
    budget: Budget,
    *,
    checkpoint: Path | None = None,
    report: Callable[[Progress], None] | None = None,
    only: Sequence[str] | None = None,
) -> Progress:
    """Train in place, on all stages or `only` some. A checkpoint that exists is resumed."""
    torch.set_flush_denormal(True)
    stages = [stage for stage in problem.stages(starts) if only is None or stage.name in only]
    saved = torch.load(checkpoint, weights_only=True) if checkpoint and checkpoint.exists() else None
    progress = Progress(**saved["progress"]) if saved else Progress()
    if saved:
        problem.load_state_dict(saved["weights"])
    total, end, last_saved = sum(stage.share for stage in stages), 0.0, time.monotonic()
    for stage in stages:
        begin, end = end, end + stage.share / total
        optimiser = SOAP(
            stage.network.parameters(), betas=(0.95, 0.99), weight_decay=0, eps=1e-15, precondition_1d=True
        )
        if saved and saved["progress"]["stage"] == stage.name:
            optimiser.load_state_dict(saved["optimiser"])
        while progress.done < end - 1e-9:
            _run_round(stage, optimiser, noise, budget, progress, (begin, end))
            if checkpoint and time.monotonic() - last_saved > 20:
                state = {"weights": problem.state_dict(), "optimiser": optimiser.state_dict()}
                torch.save({**state, "progress": vars(progress)}, checkpoint.with_suffix(".part"))
                checkpoint.with_suffix(".part").replace(checkpoint)
                last_saved = time.monotonic()
            if report:
                report(progress)
    return progress


def _run_round(
    stage: Stage, optimiser: SOAP, noise: Noise, budget: Budget, progress: Progress, span: tuple[float, float]
) -> None:
    began, losses = time.monotonic() - progress.seconds, []
    progress.stage = stage.name
    while len(losses) < _ROUND and progress.done < span[1] - 1e-9:
        left = (span[1] - progress.done) / (span[1] - span[0])
        group = optimiser.param_groups[0]
        group["lr"] = budget.learning_rate * min(1, (group.get("step", 0) + 1) / _WARM_UP) * left**1.5
        noise.reseed(budget.seed, progress.steps)
        optimiser.zero_grad()
        loss = stage.loss(noise, budget.batch)
        loss.backward()
        optimiser.step()
        losses.append(loss.detach())
        progress.steps += 1
        progress.seconds = time.monotonic() - began
        progress.done = progress.seconds / budget.seconds if budget.seconds else progress.steps / budget.steps
    mean = torch.stack(losses).mean()
    if not mean.isfinite():
        raise TrainingError(f"The {stage.name} loss is {mean} at step {progress.steps}. Try a lower learning rate.")
    progress.losses.append((stage.name, progress.steps, mean.item()))
