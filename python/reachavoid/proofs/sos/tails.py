"""Piecewise polynomial upper bounds on the probability that y + noise >= 0, as functions of y."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from flint import arb, fmpq

from reachavoid.proofs.arithmetic.polynomial import Polynomial, rational, ring, rough_root
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.model.noise import Exponential, Law, Normal, Polygonal

TAYLOR_DEGREE = 12
BITS = 64
MAX_SEGMENTS = 6
Y = ring(1).gens()[0]


class Piece(NamedTuple):
    """The probability is at most `bound` for y from `low` to `high`. None is an infinite end."""

    low: Fraction | None
    high: Fraction | None
    bound: Polynomial


def crossing_bound(noise: Mapping[int, Fraction], laws: tuple[Law, ...]) -> tuple[Piece, ...]:
    """Pieces that cover the line, for the noise sum_j noise[j] w_j. Empty where none are known."""
    used = [(weight, laws[j]) for j, weight in noise.items()]
    if used and all(isinstance(law, Normal) for _, law in used):
        mean = sum(weight * law.mean for weight, law in used)
        return _normal(Fraction(mean), Fraction(sum(c**2 * law.variance for c, law in used)))
    return _single(*used[0]) if len(used) == 1 else ()


@lru_cache(maxsize=256)
def _single(weight: Fraction, law: Law) -> tuple[Piece, ...]:
    if isinstance(law, Polygonal) and len(segments := law.segments()) <= MAX_SEGMENTS:
        # Y + weight * w >= 0 on the side of w = -Y / weight that the weight points to.
        pieces, beyond = [], ring(1).constant(0)
        for segment in reversed(segments) if weight > 0 else segments:
            low, high = sorted(-weight * end for end in segment[:2])
            w = -Y / rational(weight) - rational(segment.low)
            density = (rational(segment.start) + rational(segment.slope) * w) / rational(
                abs(weight)
            )
            total = density.integral(0)
            pieces.append(Piece(low, high, beyond + total - total(rational(low))))
            beyond += total(rational(high)) - total(rational(low))
        return _from_0_to_1(pieces)
    if not isinstance(law, Exponential):
        return ()
    return _rescaled(_exponential(1 if weight > 0 else -1), Fraction(0), abs(weight) / law.rate)


def _exponential(sign: int) -> tuple[Piece, ...]:
    """For noise sign * w with rate 1: exp(y) below 0, or 1 - exp(-y) above 0."""

    def derivative(order: int, y: int) -> arb:
        return sign ** (order + 1) * arb(sign * y).exp() + (order == 0 and sign < 0)

    def largest(low: int, high: int) -> arb:
        return arb(-min(abs(low), abs(high))).exp()

    return _taylor_pieces(sorted(-4 * sign * k for k in range(5)), derivative, largest)


@lru_cache(maxsize=256)
def _normal(mean: Fraction, variance: Fraction) -> tuple[Piece, ...]:
    """Phi(r u) for u = (y + mean) / unit, where r = unit / std is close to 1.

    The k-th derivative of Phi is He_(k-1)(-z) phi(z), and by Cramer's inequality
    |He_k(z)| phi(z) <= 0.4335 sqrt(k!) exp(-z^2 / 4).
    """
    unit = rough_root(variance)
    with working_precision(2 * BITS):
        r = arb(rational(unit**2 / variance)).sqrt()

    def derivative(order: int, u: int) -> arb:
        z = r * u
        if order == 0:
            return (-z / arb(2).sqrt()).erfc() / 2
        before, hermite = arb(0), arb(1)
        for k in range(order - 1):
            before, hermite = hermite, -z * hermite - k * before
        return r**order * hermite * (-z * z / 2).exp() / (2 * arb.pi()).sqrt()

    def largest(low: int, high: int) -> arb:
        z = r * min(abs(low), abs(high))  # no piece has 0 inside
        size = fmpq(4335, 10000) * arb(math.factorial(TAYLOR_DEGREE)).sqrt()
        return r ** (TAYLOR_DEGREE + 1) * size * (-z * z / 4).exp()

    return _rescaled(_taylor_pieces(range(-6, 5, 2), derivative, largest), -mean, unit)


def _taylor_pieces(
    ends: Sequence[int], derivative: Callable[[int, int], arb], largest: Callable[[int, int], arb]
) -> tuple[Piece, ...]:
    """Bound an increasing function by its Taylor polynomials, raised by Lagrange's remainder.

    The ends are even. `largest` bounds the size of the next derivative between two of them.
    """
    pieces = []
    with working_precision(2 * BITS):
        for low, high in pairwise(ends):
            centre, radius = (low + high) // 2, (high - low) // 2
            slack = largest(low, high) * radius ** (TAYLOR_DEGREE + 1)
            bound = ring(1).constant(_above(slack / math.factorial(TAYLOR_DEGREE + 1)))
            for k in range(TAYLOR_DEGREE + 1):
                coefficient = derivative(k, centre) * radius**k / math.factorial(k)
                rounded = _above(coefficient)
                bound += rounded * ((Y - centre) / radius) ** k + _above(rounded - coefficient)
            pieces.append(Piece(Fraction(low), Fraction(high), bound))
        return _from_0_to_1(pieces, _above(derivative(0, ends[0])))


def _rescaled(pieces: Sequence[Piece], origin: Fraction, unit: Fraction) -> tuple[Piece, ...]:
    """From the variable u to y = origin + unit * u."""

    def moved(end: Fraction | None) -> Fraction | None:
        return None if end is None else origin + unit * end

    u = (Y - rational(origin)) / rational(unit)
    return tuple(Piece(moved(low), moved(high), bound.compose(u)) for low, high, bound in pieces)


def _from_0_to_1(pieces: list[Piece], before: fmpq | int = 0) -> tuple[Piece, ...]:
    first = Piece(None, pieces[0].low, ring(1).constant(before))
    return (first, *pieces, Piece(pieces[-1].high, None, ring(1).constant(1)))


def _above(ball: arb) -> fmpq:
    return fmpq((ball.upper() * 2**BITS).upper().ceil().unique_fmpz(), 2**BITS)
