"""The mathematics of a multi-state Markov model, on graph nodes. Each file opens with its equation.

A function here takes values and returns values. When each is worked out is for the caller to say.
"""
