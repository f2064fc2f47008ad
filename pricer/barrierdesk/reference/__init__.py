"""Classical pricers: the independent check on the networks, and their fallback."""
