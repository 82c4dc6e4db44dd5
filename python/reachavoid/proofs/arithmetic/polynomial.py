"""Polynomials with rational coefficients, on python-flint. Variables are known by position."""

import decimal
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import NDArray

Polynomial: TypeAlias = fmpq_mpoly
Array: TypeAlias = NDArray[np.float64]
Exponent: TypeAlias = tuple[int, ...]


@cache
def ring(variables: int) -> fmpq_mpoly_ctx:
    """The polynomials in this many variables."""
    return fmpq_mpoly_ctx.get(("v", variables), "lex")


def rational(value: Fraction | int | float) -> fmpq:
    """The same number as flint's type. A float is taken at its exact binary value."""
    return fmpq(*value.as_integer_ratio())


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def terms(polynomial: Polynomial) -> Iterator[tuple[Exponent, Fraction]]:
    for exponent, coefficient in polynomial.terms():
        yield tuple(map(int, exponent)), fraction(coefficient)


def degree(polynomial: Polynomial) -> int:
    """Total degree, 0 for the zero polynomial."""
    return max(0, int(polynomial.total_degree()))


def value_at(polynomial: Polynomial, point: Sequence[Fraction]) -> Fraction:
    return fraction(polynomial(*map(rational, point)))


def evaluate(polynomial: Polynomial, points: Array) -> Array:
    """Floating-point values at points of shape (..., variables). Proves nothing."""
    values = np.zeros(points.shape[:-1])
    for exponent, coefficient in terms(polynomial):
        term: Array | float = float(coefficient)
        for axis, power in enumerate(exponent):
            if power:
                term = term * points[..., axis] ** power
        values += term
    return values


def rough_root(value: Fraction) -> Fraction:
    """The square root to four digits, of a number that may be beyond the range of floats."""
    context = decimal.Context(prec=4, rounding=decimal.ROUND_HALF_EVEN)
    return Fraction(context.sqrt(context.divide(value.numerator, value.denominator)))


def round_down(value: Fraction) -> float:
    """The largest float that is at most `value`, also when read back from its shortest decimal."""
    nearest = float(value)
    while Fraction(nearest) > value or Fraction(repr(nearest)) > value:
        nearest = math.nextafter(nearest, -math.inf)
    return nearest


def round_up(value: Fraction) -> float:
    return 0.0 - round_down(-value)
