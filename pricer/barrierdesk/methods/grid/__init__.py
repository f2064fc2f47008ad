"""Finite differences in the price of one asset, and in its variance if the model has one."""

from barrierdesk.methods.grid.refinement import Grid
from barrierdesk.methods.grid.roles import fits_a_grid
from barrierdesk.methods.grid.smiles import Ladder

__all__ = ["Grid", "Ladder", "fits_a_grid"]
