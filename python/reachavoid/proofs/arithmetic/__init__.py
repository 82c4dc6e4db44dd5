"""Exact polynomials, boxes and Chebyshev bases."""
