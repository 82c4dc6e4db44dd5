"""Gauss-Legendre rules, and the Bernstein ellipses on which their errors are bounded."""

from functools import cache

import numpy as np
from flint import arb

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.support.errors import CertificateError

ELLIPSES = np.geomspace(1e-3, 16.0, 160)  # each s has the half-axes cosh(s) and sinh(s)
GAUSS_BITS = 80  # that a node or weight must have right before it is rounded to a float


@cache
def gauss_rule(nodes: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes, ascending, and weights on [-1, 1], rounded from narrow balls."""
    for bits in (128, 256, 512):
        with working_precision(bits):
            pairs = [arb.legendre_p_root(nodes, k, weight=True) for k in reversed(range(nodes))]
        if all(ball.rel_accuracy_bits() >= GAUSS_BITS for pair in pairs for ball in pair):
            points, weights = np.array([[float(x), float(w)] for x, w in pairs]).T
            return points, weights
    raise CertificateError("the Gauss rule cannot be computed accurately enough")
