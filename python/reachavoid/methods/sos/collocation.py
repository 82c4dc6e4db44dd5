"""Chebyshev bases in floating point, and the points at which identities are imposed."""

from functools import lru_cache

import numpy as np
import scipy.linalg
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.chebyshev import basis_size, exponents
from reachavoid.proofs.arithmetic.polynomial import Array

CANDIDATES_PER_POINT = 6


def products(points: Array, powers: NDArray[np.int64]) -> Array:
    """prod_j T_(powers[b, j])(points[..., j]), of shape (..., len(powers))."""
    values = np.ones((*points.shape[:-1], len(powers)))
    for axis, column in enumerate(powers.T):
        table = chebvander(points[..., axis], int(column.max()))
        values *= table[..., column]
    return values


def vandermonde(points: Array, degree: int) -> Array:
    """The basis at points of [-1, 1]^n, of shape (..., n)."""
    return products(points, exponents(points.shape[-1], degree))


@lru_cache(maxsize=32)
def fekete_points(variables: int, degree: int) -> Array:
    """Well-spread points of [-1, 1]^n at which values determine a polynomial of this degree.

    They are chosen from a Chebyshev grid by QR with column pivoting (Sommariva and Vianello).
    """
    if variables == 0:
        return np.zeros((1, 0))
    size = basis_size(variables, degree)
    line = np.cos(np.linspace(np.pi, 0, degree + 1))
    # The grid's lower-left simplex is unisolvent, so the candidates always are.
    grid = exponents(variables, degree)
    if variables > 1:
        shape = (CANDIDATES_PER_POINT * size, variables)
        drawn = np.random.default_rng(0).integers(degree + 1, size=shape)
        grid = np.unique(np.vstack([grid, drawn]), axis=0)
    candidates = line[grid]
    _, order = scipy.linalg.qr(vandermonde(candidates, degree).T, mode="r", pivoting=True)
    return candidates[np.sort(order[:size])]


def spread(box: Box, unit_points: Array) -> Array:
    """Points of [-1, 1]^k, one column per axis with width, as box coordinates t in full."""
    local = np.zeros((len(unit_points), box.dimension))
    local[:, list(box.axes)] = unit_points
    return local
