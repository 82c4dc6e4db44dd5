"""Quadrature and interpolation errors, from growth on Bernstein ellipses.

If g is a function with values in [0, 1] smoothed by the standard normal density, then
|g(m + ib)| <= exp(|b|^2 / 2). Each bound below holds for every ellipse; we take the best of a
fixed family. The ellipse with parameter rho = exp(s) has half-axes cosh(s) and sinh(s).
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.gauss import ELLIPSES
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, terms
from reachavoid.proofs.piecewise.system import to_float

SLACK = 0.01  # added to logarithms: far more than their rounding, and that of the noise's scale


def growth(drift: Sequence[Polynomial], box: Box) -> Array:
    """A bound on |Im drift|^2 / 2, of shape (axes, ellipses): one coordinate is on the ellipse
    around its interval and the others are in the box. It uses |Im t^k| <= k |t|^(k-1) |Im t|."""
    total = np.zeros((box.dimension, len(ELLIPSES)))
    with np.errstate(over="ignore"):
        for polynomial in drift:
            slope = np.zeros_like(total)
            for exponent, coefficient in terms(box.pull_back(polynomial)):
                size = max(to_float(abs(coefficient)), 1e-300)
                for axis, power in enumerate(exponent):
                    if power:
                        slope[axis] += size * power * np.cosh(ELLIPSES) ** (power - 1)
            total += (slope * np.sinh(ELLIPSES)) ** 2 / 2
    return total


def quadrature_constants(drifts: Iterable[Sequence[Polynomial]], slab: Box, axis: int) -> Array:
    """For each ellipse, the log of c such that N Gauss nodes along this axis of the slab
    integrate density(z - m) g(drift(z)) to within c rho^(-2N), whatever m is.

    On [-1, 1] the error is at most (16/3) max|integrand| rho^(-2N) / (1 - rho^-2).
    """
    radius = max(to_float(slab.radius[axis]), 1e-100)
    integrand = np.max([growth(drift, slab)[axis] for drift in drifts], axis=0)
    integrand += (radius * np.sinh(ELLIPSES)) ** 2 / 2 - math.log(2 * math.pi) / 2
    return integrand + np.log(16 / 3 * radius / -np.expm1(-2 * ELLIPSES)) + SLACK


def quadrature_error(constants: Array, nodes: int) -> float:
    return math.exp(min(0.0, np.min(constants - 2 * nodes * ELLIPSES)))


def interpolation_errors(drift: Sequence[Polynomial], box: Box, degree: int) -> Array:
    """For each axis, the error of interpolating g(drift(z)) at degree + 1 Chebyshev extreme
    points: at most 4 max|g| rho^(-degree) / (rho - 1)."""
    logs = growth(drift, box) - degree * ELLIPSES + np.log(4 / np.expm1(ELLIPSES)) + SLACK
    return np.exp(np.minimum(logs.min(axis=1), 200.0))
