"""From a batch's values to its result tables."""
