"""A function that is proved to lie below the probability, for one number of steps left."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reachavoid.methods.sos.collocation import products
from reachavoid.problems.values import to_sympy
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, evaluate, ring
from reachavoid.proofs.geometry.cells import Cell, union_mask
from reachavoid.proofs.sos.positivity import in_chebyshev


@dataclass(frozen=True)
class Minorant:
    """`local` is in the coordinates of `box`. A drop (g, c) takes off c where g >= 0."""

    domain: Sequence[Box]
    local: Polynomial
    drops: Sequence[tuple[Polynomial, float]] = ()

    @cached_property
    def box(self) -> Box:
        return Box.hull(self.domain)

    def __call__(self, states: Array) -> Array:
        """NaN outside the domain."""
        inside = union_mask(map(Cell.of, self.domain), states)
        points = states[inside]
        powers, coefficients = self._chebyshev
        found = products(self.box.to_unit(points), powers) @ coefficients
        for face, height in self.drops:
            # A state within rounding of a face gets the lower side.
            sizes = face.context().from_dict({e: abs(c) for e, c in face.terms()})
            found -= height * (evaluate(face, points) >= -1e-14 * evaluate(sizes, np.abs(points)))
        values = np.full(inside.shape, math.nan)
        values[inside] = found
        return values

    def to_sympy(self, names: Sequence[str]) -> Any:
        import sympy

        states = ring(self.box.dimension)
        unit = dict(zip(self.box.axes, self.box.normalise(states.gens())))
        arguments = (unit.get(axis, states.constant(0)) for axis in range(self.box.dimension))
        return to_sympy(self.local.compose(*arguments), names) - sum(
            sympy.Rational(height) * sympy.Heaviside(to_sympy(face, names), 1)
            for face, height in self.drops
        )

    @cached_property
    def _chebyshev(self) -> tuple[NDArray[np.int64], Array]:
        """Monomials would cancel in floating point at high degree."""
        terms = in_chebyshev(self.local).to_dict() or {(0,) * self.box.dimension: 0}
        powers = np.array([[int(e[axis]) for axis in self.box.axes] for e in terms], np.int64)
        return powers, np.array([float(c) for c in terms.values()])
