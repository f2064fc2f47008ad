"""Single barriers under Heston: Y0 is fitted on a bank of bundles, and π on hedged paths."""

from barrierdesk_trainer.problems.heston.graphs import HestonProblem
from barrierdesk_trainer.recipe import Recipe


def problem(recipe: Recipe) -> HestonProblem:
    return HestonProblem(recipe)
