"""Boxes of ranges: whether one holds another, and what two share."""

from barrierdesk.families.base import Ranges

_UNBOUNDED = (float("-inf"), float("inf"))


def contains(outer: Ranges, inner: Ranges) -> bool:
    return overlap(outer, inner) == {**dict.fromkeys(outer, _UNBOUNDED), **inner}


def overlap(one: Ranges, other: Ranges) -> dict[str, tuple[float, float]] | None:
    """None if the two have nothing in common."""
    shared = {}
    for name in {**one, **other}:
        lows, highs = zip(one.get(name, _UNBOUNDED), other.get(name, _UNBOUNDED), strict=True)
        shared[name] = (max(lows), min(highs))
    return shared if all(low <= high for low, high in shared.values()) else None


def describe(ranges: Ranges) -> str:
    return ", ".join(f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in ranges.items())
