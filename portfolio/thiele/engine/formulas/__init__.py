"""Gives the names in a model's formulas their meaning, for one policy file and one set of assumptions."""
