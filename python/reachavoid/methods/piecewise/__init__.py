"""Piecewise certificates: lower and upper bounds for additive Gaussian noise and box sets."""
