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


def excess(ranges: Ranges, other: Ranges) -> list[Ranges]:
    """The parts of `ranges` that lie below or above `other` along each name. They may overlap one another."""
    parts: list[Ranges] = []
    for name, (low, high) in ranges.items():
        other_low, other_high = other.get(name, _UNBOUNDED)
        if low < other_low:
            parts.append({**ranges, name: (low, min(other_low, high))})
        if high > other_high:
            parts.append({**ranges, name: (max(other_high, low), high)})
    return parts


def describe(ranges: Ranges) -> str:
    return ", ".join(f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in ranges.items())
