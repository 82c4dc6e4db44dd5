"""The risk of one face when noise is bounded and not Gaussian, or has a gain that varies.

A variable less its mean is G + U. U sums the bounded noise, and E exp(l U) <= exp(l^2 s_U^2 / 2).
G sums Gaussian noise. Each gain is known before its draw, and is between k and 1 times the one with
which G would have the deviation s_G. Given U,

    P(G > y s_G) <= u(y) <= 2 / (1 + k) * Phi(-y),

with u(y) equal to the right side for y >= 0, and to 1 - 2k / (1 + k) * Phi(y / k) for y < 0. For u
is convex where it solves the heat equation with the largest gain, and concave where it solves that
with the least. So whatever the gains are, it is a supermartingale along the run.

Next Phi(-y) <= exp(m^2 / 2 - m y) / (m sqrt(2 pi)) for m > 0. Let s^2 = s_G^2 + s_U^2, let z s be
the distance to the face, and take the mean over U with m = z s_G / s. With Chernoff's bound,

    risk <= exp(-z^2 / 2) * min(1, 2 / (1 + k) / (m sqrt(2 pi))).
"""

import math
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.noise import Law, Normal, Uniform
from reachavoid.support.errors import InputError


def is_gaussian(law: Law) -> bool:
    return isinstance(law, Normal) or not law.variance


def variance_proxy(law: Law) -> Fraction:
    """An s^2 with E exp(l (w - mean)) <= exp(l^2 s^2 / 2) for all l. For a uniform law that is the
    variance, as sinh(x) / x <= exp(x^2 / 6). Other bounded laws have Hoeffding's lemma.

    A mean that is rounded to 30 digits moves a risk by far less than `pairs.RAISE` allows."""
    if is_gaussian(law) or isinstance(law, Uniform):
        return law.variance
    low, high = law.support
    if low is None or high is None:
        raise InputError("the noise is neither Gaussian nor bounded")
    return (high - low) ** 2 / 4


def tail(thresholds: Array, share: Array, least_gain: float) -> Array:
    """The bound above but for rounding, from lower bounds on z, on s_G / s and on k."""
    z = np.maximum(thresholds, 0.0)
    factor = (1 + least_gain) / 2 * z * share * math.sqrt(2 * math.pi)
    return np.exp(-np.minimum(z * z / 2, 600.0)) / np.maximum(factor, 1.0)
