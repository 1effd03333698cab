"""The passes over a discrete product."""
