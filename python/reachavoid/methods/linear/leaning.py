"""Chains that serve one bound only.

Where a chain's correlation errs on the safe side, the checker charges nothing, and the bound loses
just the true effect. For a smooth process that is a small share of the charge for the other side.
"""

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.chain import Chain

SAFE_SHARE = 0.05  # what an error on the safe side is taken to cost, beside one on the other
ROUNDS = 25


def leaning_chain(
    correlation: Array, thresholds: Array, parents: tuple[tuple[int, ...], ...], accuracy: float
) -> Chain:
    """For the upper bound. Each variable's weights minimise the cost of the errors in its
    correlations with all earlier ones, by iteratively reweighted least squares."""
    fitted, weights, spreads = np.eye(len(parents)), [tuple[float, ...]()], [1.0]
    for i, own in enumerate(map(list, parents[1:]), 1):
        true, basis, among = correlation[i, :i], fitted[own, :i].T, fitted[np.ix_(own, own)]
        same = _density(thresholds[i], thresholds[:i], true)
        opposite = _density(thresholds[i], thresholds[:i, ::-1], -true)
        weight = np.zeros(len(own))
        plain = np.linalg.solve(correlation[np.ix_(own, own)], true[own])
        room = (1 - plain @ true[own]) / 2  # half of the variance that a regression leaves
        for turn in range(ROUNDS if own else 0):
            error = basis @ weight - true
            cost = np.where(error > 0, opposite + SAFE_SHARE * same, same + SAFE_SHARE * opposite)
            cost = (cost + 1e-9 * cost.max() + 1e-200) / (np.abs(error) + 0.1 * 0.6**turn)
            step = np.linalg.solve((basis.T * cost) @ basis, (basis.T * cost) @ true) - weight
            for _ in range(30):
                if 1 - (weight + step) @ among @ (weight + step) >= room:
                    weight = weight + step
                    break
                step *= 0.7
        fitted[i, :i] = fitted[:i, i] = basis @ weight
        weights.append(tuple(weight.tolist()))
        spreads.append(float(np.sqrt(1 - weight @ among @ weight)))
    return Chain(parents, tuple(weights), tuple(spreads), accuracy)


def _density(a: Array, b: Array, r: Array) -> Array:
    """A multiple of the bivariate normal density at the faces of each side, summed."""
    r = np.clip(r, -0.99999, 0.99999)[:, None]
    exponent = np.minimum((a * a - 2 * r * a * b + b * b) / (2 - 2 * r * r), 300.0)
    return np.asarray((np.exp(-exponent) / np.sqrt(1 - r * r)).sum(axis=1))
