"""Batches: many runs, each in a process of its own, gathered in one table."""
