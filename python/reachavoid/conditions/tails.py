"""Piecewise polynomial upper bounds on the probability that y + noise >= 0, as functions of y."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from flint import arb, ctx, fmpq

from reachavoid.model.noise import Exponential, Law, Normal, Triangular, Uniform
from reachavoid.polynomials.exact import Polynomial, rational, ring

TAYLOR_DEGREE = 12
BITS = 64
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
    if isinstance(law, Uniform):
        low, high = sorted(-weight * end for end in (law.low, law.high))
        return _from_0_to_1([Piece(low, high, (Y - rational(low)) / rational(high - low))])
    if isinstance(law, Triangular):
        low, mode, high = sorted(-weight * end for end in (law.low, law.mode, law.high))
        rise, fall = (Y - rational(low)) ** 2, (Y - rational(high)) ** 2
        pieces = []
        if low < mode:
            pieces.append(Piece(low, mode, rise / rational((high - low) * (mode - low))))
        if mode < high:
            pieces.append(Piece(mode, high, 1 - fall / rational((high - low) * (high - mode))))
        return _from_0_to_1(pieces)
    if not isinstance(law, Exponential):
        return ()
    # exp(y / scale) below 0 for a positive weight, and 1 - exp(-y / scale) above for a negative.
    scale, sign = abs(weight) / law.rate, 1 if weight > 0 else -1
    ends = sorted(-4 * sign * k * scale for k in range(5))

    def derivative(order: int, y: arb) -> arb:
        rate = arb(rational(sign / scale))
        return sign * rate**order * (rate * y).exp() + (order == 0 and sign < 0)

    def largest(low: arb, high: arb) -> arb:
        return abs(derivative(TAYLOR_DEGREE + 1, high if sign > 0 else low))

    return _taylor_pieces(ends, derivative, largest)


@lru_cache(maxsize=256)
def _normal(mean: Fraction, variance: Fraction) -> tuple[Piece, ...]:
    """Phi(z) for z = (y + mean) / std. Its k-th derivative in z is He_(k-1)(-z) phi(z)."""
    with ctx.workprec(2 * BITS):
        std = arb(rational(variance)).sqrt()
    rough = Fraction(f"{math.sqrt(variance):.2e}")

    def derivative(order: int, y: arb) -> arb:
        z = (y + rational(mean)) / std
        if order == 0:
            return (-z / arb(2).sqrt()).erfc() / 2
        before, hermite = arb(0), arb(1)
        for k in range(order - 1):
            before, hermite = hermite, -z * hermite - k * before
        return hermite * (-z * z / 2).exp() / (2 * arb.pi()).sqrt() / std**order

    def largest(low: arb, high: arb) -> arb:
        """Cramer: |He_k(z)| phi(z) <= 0.4335 sqrt(k!) exp(-z^2 / 4). No piece has 0 inside."""
        nearest = (abs(low + rational(mean)) / std).min(abs(high + rational(mean)) / std)
        size = fmpq(4335, 10000) * arb(math.factorial(TAYLOR_DEGREE)).sqrt()
        return size * (-nearest * nearest / 4).exp() / std ** (TAYLOR_DEGREE + 1)

    return _taylor_pieces([k * rough - mean for k in range(-6, 5, 2)], derivative, largest)


def _taylor_pieces(
    ends: list[Fraction], derivative: Callable[[int, arb], arb], largest: Callable[[arb, arb], arb]
) -> tuple[Piece, ...]:
    """Bound an increasing function by its Taylor polynomials, raised by Lagrange's remainder.

    `largest` bounds the size of the next derivative between two ends.
    """
    pieces = []
    with ctx.workprec(2 * BITS):
        for low, high in pairwise(ends):
            centre, radius = rational((low + high) / 2), rational((high - low) / 2)
            slack = largest(arb(rational(low)), arb(rational(high)))
            slack *= radius ** (TAYLOR_DEGREE + 1) / math.factorial(TAYLOR_DEGREE + 1)
            bound = ring(1).constant(_above(slack))
            for k in range(TAYLOR_DEGREE + 1):
                coefficient = derivative(k, arb(centre)) * radius**k / math.factorial(k)
                rounded = _above(coefficient)
                bound += rounded * ((Y - centre) / radius) ** k + _above(rounded - coefficient)
            pieces.append(Piece(low, high, bound))
        return _from_0_to_1(pieces, _above(derivative(0, arb(rational(ends[0])))))


def _from_0_to_1(pieces: list[Piece], before: fmpq | int = 0) -> tuple[Piece, ...]:
    first = Piece(None, pieces[0].low, ring(1).constant(before))
    return (first, *pieces, Piece(pieces[-1].high, None, ring(1).constant(1)))


def _above(ball: arb) -> fmpq:
    return fmpq((ball.upper() * 2**BITS).upper().ceil().unique_fmpz(), 2**BITS)
