"""Machine code for a program that has earned it."""
