"""Certified reach-avoid probabilities for polynomial stochastic systems."""
