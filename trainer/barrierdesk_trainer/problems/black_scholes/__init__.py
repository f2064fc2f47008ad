"""One or two barriers under Black-Scholes, on options or on cash. No barrier closed form is used here."""
