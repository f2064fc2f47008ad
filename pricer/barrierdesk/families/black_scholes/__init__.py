"""What the four Black-Scholes families share: single, double, touch and double-touch."""

from barrierdesk.families.black_scholes.family import BlackScholesFamily

__all__ = ["BlackScholesFamily"]
