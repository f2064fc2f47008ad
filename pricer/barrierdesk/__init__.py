"""Barrier option prices and hedges from validated neural networks."""
