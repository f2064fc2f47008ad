"""The family of single-barrier calls and puts, under Black-Scholes."""

from barrierdesk.families.black_scholes import BlackScholesFamily


def family(product: None = None) -> BlackScholesFamily:
    return BlackScholesFamily("single", double=False, pays_cash=False)
