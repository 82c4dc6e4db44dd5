"""Gauss rules for measures that are given by many weighted points."""

import numpy as np
import scipy.linalg

from reachavoid.proofs.arithmetic.polynomial import Array


def gauss_rule(points: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """Nodes and weights with the same moments up to degree 2 size - 1, by Lanczos' method."""
    if len(points) <= size:
        return points, weights
    mass = weights.sum()
    vectors = np.zeros((size, len(points)))
    vectors[0] = np.sqrt(weights / mass)
    for k in range(1, size):
        vector = points * vectors[k - 1]
        for _ in range(2):  # one pass leaves the vectors visibly non-orthogonal
            vector -= vectors.T @ (vectors @ vector)
        vectors[k] = vector / np.linalg.norm(vector)
    nodes, rotation = scipy.linalg.eigh((vectors * points) @ vectors.T)
    return nodes, mass * rotation[0] ** 2
