"""The sum of density(y - m) mass(y) over the nodes y, at m = Az + b for all nodes z at once.

Elimination gives a unit triangular R for which U = RA is triangular too. With x = m - y,

    exp(-|x|^2 / 2) = (2 pi)^(-n/2) integral of exp(-|R'f|^2 / 2) exp(i f . Rx) df,

and f . Rx = f . (Uz + Rb) - f . Ry. The trapezoid rule in f makes this two transforms with
triangular phases, and each of those goes one axis at a time.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, degree, terms
from reachavoid.proofs.piecewise.grid import Grid, paired
from reachavoid.proofs.piecewise.system import ROUNDOFF, to_float
from reachavoid.support.errors import CertificateError

Complex = NDArray[np.complex128]
Exact = NDArray[np.object_]
LEAST_REACH = 3.0
ROOT = math.sqrt(2 * math.pi)


class Fourier:
    """For values in [0, 1], the sums at the running nodes are within `error` of the true ones.
    That is about `aim` plus `rounding`. Nothing large is built until `error` or a sum is needed."""

    def __init__(self, grid: Grid, drift: Sequence[Polynomial], aim: float) -> None:
        self._grid, n, exact = grid, len(drift), _coefficients(drift)
        self._rows, self._columns, *factors = _eliminate(exact)
        affine, lower, self._inverse, self._upper = (
            np.vectorize(to_float, otypes=[float])(matrix)
            for matrix in (exact[np.ix_(self._rows, [*self._columns, n])], *factors)
        )
        self._y, self._z = ([grid.nodes[j] for j in axes] for axes in (self._rows, self._columns))
        y, z = (np.array([line[[0, -1]] for line in lines]) for lines in (self._y, self._z))
        offsets = affine @ np.append(z.mean(axis=1), 1) - y.mean(axis=1)
        spreads = np.abs(affine[:, :n]) @ np.ptp(z, axis=1) + np.ptp(y, axis=1)
        gaps = np.abs(offsets) + spreads / 2 + 0.01  # at least |x|

        # The rule makes the density periodic. Its images are `reach` further off than any x.
        self._weight = max(1.0, 1.01 * math.prod(float(w.sum()) for w in grid.weights))
        theta = float(np.prod(1 + ROOT / (gaps + LEAST_REACH)))
        share = min(1.0, aim / (2 * n * self._weight))
        reach = max(LEAST_REACH, math.sqrt(-2 * math.log(share / (6 * theta))))
        self._images = 2 * n * theta * math.exp(-(reach**2) / 2)
        self._spacings = 2 * math.pi / (gaps + reach)
        counts = np.ceil(-ndtri(share / 2) * np.linalg.norm(lower, axis=0) / self._spacings - 0.5)
        self.shape = tuple(2 * int(count) + 1 for count in counts)

        highest = counts * self._spacings
        turned, ends = highest @ np.abs(self._inverse), np.append(np.abs(z).max(axis=1), 1)
        phases = turned @ np.abs(y).max(axis=1) + highest @ np.abs(self._upper) @ ends
        roundings = 16 * (phases + turned @ turned) + 5 * sum(grid.shape + self.shape)
        self.rounding = float(
            3 * self._weight * theta * ROUNDOFF * (roundings + 256 * (n + 1) ** 2)
        )

    @property
    def error(self) -> float:
        """All frequencies together give the periodic density at 0, which is 1 plus its images."""
        kept = reduce(lambda table, _: table.sum(axis=-1), self.shape, self._symbol)
        left_out = 1 + self._images - float(kept)
        return self._weight * (self._images + left_out) + self.rounding

    def sums(self, masses: Array, poll: Callable[[], None]) -> Array:
        """The lower and upper masses travel as one complex number: the density stays real."""
        forward, backward = self._transforms
        table = forward(paired(masses).transpose(self._rows).copy(), poll)
        table *= self._symbol
        table = backward(table, poll).transpose(np.argsort(self._columns))
        return table[self._grid.running].view(float).reshape(-1, 2)

    @cached_property
    def _frequencies(self) -> list[Array]:
        return [h * (np.arange(size) - size // 2) for h, size in zip(self._spacings, self.shape)]

    @cached_property
    def _symbol(self) -> Array:
        """The weight of each frequency."""
        lines = np.ix_(*self._frequencies)
        turned = (sum(r * f for r, f in zip(column, lines) if r) for column in self._inverse.T)
        return math.prod(
            (np.exp(-(k**2) / 2) for k in turned), start=np.prod(self._spacings / ROOT)
        )

    @cached_property
    def _transforms(self) -> tuple["_Transform", "_Transform"]:
        return (
            _Transform(self._y, -self._inverse.T, np.zeros(len(self._y)), self._frequencies),
            _Transform(self._frequencies, self._upper[:, :-1], self._upper[:, -1], self._z),
        )


class _Transform:
    """The sum over a lattice of sources s of exp(i s . (Tt + c)) table(s), at a lattice of targets
    t, for an upper triangular T. The last axis goes first, and each result moves to the front."""

    def __init__(
        self, sources: Sequence[Array], matrix: Array, offset: Array, targets: Sequence[Array]
    ) -> None:
        self._passes: list[tuple[Complex | None, Complex]] = []
        for j, s in reversed(list(enumerate(sources))):
            *later, last = np.ix_(*targets[j + 1 :], *[np.zeros(1)] * j, s)
            turns = [np.exp(1j * (a * t * last)) for a, t in zip(matrix[j, j + 1 :], later) if a]
            waves = np.exp(1j * np.outer(matrix[j, j] * targets[j] + offset[j], s))
            self._passes.append((reduce(np.multiply, turns) if turns else None, waves))

    def __call__(self, table: Complex, poll: Callable[[], None]) -> Complex:
        """It overwrites the table."""
        for turn, waves in self._passes:
            poll()
            if turn is not None:
                table *= turn
            table = (waves @ table.reshape(-1, table.shape[-1]).T).reshape(-1, *table.shape[:-1])
        return table


def _coefficients(drift: Sequence[Polynomial]) -> Exact:
    """The matrix [A b] in fractions."""
    matrix = np.full((len(drift), len(drift) + 1), Fraction(0), dtype=object)
    for row, polynomial in zip(matrix, drift):
        if degree(polynomial) > 1:
            raise CertificateError("the Fourier sum needs affine dynamics")
        for exponent, coefficient in terms(polynomial):
            row[(*exponent, 1).index(1)] = coefficient
    return matrix


def _eliminate(matrix: Exact) -> tuple[list[int], list[int], Exact, Exact, Exact]:
    """Orders for the rows and columns of A, and in those orders L, its inverse R, and R [A b].

    Each pivot is the entry that most dominates its column: a small L needs few frequencies."""
    n = len(matrix)
    rows: list[int] = []
    columns: list[int] = []
    upper, lower = matrix.copy(), np.zeros((n, n), dtype=object)
    for j in range(n):
        free = [i for i in range(n) if i not in rows]
        norms = {k: sum(upper[free, k] ** 2) for k in range(n) if k not in columns}
        shares = {
            (i, k): upper[i, k] ** 2 / norms[k] if norms[k] else 1 for k in norms for i in free
        }
        row, column = max(shares, key=shares.__getitem__)
        free.remove(row)
        lower[free, j] = upper[free, column] / (upper[row, column] or 1)
        upper -= np.outer(lower[:, j], upper[row])
        rows.append(row)
        columns.append(column)
    lower, inverse = lower[rows], np.eye(n, dtype=object)
    for j in range(n):
        inverse[j] -= lower[j] @ inverse
    return (
        rows,
        columns,
        lower + np.eye(n, dtype=object),
        inverse,
        upper[np.ix_(rows, [*columns, n])],
    )
