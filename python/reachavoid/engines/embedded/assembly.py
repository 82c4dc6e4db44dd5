"""Lower a program to numbers, by imposing each polynomial identity at unisolvent points.

    maximise  b' y   subject to   sum_k g_k * diag(P_k X_k P_k') = c + A y,   X_k >= 0

for each condition, where g_k holds a weight's values at the points, and P_k an orthonormal basis
of the polynomials that are squared. Every constraint matrix has rank one (Papp and Yildiz).
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np
import scipy.linalg

from reachavoid.conditions.program import Condition, Program, Term
from reachavoid.engines.expectation import expected_basis
from reachavoid.engines.protocol import Proposal
from reachavoid.polynomials.chebyshev import basis_size, fekete_points, spread, vandermonde
from reachavoid.polynomials.exact import Array, degree, evaluate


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
    constant: float
    first: int
    matrix: Array


@dataclass(frozen=True)
class Assembled:
    """y holds, stage by stage, the coefficients and then the scalars; `offsets` delimits them."""

    identities: list[Identity]
    objective: Array
    offsets: list[int]
    scalars: dict[str, int]


@dataclass(frozen=True)
class Solution:
    """y, and for each identity a factor L_k of each X_k = L_k L_k' and the dual values z."""

    status: str
    y: Array | None
    factors: list[list[Array]]
    duals: list[Array]


def coefficient_counts(program: Program) -> list[int]:
    return [basis_size(len(s.envelope.axes), program.degree) for s in program.layout.stages]


def assemble(program: Program) -> Assembled:
    counts = coefficient_counts(program)
    sizes, places = list(counts), {}
    for name, stage in program.scalars.items():
        places[name] = sizes[stage]
        sizes[stage] += 1
    offsets = [0, *accumulate(sizes)]
    scalars = {name: offsets[program.scalars[name]] + place for name, place in places.items()}
    objective = np.zeros(offsets[-1])
    for name, coefficient in program.objective.items():
        objective[scalars[name]] = coefficient

    identities = []
    for condition in program.conditions:
        shape = Shape.of(program, condition)
        points = spread(condition.patch.box, fekete_points(shape.variables, shape.degree))
        stages = [term.stage for term in condition.terms]
        stages += [program.scalars[name] for name in condition.scalars]
        first = offsets[min(stages)]
        matrix = np.zeros((shape.size, offsets[max(stages) + 1] - first))
        for term in condition.terms:
            start = offsets[term.stage] - first
            values = term_values(program, condition, term, points)
            matrix[:, start : start + counts[term.stage]] += term.sign * values
        for name, coefficient in condition.scalars.items():
            matrix[:, scalars[name] - first] += coefficient
        weights = np.array([evaluate(g, points) for g in condition.weights])
        identities.append(Identity(shape, weights, condition.constant, first, matrix))
    return Assembled(identities, objective, offsets, scalars)


def term_values(program: Program, condition: Condition, term: Term, points: Array) -> Array:
    """The term for each basis polynomial, at points in the patch's coordinates."""
    layout, box = program.layout, condition.patch.box
    envelope = layout.stages[term.stage].envelope
    if term.step is not None:
        return expected_basis(
            layout.model, layout.cut, term.step, box, points, envelope, program.degree
        )
    # Centres are subtracted exactly: a narrow box far from the origin would lose its digits.
    axes = list(envelope.axes)
    shift = [float((box.centre[a] - envelope.centre[a]) / envelope.radius[a]) for a in axes]
    scale = [float(box.radius[a] / envelope.radius[a]) for a in axes]
    return vandermonde(points[:, axes] * scale + shift, program.degree)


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
    starts = zip(assembled.offsets, coefficient_counts(program))
    return Proposal(
        solution.status,
        float(assembled.objective @ y),
        tuple(y[start : start + count] for start, count in starts),
        {name: float(y[place]) for name, place in assembled.scalars.items()},
        factors,
        moments,
    )
