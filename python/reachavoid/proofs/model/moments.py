"""Moments of a noise law on its cut, exactly or in ball arithmetic, and expectations under them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

from flint import arb, fmpq, fmpq_poly

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, rational, ring
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.model.noise import Discrete, Exponential, Law, Normal, Triangular
from reachavoid.proofs.model.noise_cut import support
from reachavoid.support.errors import CertificateError

MAX_PRECISION = 1 << 16


@lru_cache(maxsize=256)
def cut_moments(
    law: Law, low: Fraction, high: Fraction, count: int, bits: int
) -> tuple[tuple[fmpq, ...], fmpq]:
    """E[s^k; low <= w <= high] for k < count, where s maps the cut to [-1, 1], and their error.

    The error is 0 for a bounded law, and about 2^-bits otherwise. Every value lies in [-1, 1].
    """
    if not isinstance(law, Normal | Exponential):
        if support(law) != (low, high):
            raise CertificateError("the cut of a bounded noise law must be its whole range")
        return tuple(_exact_moments(law, low, high, count)), fmpq(0)
    if low >= high or (isinstance(law, Exponential) and low < 0):
        raise CertificateError("the cut of a noise law must be an interval in its range")
    error, precision = fmpq(1, 2**bits), 2 * bits
    while precision <= MAX_PRECISION:
        with working_precision(precision):
            balls = _ball_moments(law, low, high, count)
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


def _exact_moments(law: Law, low: Fraction, high: Fraction, count: int) -> list[fmpq]:
    centre, radius = (low + high) / 2, (high - low) / 2
    if isinstance(law, Discrete):
        atoms = [rational((value - centre) / (radius or 1)) for value in law.values]
        masses = [rational(probability) for probability in law.probabilities]
        return [sum((p * s**k for s, p in zip(atoms, masses)), fmpq(0)) for k in range(count)]
    s, one = fmpq_poly([0, 1]), fmpq(1)
    pieces = [(-one, one, fmpq_poly([one / 2]))]
    if isinstance(law, Triangular):
        mode = rational((law.mode - centre) / radius)
        pieces = [(-one, mode, (1 + s) / (1 + mode))] if mode > -1 else []
        pieces += [(mode, one, (1 - s) / (1 - mode))] if mode < 1 else []
    moments = []
    for k in range(count):
        integrals = [(a, b, (density * s**k).integral()) for a, b, density in pieces]
        moments.append(sum((total(b) - total(a) for a, b, total in integrals), fmpq(0)))
    return moments


def _ball_moments(
    law: Normal | Exponential, low: Fraction, high: Fraction, count: int
) -> list[arb]:
    """Both recurrences are integration by parts, against the density of s."""
    centre, radius = (low + high) / 2, (high - low) / 2
    if isinstance(law, Exponential):
        left, right = (arb(rational(-law.rate * end)).exp() for end in (low, high))
        rate = arb(rational(law.rate * radius))
        moments = [left - right]
        for k in range(1, count):
            moments.append((-1) ** k * left - right + k * moments[-1] / rate)
        return moments
    mean = arb(rational((law.mean - centre) / radius))
    variance = arb(rational(law.variance / radius**2))
    ends = [(end - mean) / (2 * variance).sqrt() for end in (-1, 1)]
    left, right = ((-end * end).exp() / (2 * arb.pi() * variance).sqrt() for end in ends)
    moments = [(ends[1].erf() - ends[0].erf()) / 2]
    for k in range(1, count):
        before = (k - 1) * moments[-2] if k > 1 else 0
        moments.append(mean * moments[-1] + variance * (before - right + (-1) ** (k - 1) * left))
    return moments
