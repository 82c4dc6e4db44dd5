"""Dense linear algebra on stacks of matrices, and block-tridiagonal systems."""

from bisect import bisect_right
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from reachavoid.proofs.arithmetic.polynomial import Array

FIRST_CANDIDATES = 4
SMALL_TRIANGLE = 80


def diagonal(matrices: Array) -> Array:
    """The diagonals of a stack, as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def inverse_factor(matrices: Array) -> Array:
    """L^-1 for each L L' in a stack. Raises LinAlgError if one is not positive definite."""
    factors = np.linalg.cholesky(matrices).astype(float, copy=False)
    _invert_in_place(factors.reshape(-1, *factors.shape[-2:]))
    return factors


def _invert_in_place(lower: Array) -> None:
    """Halve large triangles, since products run faster than LAPACK's loop and free the GIL."""
    size = lower.shape[-1]
    if size <= SMALL_TRIANGLE:
        for triangle in lower:
            triangle[...] = lapack.dtrtri(triangle.T)[0].T
        return
    half = size // 2
    first, second, below = lower[:, :half, :half], lower[:, half:, half:], lower[:, half:, :half]
    _invert_in_place(first)
    _invert_in_place(second)
    below[...] = -(second @ (below @ first))


def regularised_inverse_factor(matrices: Array) -> Array:
    """As `inverse_factor`, raising the diagonals in place if rounding has made one indefinite."""
    diagonals = diagonal(matrices)
    for exponent in range(-15, -6):
        try:
            return inverse_factor(matrices)
        except np.linalg.LinAlgError:
            diagonals += 10.0**exponent * np.abs(diagonals) + 1e-300
    return inverse_factor(matrices)


def longest_step(inverse_factors: Array, directions: Array, limit: float) -> float:
    """The largest s <= limit for which every L L' + s D is positive semidefinite.

    That needs the least eigenvalue of each L^-1 D L^-T. Most matrices are ruled out without it,
    by the bound mean - deviation * sqrt(size - 1) of Wolkowicz and Styan.
    """
    size = directions.shape[-1]
    scaled = (inverse_factors @ directions @ inverse_factors.mT).reshape(-1, size, size)
    mean = np.einsum("kii->k", scaled) / size
    variance = np.maximum(np.einsum("kij,kij->k", scaled, scaled) / size - mean**2, 0)
    floors = mean - np.sqrt(variance * (size - 1))
    order = np.argsort(floors)
    least = -1 / limit
    for group in (order[:FIRST_CANDIDATES], order[FIRST_CANDIDATES:]):
        candidates = scaled[group[floors[group] < least]]
        if len(candidates) and not _all_above(candidates, least):
            least = min(least, float(np.linalg.eigvalsh(candidates)[:, 0].min()))
    return -1 / least


def _all_above(matrices: Array, value: float) -> bool:
    try:
        np.linalg.cholesky(matrices - value * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True


class BlockTridiagonal:
    """A symmetric positive definite system whose cost is linear in the number of blocks."""

    def __init__(self, offsets: list[int]) -> None:
        self._offsets = offsets
        sizes = np.diff(offsets)
        self._diagonal = [np.zeros((size, size)) for size in sizes]
        self._below = [np.zeros((after, before)) for before, after in pairwise(sizes)]

    def add(self, first: int, matrix: Array) -> None:
        """Add a matrix that lies in one block, or two neighbours, from row `first` on."""
        block = bisect_right(self._offsets, first) - 1
        start = first - self._offsets[block]
        size = min(len(matrix), self._offsets[block + 1] - first)
        own, rest = slice(start, start + size), len(matrix) - size
        self._diagonal[block][own, own] += matrix[:size, :size]
        if rest:
            self._below[block][:rest, own] += matrix[size:, :size]
            self._diagonal[block + 1][:rest, :rest] += matrix[size:, size:]

    def factorise(self) -> None:
        """Replace the blocks by those of the Cholesky factor, with the diagonal ones inverted."""
        for i, block in enumerate(self._diagonal):
            if i:
                previous = self._diagonal[i - 1]
                below = blas.dtrmm(1.0, previous.T, self._below[i - 1].T, trans_a=1).T
                self._below[i - 1] = below
                block -= below @ below.T
            self._diagonal[i] = regularised_inverse_factor(block)

    def solve(self, right: Array) -> Array:
        parts = np.split(right.copy(), self._offsets[1:-1])
        for i, inverse in enumerate(self._diagonal):
            parts[i] = inverse @ (parts[i] - self._below[i - 1] @ parts[i - 1] if i else parts[i])
        for i in reversed(range(len(parts))):
            later = parts[i + 1] @ self._below[i] if i < len(self._below) else 0
            parts[i] = (parts[i] - later) @ self._diagonal[i]
        return np.concatenate(parts)
