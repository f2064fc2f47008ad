"""The family of double one-touches and no-touches, under Black-Scholes."""

from barrierdesk.families.black_scholes import BlackScholesFamily


def family(product: None = None) -> BlackScholesFamily:
    return BlackScholesFamily("double-touch", double=True, pays_cash=True)
