"""The training side of each family. A module here gives `problem(recipe)`, and is imported only when needed."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from barrierdesk_trainer.problem import Problem
    from barrierdesk_trainer.recipe import Recipe


def build(recipe: Recipe) -> Problem:
    """The recipe's networks, with fresh weights from torch's global generator."""
    return importlib.import_module(f"{__name__}.{recipe.family.replace('-', '_')}").problem(recipe)
