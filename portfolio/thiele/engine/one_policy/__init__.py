"""One policy in detail, from the engine that values the portfolio."""
