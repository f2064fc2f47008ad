"""The worst-of put by quasi-Monte Carlo on every fixing. It shares no formula or time grid with the trainer."""

from barrierdesk.reference.worst_of.sensitivities import greeks, hedge
from barrierdesk.reference.worst_of.simulation import Estimate, WorstOfPut, price

__all__ = ["Estimate", "WorstOfPut", "greeks", "hedge", "price"]
