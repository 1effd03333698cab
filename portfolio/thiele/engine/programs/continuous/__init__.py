"""The passes over a continuous product."""
