"""Lower bounds on a polynomial from proposed sums of squares, in exact arithmetic.

If p = sum_k g_k |L_k' v|^2 + r with every g_k >= 0 on a patch, then p >= r there, whatever the
matrices L_k are. And on [-1, 1]^n, r is at least its constant Chebyshev coefficient less the
absolute values of the others.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from flint import fmpq, fmpz_mat, fmpz_poly
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.chebyshev import basis_size, exponents
from reachavoid.proofs.arithmetic.polynomial import Array, Exponent, Polynomial, ring
from reachavoid.support.errors import CertificateError

MANTISSA = 60


def minimum(
    polynomial: Polynomial, box: Box, weights: Sequence[Polynomial], factors: Sequence[Array]
) -> fmpq:
    """A lower bound where all weights are >= 0. Everything is in the box's coordinates t."""
    if factors and len(factors) != len(weights):
        raise CertificateError("its multipliers do not match the problem's sets")
    for weight, factor in zip(weights, factors):
        if factor.size:
            polynomial = polynomial - weight * sum_of_squares(factor, box)
    return chebyshev_floor(polynomial)


def from_chebyshev(coefficients: Array, variables: int) -> Polynomial:
    """The polynomial that the coefficients stand for, once rounded as in `_integers`."""
    total = _degree_of_basis(variables, len(coefficients))
    integers, unit = _integers(coefficients[:, None])
    monomials = map(tuple, exponents(variables, total).tolist())
    values = (_to_monomials(variables, total) * integers).entries()
    return ring(variables).from_dict(dict(zip(monomials, values))) * unit


def sum_of_squares(factor: Array, box: Box) -> Polynomial:
    """|L' v|^2 for the Chebyshev basis v on the box's axes, with L rounded as in `_integers`."""
    half = _degree_of_basis(len(box.axes), len(factor))
    integers, unit = _integers(factor)
    rows = _to_monomials(len(box.axes), half) * integers
    monomials, order, starts = _products(box.dimension, box.axes, half)
    gram = np.fromiter((rows * rows.transpose()).entries(), dtype=object)
    values = np.add.reduceat(gram[order], starts)
    return ring(box.dimension).from_dict(dict(zip(monomials, values))) * unit**2


def chebyshev_floor(polynomial: Polynomial) -> fmpq:
    """A lower bound on [-1, 1]^n."""
    rewritten = in_chebyshev(polynomial)
    constant = rewritten[(0,) * polynomial.context().nvars()]
    return constant + abs(constant) - sum(map(abs, rewritten.coeffs()), fmpq(0))


def in_chebyshev(polynomial: Polynomial) -> Polynomial:
    """Its Chebyshev coefficients: in the result, t^k stands for T_k(t)."""
    context = polynomial.context()
    for variable, t in enumerate(context.gens()):
        rewritten = context.constant(0)
        for power in range(int(polynomial.degrees()[variable]) + 1):
            part = polynomial.subs({variable: 0})
            rewritten += part * _power_in_chebyshev(context.nvars(), variable, power)
            polynomial = (polynomial - part) / t
        polynomial = rewritten
    return polynomial


@lru_cache(maxsize=4096)
def _power_in_chebyshev(variables: int, variable: int, power: int) -> Polynomial:
    """t^k = 2^-k sum_j binomial(k, j) T_|k - 2j|(t), written with t^i for T_i."""
    t = ring(variables).gens()[variable]
    return sum(math.comb(power, j) * t ** abs(power - 2 * j) for j in range(power + 1)) / 2**power


def _integers(matrix: Array) -> tuple[fmpz_mat, fmpq]:
    """Integers and a unit whose product is the matrix, rounded to 2^-60 of its largest entry."""
    exponent = math.frexp(float(np.abs(matrix).max()))[1] - MANTISSA
    integers = np.rint(np.ldexp(matrix, -exponent)).astype(np.int64)
    return fmpz_mat(integers.tolist()), fmpq(2) ** exponent


def _degree_of_basis(variables: int, size: int) -> int:
    total = 0
    while variables and basis_size(variables, total) < size:
        total += 1
    if basis_size(variables, total) != size:
        raise CertificateError(f"no basis in {variables} variables has {size} elements")
    return total


@lru_cache(maxsize=32)
def _to_monomials(variables: int, total: int) -> fmpz_mat:
    """The matrix that takes Chebyshev coefficients to monomial ones."""
    basis = [tuple(row) for row in exponents(variables, total).tolist()]
    places = {exponent: place for place, exponent in enumerate(basis)}
    lines = [
        [(power, c) for power, c in enumerate(fmpz_poly.chebyshev_t(k).coeffs()) if c]
        for k in range(total + 1)
    ]
    matrix = fmpz_mat(len(basis), len(basis))
    for column, exponent in enumerate(basis):
        for choice in product(*(lines[k] for k in exponent)):
            row = places[tuple(power for power, _ in choice)]
            matrix[row, column] = math.prod(c for _, c in choice)
    return matrix


@lru_cache(maxsize=64)
def _products(
    dimension: int, axes: tuple[int, ...], half: int
) -> tuple[list[Exponent], NDArray[np.intp], NDArray[np.intp]]:
    """The distinct products of two monomials, and how to gather a Gram matrix's entries by them."""
    basis = np.zeros((basis_size(len(axes), half), dimension), dtype=np.int64)
    basis[:, list(axes)] = exponents(len(axes), half)
    sums = (basis[:, None] + basis).reshape(-1, dimension)
    distinct, labels = np.unique(sums, axis=0, return_inverse=True)
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(len(distinct)))
    return [tuple(row) for row in distinct.tolist()], order, starts
