"""Exact optimisation of affine functions over polyhedra and ellipsoids."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, fraction, rational, ring
from reachavoid.proofs.geometry.cells import Cell, Inequality
from reachavoid.proofs.geometry.effort import Effort, axes_of, height, weight

Point = tuple[Fraction, ...]


def affine_row(polynomial: Polynomial) -> list[fmpq]:
    """[b, a_1, ..., a_n] for the part b + a.x of a polynomial."""
    row = [fmpq(0)] * (polynomial.context().nvars() + 1)
    for exponent, coefficient in polynomial.terms():
        if sum(exponent) <= 1:
            row[exponent.index(1) + 1 if any(exponent) else 0] = coefficient
    return row


def faces(cell: Cell) -> list[Inequality]:
    """The cell's finite interval ends and its affine inequalities."""
    found = []
    for x, interval in zip(ring(len(cell.intervals)).gens(), cell.intervals):
        if interval.low is not None:
            found.append(Inequality(x - rational(interval.low), interval.low_open))
        if interval.high is not None:
            found.append(Inequality(rational(interval.high) - x, interval.high_open))
    return found + [g for g in cell.inequalities if g.is_polynomial and degree(g.polynomial) <= 1]


class Polyhedron:
    """The points with b + a.x >= 0 for each row [b, a], by the simplex method in integers.

    Row i of table / denominator gives variable i as an affine function of the non-basic variables,
    which label the columns and are 0. The first n variables are the free x; the rest are slacks.
    Pivots are greedy at first, and then follow Bland's least-index rule, which cannot cycle.
    """

    def __init__(self, rows: Sequence[Sequence[fmpq]], dimension: int, effort: Effort) -> None:
        self._n, self._effort = dimension, effort
        effort.spend(len(rows) * (10 + dimension**2 // 4))
        identity = [[int(j == i + 1) for j in range(dimension + 1)] for i in range(dimension)]
        scaled = [fmpq_mat([list(row)]).numer_denom()[0].entries() for row in rows]
        self._table, self._denominator = fmpz_mat(identity + scaled), fmpz(1)
        self._row_bits = max((e.bit_length() for row in scaled for e in row), default=0)
        self._slacks = range(dimension, dimension + len(rows))
        self._labels = dict(enumerate(range(dimension), 1))
        for column in self._labels:
            row = next((i for i in self._slacks if self._table[i, column]), None)
            if row is not None:
                self._pivot(row, column)
        self.empty = not self._make_feasible()

    @classmethod
    def of(cls, cell: Cell, effort: Effort) -> "Polyhedron":
        """The closure of `faces(cell)`."""
        return cls([affine_row(g.polynomial) for g in faces(cell)], len(cell.intervals), effort)

    @property
    def point(self) -> Point:
        """The point at which the last search ended."""
        return tuple(fraction(fmpq(self._table[i, 0], self._denominator)) for i in range(self._n))

    def maximum(self, axis: int, sign: int = 1) -> Fraction | None:
        """The largest sign * x[axis] on a polyhedron that is not empty. None is unbounded."""
        # An x that is still non-basic moves no slack: it runs along a line in the polyhedron.
        if any(self._table[axis, j] for j, label in self._labels.items() if label < self._n):
            return None
        greedy = len(self._slacks)
        while (column := self._entering(axis, sign, greedy > 0)) is not None:
            table, greedy = self._table, greedy - 1
            blocking = [i for i in self._slacks if table[i, column] < 0]
            if not blocking:
                return None
            self._pivot(min(blocking, key=lambda i: fmpq(table[i, 0], -table[i, column])), column)
        return sign * self.point[axis]

    def _make_feasible(self) -> bool:
        greedy = len(self._slacks)
        while broken := [i for i in self._slacks if self._table[i, 0] < 0]:
            greedy -= 1
            row = min(broken, key=lambda i: self._table[i, 0]) if greedy > 0 else broken[0]
            column = self._entering(row, 1, greedy > 0)
            if column is None:
                return False
            self._pivot(row, column)
        return True

    def _entering(self, row: int, sign: int, greedy: bool) -> int | None:
        rising = {j: slope for j in self._labels if (slope := sign * self._table[row, j]) > 0}
        return min(rising, key=lambda j: -rising[j] if greedy else self._labels[j], default=None)

    def _pivot(self, row: int, column: int) -> None:
        """Make this row's variable non-basic. Entries are minors, so the division is exact."""
        table, pivot = self._table, self._table[row, column]
        size = weight(pivot.bit_length() + self._row_bits)
        self._effort.spend(30 + table.nrows() * (2 + table.ncols() * size // 8))
        step = [table[row, j] for j in range(table.ncols())]
        step[column] -= self._denominator
        factors = fmpz_mat([[table[i, column]] for i in range(table.nrows())])
        divisor = self._denominator if pivot > 0 else -self._denominator
        self._table = (table * pivot - factors * fmpz_mat([step])) / divisor
        self._denominator, self._labels[column] = abs(pivot), row


def point_on_faces(cell: Cell, effort: Effort) -> Point | None:
    """A point that meets all of `faces(cell)`, strict ones strictly, or None if there is none."""
    n = len(cell.intervals)
    # Strict faces can all be met exactly when they can be met with a common margin t > 0.
    rows = [[*affine_row(g.polynomial), fmpq(-g.strict)] for g in faces(cell)]
    polyhedron = Polyhedron([*rows, [fmpq(1), *[fmpq(0)] * n, fmpq(-1)]], n + 1, effort)
    if polyhedron.empty or (polyhedron.maximum(n) or 0) <= 0:
        return None
    return polyhedron.point[:n]


@dataclass(frozen=True)
class Ellipsoid:
    """g = peak - (x - centre)' Q (x - centre) >= 0, with Q positive definite on the axes of g."""

    axes: tuple[int, ...]
    centre: fmpq_mat
    inverse: fmpq_mat
    peak: fmpq

    @classmethod
    def of(cls, g: Polynomial, effort: Effort) -> "Ellipsoid | None":
        if degree(g) != 2:
            return None
        axes = tuple(sorted(axes_of(g)))
        size = len(axes)
        effort.spend(50 + size**3 * weight(size * height(g) // 8) // 2)
        slopes = [affine_row(g.derivative(axis)) for axis in axes]
        q = [[-slope[axis + 1] / 2 for axis in axes] for slope in slopes]
        if any(fmpq_mat([row[:k] for row in q[:k]]).det() <= 0 for k in range(1, size + 1)):
            return None
        inverse, half = fmpq_mat(q).inv(), fmpq_mat([[slope[0] / 2] for slope in slopes])
        centre = inverse * half
        return cls(axes, centre, inverse, affine_row(g)[0] + (half.transpose() * centre)[0, 0])

    def reach(self, affine: Polynomial) -> tuple[Fraction, Fraction] | None:
        """(m, s) such that the function ranges over m +- sqrt(s), or None if it is unbounded."""
        constant, *slope = affine_row(affine)
        if any(entry for axis, entry in enumerate(slope) if axis not in self.axes):
            return None
        a = fmpq_mat([[slope[axis] for axis in self.axes]])
        spread = self.peak * (a * self.inverse * a.transpose())[0, 0]
        return fraction(constant + (a * self.centre)[0, 0]), fraction(spread)
