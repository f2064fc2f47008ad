"""The family of one-touches, no-touches and cash digitals with one barrier, under Black-Scholes."""

from barrierdesk.families.black_scholes import BlackScholesFamily


def family(product: None = None) -> BlackScholesFamily:
    return BlackScholesFamily("touch", double=False, pays_cash=True)
