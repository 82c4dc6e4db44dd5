"""Exact sets: their intersection, emptiness and bounds."""
