"""Lower a program to numbers, by imposing each polynomial identity at unisolvent points.

    maximise  b' y   subject to   sum_k g_k * diag(P_k X_k P_k') = c + A y,   X_k >= 0

for each condition, where g_k holds a weight's values at the points, and P_k an orthonormal basis
of the polynomials that are squared. Every constraint matrix has rank one (Papp and Yildiz).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
import scipy.linalg

from reachavoid.methods.sos.collocation import fekete_points, spread, vandermonde
from reachavoid.methods.sos.engines.expectation import expected_basis
from reachavoid.methods.sos.engines.protocol import Proposal
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.chebyshev import basis_size
from reachavoid.proofs.arithmetic.polynomial import Array, degree, evaluate
from reachavoid.proofs.sos.program import Condition, Program, Term


@dataclass(frozen=True)
class Shape:
    """Conditions of one shape share their points and bases, and are solved as a batch."""

    variables: int
    degree: int
    half_degrees: tuple[int, ...]

    @classmethod
    def of(cls, program: Program, condition: Condition) -> "Shape":
        variables = len(condition.patch.box.axes)
        total = program.identity_degree(condition) if variables else 0
        return cls(variables, total, tuple((total - degree(g)) // 2 for g in condition.weights))

    @property
    def size(self) -> int:
        return basis_size(self.variables, self.degree)

    @property
    def gram_sizes(self) -> list[int]:
        return [basis_size(self.variables, half) for half in self.half_degrees]

    def basis(self, half_degree: int) -> Array:
        """P: orthonormal columns, a row per point."""
        return _orthonormal(self.variables, self.degree)[0][:, : self._size(half_degree)]

    def to_chebyshev(self, half_degree: int, factor: Array) -> Array:
        size = self._size(half_degree)
        return _orthonormal(self.variables, self.degree)[1][:size, :size] @ factor

    def _size(self, half_degree: int) -> int:
        return basis_size(self.variables, half_degree)


@lru_cache(maxsize=32)
def _orthonormal(variables: int, degree: int) -> tuple[Array, Array]:
    """Q and the inverse of R, for Q R = the basis of half the degree at the points."""
    q, r = np.linalg.qr(vandermonde(fekete_points(variables, degree), degree // 2))
    return q, scipy.linalg.solve_triangular(r, np.eye(len(r)))


@dataclass(frozen=True)
class Identity:
    """One condition. Its matrix A acts on y[first : first + A.shape[1]]."""

    shape: Shape
    weights: Array
    constant: float | Array
    first: int
    matrix: Array


@dataclass(frozen=True)
class Solution:
    """y, and for each identity a factor L_k of each X_k = L_k L_k' and the dual values z."""

    status: str
    y: Array | None
    factors: list[list[Array]]
    duals: list[Array]


@dataclass(frozen=True)
class Places:
    """Where things lie in y: stage by stage, its unknowns and then its scalars."""

    offsets: list[int]
    unknowns: dict[int, slice]
    scalars: dict[str, int]

    @classmethod
    def of(cls, program: Program) -> "Places":
        offsets, unknowns, scalars, size = [0], {}, {}, 0
        owned = [(unknown.stage, i) for i, unknown in enumerate(program.unknowns)]
        for stage, members in groupby(sorted(owned), key=lambda pair: pair[0]):
            for _, i in members:
                unknowns[i] = slice(size, size + program.sizes[i])
                size += program.sizes[i]
            for name in (name for name, home in program.scalars.items() if home == stage):
                scalars[name] = size
                size += 1
            offsets.append(size)
        return cls(offsets, unknowns, scalars)

    def span(self, condition: Condition) -> slice:
        """What the condition acts on. Whole stages, if it has their polynomials, batch best."""
        ends: list[int] = []
        for term in condition.terms:
            i, own = term.unknown, self.unknowns[term.unknown]
            ends += self.offsets[i : i + 2] if i < len(self.offsets) - 1 else [own.start, own.stop]
        for name in condition.scalars:
            ends += [self.scalars[name], self.scalars[name] + 1]
        return slice(min(ends), max(ends))


@dataclass(frozen=True)
class Assembled:
    identities: list[Identity]
    objective: Array
    places: Places


def assemble(program: Program, poll: Callable[[], None] = lambda: None) -> Assembled:
    places = Places.of(program)
    objective = np.zeros(places.offsets[-1])
    for name, coefficient in program.objective.items():
        objective[places.scalars[name]] = coefficient

    identities = []
    for condition in program.conditions:
        poll()
        shape, span = Shape.of(program, condition), places.span(condition)
        points = spread(condition.patch.box, fekete_points(shape.variables, shape.degree))
        matrix = np.zeros((shape.size, span.stop - span.start))
        for term in condition.terms:
            own = places.unknowns[term.unknown]
            values = term_values(program, condition.patch.box, term, points)
            matrix[:, own.start - span.start : own.stop - span.start] += term.sign * values
        for name, coefficient in condition.scalars.items():
            matrix[:, places.scalars[name] - span.start] += coefficient
        weights = np.array([evaluate(g, points) for g in condition.weights])
        identities.append(Identity(shape, weights, condition.constant, span.start, matrix))
    return Assembled(identities, objective, places)


def term_values(program: Program, box: Box, term: Term, points: Array) -> Array:
    """The term for each basis polynomial, at points in the box's coordinates.

    Maps between coordinates are formed exactly: a narrow box far from 0 would lose its digits.
    """
    layout, envelope = program.layout, program.unknowns[term.unknown].envelope
    if term.step is not None:
        return expected_basis(
            layout.model, layout.cut, term.step, box, points, envelope, program.degree
        )
    arguments = box.chart if term.argument is None else [box.pull_back(term.argument)]
    unit = [evaluate(coordinate, points) for coordinate in envelope.normalise(arguments)]
    values = vandermonde(np.reshape(unit, (len(unit), len(points))).T, program.degree)
    if term.factor is not None:
        values *= evaluate(box.pull_back(term.factor), points)[:, None]
    return values


def propose(program: Program, assembled: Assembled, solution: Solution) -> Proposal:
    """Map a solution back to Chebyshev bases."""
    y = solution.y
    if y is None:
        return Proposal(solution.status)
    factors, moments, bases = {}, {}, {}
    for condition, identity, roots, dual in zip(
        program.conditions, assembled.identities, solution.factors, solution.duals
    ):
        shape = identity.shape
        factors[condition.key] = tuple(map(shape.to_chebyshev, shape.half_degrees, roots))
        if shape not in bases:
            bases[shape] = vandermonde(fekete_points(shape.variables, shape.degree), shape.degree)
        moments[condition.key] = dual @ bases[shape]
    places = assembled.places
    return Proposal(
        solution.status,
        float(assembled.objective @ y),
        tuple(y[places.unknowns[i]] for i in range(len(program.unknowns))),
        {name: float(y[place]) for name, place in places.scalars.items()},
        factors,
        moments,
    )
