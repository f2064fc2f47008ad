"""The family of double-barrier calls and puts, under Black-Scholes."""

from barrierdesk.families.black_scholes import BlackScholesFamily


def family(product: None = None) -> BlackScholesFamily:
    return BlackScholesFamily("double", double=True, pays_cash=False)
