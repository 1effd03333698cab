"""The actuarial equations, written once as graph nodes and compiled for each product."""
