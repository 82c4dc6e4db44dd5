"""Errors, limits, the clock and files. Knows nothing of problems."""
