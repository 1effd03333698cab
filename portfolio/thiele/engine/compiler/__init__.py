"""Expressions over policies, and how they become programs for the lane machine. It knows no insurance."""
