"""Moments of a noise law on its cut, exactly or in ball arithmetic, and expectations under them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

from flint import arb, fmpq

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, ring
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.model.noise import Law
from reachavoid.support.errors import CertificateError

MAX_PRECISION = 1 << 16


@lru_cache(maxsize=256)
def cut_moments(
    law: Law, low: Fraction, high: Fraction, count: int, bits: int
) -> tuple[tuple[fmpq, ...], fmpq]:
    """E[s^k; low <= w <= high] for k < count, where s maps the cut to [-1, 1], and their error.

    The error is 0 where they are rational, and about 2^-bits otherwise. All lie in [-1, 1].
    """
    least, most = law.support
    if least is not None and most is not None:
        if (least, most) != (low, high):
            raise CertificateError("the cut of a bounded noise law must be its whole range")
    elif low >= high or (least is not None and low < least) or (most is not None and high > most):
        raise CertificateError("the cut of a noise law must be an interval in its range")
    error, precision = fmpq(1, 2**bits), 2 * bits
    while precision <= MAX_PRECISION:
        with working_precision(precision):
            balls = law.moments(low, high, count)
            if all(isinstance(ball, fmpq) for ball in balls):
                return tuple(balls), fmpq(0)
            if all(ball.rad() < arb(error / 4) for ball in balls):
                values = [(ball.mid() / arb(error)).floor().unique_fmpz() * error for ball in balls]
                return tuple(max(fmpq(-1), min(fmpq(1), value)) for value in values), 2 * error
        precision *= 2
    raise CertificateError("the moments of the cut noise cannot be bounded tightly enough")


def expectation(
    polynomial: Polynomial, arguments: Sequence[Polynomial], laws: Sequence[Law], cut: Box, n: int
) -> tuple[Polynomial, fmpq]:
    """E_W[polynomial(arguments(t, s))] as a polynomial in t, and its error on the unit box.

    The arguments are in n variables t, and then one s for each law. The error is at most the
    composition's absolute coefficient sum times the sum of the moments' errors, because no moment
    is larger than 1.
    """
    norm = _norm(polynomial) * max([fmpq(1), *map(_norm, arguments)]) ** degree(polynomial)
    bits = 64 * (2 + int(norm.ceil()).bit_length() // 64)
    error, remaining = fmpq(0), []
    for s, (law, (low, high)) in enumerate(zip(laws, cut.intervals), n):
        power = max([0, *(int(argument.degrees()[s]) for argument in arguments)])
        moments, moment_error = cut_moments(law, low, high, power * degree(polynomial) + 1, bits)
        error += norm * moment_error
        slopes = [argument.derivative(s) for argument in arguments]
        if all(slope.is_constant() for slope in slopes):
            # Additive noise is integrated out first, which keeps the composition small.
            direction = [(axis, c) for axis, slope in enumerate(slopes) for c in slope.coeffs()]
            polynomial = _taylor_mean(polynomial, direction, moments)
            arguments = [argument.subs({s: 0}) for argument in arguments]
        else:
            remaining.append((s, moments))
    composed = polynomial.compose(*arguments, ctx=ring(n + len(laws)))
    for s, moments in remaining:
        composed = _taylor_mean(composed, [(s, fmpq(1))], moments, at={s: 0})
    return composed.project_to_context(ring(n), {i: i for i in range(n)}), error


def _taylor_mean(
    polynomial: Polynomial,
    direction: Sequence[tuple[int, fmpq]],
    moments: Sequence[fmpq],
    at: Mapping[int, int] | None = None,
) -> Polynomial:
    """E[p(y + s v)] = sum_k E[s^k] (v . grad)^k p(y) / k!, with some of y fixed by `at`."""
    total = zero = polynomial.context().constant(0)
    for order, moment in enumerate(moments, 1):
        total = total + moment * (polynomial.subs(at) if at else polynomial)
        polynomial = sum((polynomial.derivative(axis) * v for axis, v in direction), zero) / order
    return total


def _norm(polynomial: Polynomial) -> fmpq:
    """The sum of the absolute coefficients, which is submultiplicative."""
    return sum(map(abs, polynomial.coeffs()), fmpq(0))
