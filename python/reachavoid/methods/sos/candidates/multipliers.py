"""The sums of squares that fixed polynomials lack.

For each condition p, maximise m subject to p - m = sum_k g_k s_k. They are independent, and are
solved together since the solver works in batches.
"""

from dataclasses import dataclass

import numpy as np

from reachavoid.methods.sos.candidates.fitting import Fitted, Margins
from reachavoid.methods.sos.collocation import fekete_points, spread
from reachavoid.methods.sos.engines.embedded import interior_point
from reachavoid.methods.sos.engines.embedded.assembly import Assembled, Identity, Places, Shape
from reachavoid.proofs.arithmetic.polynomial import Array, evaluate
from reachavoid.support.clock import Run

LARGEST_VALUE = 100.0  # a condition with larger values is scaled down to this


@dataclass(frozen=True)
class Multipliers:
    factors: dict[str, tuple[Array, ...]]
    margins: Margins


def find_multipliers(fitted: Fitted, run: Run) -> Multipliers:
    conditions = fitted.program.conditions
    identities, caps, scales = [], [], []
    for place, condition in enumerate(conditions):
        shape = Shape.of(fitted.program, condition)
        points = spread(condition.patch.box, fekete_points(shape.variables, shape.degree))
        values = fitted.values(condition, points)
        scales.append(max(1.0, float(np.abs(values).max()) / LARGEST_VALUE))
        values /= scales[-1]
        weights = np.array([evaluate(g, points) for g in condition.weights])
        identities.append(Identity(shape, weights, values, place, -np.ones((shape.size, 1))))
        if condition.patch.constraints:  # the patch may be empty, and its margin unbounded
            one, cap = np.ones((1, 1)), float(values.max()) + 2
            caps.append(Identity(Shape(0, 0, (0,)), one, cap, place, -one))
    places = Places(list(range(len(conditions) + 1)), {}, {})
    solution = interior_point.solve(Assembled(identities + caps, np.ones(len(scales)), places), run)
    if solution.y is None:
        return Multipliers({}, {})
    factors, margins = {}, dict[tuple[str, int], float]()
    for condition, identity, roots, margin, scale in zip(
        conditions, identities, solution.factors, solution.y, scales
    ):
        shape, group = identity.shape, (condition.role, condition.subject)
        scaled = (root * np.sqrt(scale) for root in roots)
        factors[condition.key] = tuple(map(shape.to_chebyshev, shape.half_degrees, scaled))
        margins[group] = min(float(margin) * scale, margins.get(group, np.inf))
    return Multipliers(factors, margins)
