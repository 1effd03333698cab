"""The passes over a continuous product whose formulas read a clock. `markov.renewal` has the method."""
