"""Trains parisian.toml with its own dynamics and trigger. Pricing it afterwards needs neither.

python examples/python/parisian.py
"""

import sys
from pathlib import Path

from barrierdesk.products import Extension, register
from barrierdesk_trainer.cli import train


def square_root_vol(t, dt, spots, carry, vol, normals, xp):
    local = vol * xp.sqrt(100 / xp.clip(spots, 10, None))
    return spots * xp.exp((carry - local**2 / 2) * dt + local * xp.sqrt(dt) * normals)


def time_below(value, t, dt, before, after, xp):
    """Adds the part of the step that a straight line between its ends spends below 90."""
    low, high = xp.minimum(before, after), xp.maximum(before, after)
    return value + dt * xp.clip((90 - low) / (high - low + 1e-6), 0, 1)


PARTS = Extension(dynamics=square_root_vol, triggers={"time_below": time_below})

if __name__ == "__main__":
    register("parisian", PARTS)
    sys.exit(train(str(Path(__file__).with_suffix(".toml")), minutes=3))
