"""Bounds that need only pairs of standard normal variables.

Let P be the probability that no face is crossed, and r the correlation of two faces with the
thresholds a and b. Plackett's identity says that dP/dr is the bivariate density p(a, b; r) times a
conditional probability. So 0 <= dP/dr <= p(a, b; r).
"""

import math
from itertools import product

import numpy as np
from scipy.special import ndtr

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.moments import FAR, UNIT, Indices, Span

LIBRARY = 128 * UNIT  # the error of ndtr and arcsin, and the relative error of exp
RAISE = 1 + 1e-6  # covers the rounding of a sum of positive terms, each with a small relative error


def swept(a: Array, b: Array, low: Array, high: Array) -> Array:
    """At least the integral of p(a, b; r) over low <= r <= high, but for RAISE.

    p dr = exp(-q) d(arcsin r) / (2 pi), where q = (a + b)^2 / (4 + 4r) + (a - b)^2 / (4 - 4r) is
    never below a^2 / 2 or b^2 / 2.
    """
    q = (a + b) ** 2 / (4 * (1 + high) + 1e-200) + (a - b) ** 2 / (4 * (1 - low) + 1e-200)
    q = np.minimum(np.maximum(q, np.maximum(a * a, b * b) / 2), 600.0)
    angle = np.maximum(np.arcsin(high) - np.arcsin(low) + 2 * LIBRARY, 0.0)
    return np.exp(-q) * angle / (2 * math.pi)


def fall(thresholds: Array, start: Span, stop: Span) -> float:
    """The most that P can fall when the correlation matrix goes from `start` to `stop`."""
    total = 0.0
    for side, other in product((0, 1), repeat=2):
        low, high = (stop[0], start[1]) if side == other else (-stop[1], -start[0])
        near = np.outer(thresholds[:, side] < FAR, thresholds[:, other] < FAR)
        i, j = np.nonzero(np.tril(near & (low < high), -1))
        total += swept(thresholds[i, side], thresholds[j, other], low[i, j], high[i, j]).sum()
    return RAISE * total


def coupling(thresholds: Array, correlation: Span) -> Array:
    """For each pair of variables, the most that P changes when their correlation is set to zero.
    It holds for these thresholds and for any greater ones, as q >= (a^2 + b^2) / (2 + 2|r|)."""
    strength = np.maximum(-correlation[0], correlation[1])
    square = np.maximum(thresholds.min(axis=1), 0.0) ** 2
    q = np.minimum(np.add.outer(square, square) / (2 + 2 * strength), 600.0)
    return RAISE * np.exp(-q) * strength  # 4 pairs of sides, and arcsin r <= pi r / 2


def uncovered(thresholds: Array, variables: Indices, covers: Indices, correlation: Span) -> float:
    """At least the sum, over the variables, of the probability that one crosses a face while its
    cover does not. A cover of -1 is none. `correlation` is between each variable and its cover.

    P(X > a, Y <= b) is max(0, Phi(b) - Phi(a)) for r = 1, and grows by p dr as r goes down.
    """
    alike = correlation[0] + correlation[1] >= 0
    r = np.repeat(np.where(alike, correlation[0], -correlation[1]), 2)
    a = thresholds[variables].ravel()
    b = np.where(alike[:, None], thresholds[covers], thresholds[covers, ::-1]).ravel()
    risk = ndtr(-a)
    useful = np.flatnonzero(np.repeat(covers >= 0, 2) & (risk > 1e-9 * risk.max(initial=0.0)))
    a, b, r = a[useful, None], b[useful, None], r[useful]
    pieces = min(256, max(16, 200_000 // (1 + len(useful))))
    cuts = np.cos(np.outer(np.arccos(r), np.linspace(1, 0, pieces + 1)))
    cuts[:, 0], cuts[:, -1] = r, 1.0  # those between may be any numbers in [-1, 1]
    apart = np.maximum(ndtr(b) - ndtr(a), 0.0)[:, 0]
    apart += swept(a, b, cuts[:, :-1], cuts[:, 1:]).sum(axis=1)
    risk[useful] = np.minimum(risk[useful], apart)
    return RAISE * float(risk.sum()) + 2 * LIBRARY * len(risk)
