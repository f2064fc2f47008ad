"""Calls and puts with two barriers."""

from barrierdesk_trainer.problems.black_scholes.problem import BlackScholesProblem
from barrierdesk_trainer.recipe import Recipe


def problem(recipe: Recipe) -> BlackScholesProblem:
    return BlackScholesProblem(recipe, barriers=2, digital=False)
