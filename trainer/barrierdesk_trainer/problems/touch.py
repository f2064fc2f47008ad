"""Touches and cash digitals with one barrier."""

from barrierdesk_trainer.problems.black_scholes.problem import BlackScholesProblem
from barrierdesk_trainer.recipe import Recipe


def problem(recipe: Recipe) -> BlackScholesProblem:
    return BlackScholesProblem(recipe, barriers=1, digital=True)
