"""Products of Chebyshev polynomials of bounded total degree, in floating point."""

from functools import cache, lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
import scipy.linalg
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array

CANDIDATES_PER_POINT = 6


def basis_size(variables: int, degree: int) -> int:
    return comb(variables + degree, degree)


@cache
def exponents(variables: int, degree: int) -> NDArray[np.int64]:
    """The basis, a row per element: by total degree, then in descending lexicographic order.

    A lower degree's basis is a prefix of a higher one's. Stored certificates rely on this order.
    """
    rows = [
        [choice.count(axis) for axis in range(variables)]
        for total in range(degree + 1)
        for choice in combinations_with_replacement(range(variables), total)
    ]
    return np.array(rows, dtype=np.int64).reshape(len(rows), variables)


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
