"""Estimates that refuse a polynomial before later work on it could exhaust time or memory."""

import math
from collections.abc import Mapping, Sequence

from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree
from reachavoid.proofs.geometry.effort import axes_of, height
from reachavoid.support import limits
from reachavoid.support.errors import LimitError

_MAX_SHIFTED_TERMS = 10 * limits.MAX_TERMS
_MAX_SHIFTED_BITS = 10**9


def require_degree(value: int) -> None:
    if value > limits.MAX_EXPRESSION_DEGREE:
        raise LimitError(f"degree {value} is past the limit of {limits.MAX_EXPRESSION_DEGREE}")


def require_expandable(
    polynomials: Sequence[Polynomial], arguments: Mapping[int, Sequence[Polynomial]]
) -> None:
    """Each polynomial stays small when its origin is moved, and any of `arguments[i]` replaces v_i.

    A power p of a sum of k terms and a constant has at most C(k + p, k) terms.
    """
    shapes = {
        axis: (max(map(len, options)), max(map(degree, options)), max(map(height, options)))
        for axis, options in arguments.items()
    }
    brought = {i for options in arguments.values() for p in options for i in axes_of(p)}
    for polynomial in polynomials:
        if degree(polynomial) <= 1:
            continue
        used = axes_of(polynomial)
        count = highest = bits = 0
        for exponent in polynomial.monoms():
            powers = [(shapes.get(i, (1, 1, 1)), int(exponent[i])) for i in used if exponent[i]]
            count += math.prod(math.comb(terms + p, p) for (terms, _, _), p in powers)
            highest = max(highest, sum(order * p for (_, order, _), p in powers))
            bits = max(bits, sum(size * p for (_, _, size), p in powers))
        require_degree(highest)
        variables = len(used - arguments.keys() | brought)
        count = min(count, math.comb(variables + highest, highest))
        if count > _MAX_SHIFTED_TERMS or count * (bits + height(polynomial)) > _MAX_SHIFTED_BITS:
            raise LimitError("the expression is too large to expand around a point")
