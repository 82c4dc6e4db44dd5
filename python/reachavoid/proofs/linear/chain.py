"""A Gaussian with short memory, whose probability of staying within thresholds can be integrated.

    Z_i = sum over the parents j of weight_ij Z_j + spread_i e_i,    e standard normal.

The parents of Z_i are among Z_(i-1) and its parents. So the tensor Gauss rule on the whole box is
summed one variable at a time, with a table over the parents alone.

Along one axis the density is a multiple of a normal one with precision L_ii, where L is the inverse
covariance, and integrating other axes out only lowers that precision. So if the rule on axis i is
within e_i for every such normal density, the whole rule is within prod(1 + e_i) - 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from reachavoid.proofs.arithmetic.gauss import ELLIPSES, gauss_rule
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.moments import Span, rounding
from reachavoid.proofs.linear.pairs import LIBRARY, RAISE
from reachavoid.support.errors import CertificateError, LimitError

MAX_PARENTS = 8
MAX_NODES = 2048
MAX_TABLE = 2**24
MAX_WEIGHT = 100.0
LEAST_SPREAD = 1e-3


@dataclass(frozen=True, eq=False)
class Chain:
    """`accuracy` is about the error that quadrature may add, and also that of cutting tails."""

    parents: tuple[tuple[int, ...], ...]
    weights: tuple[tuple[float, ...], ...]
    spreads: tuple[float, ...]
    accuracy: float

    def __post_init__(self) -> None:
        sound = len(self.parents) == len(self.weights) == len(self.spreads)
        sound &= 1e-12 <= self.accuracy <= 0.1
        known: tuple[int, ...] = ()
        for i, (parents, weights) in enumerate(zip(self.parents, self.weights)):
            sound &= parents == tuple(j for j in known if j in parents)
            sound &= len(weights) == len(parents) <= MAX_PARENTS
            sound &= all(abs(weight) <= MAX_WEIGHT for weight in weights)
            known = (*parents, i)
        if not (sound and all(LEAST_SPREAD <= spread <= 2 for spread in self.spreads)):
            raise CertificateError("a chain is not well formed")

    def __len__(self) -> int:
        return len(self.spreads)

    def correlation(self) -> tuple[Span, float]:
        """Bounds on the correlations, and on how far any variance is from 1.

        Z = F e. If the rows of F are computed with residuals R, then each row is off by at most its
        length times the norm of R / spreads.
        """
        factor = np.diag(self.spreads)
        with np.errstate(all="ignore"):
            for i, (parents, weights) in enumerate(zip(self.parents, self.weights)):
                factor[i] += np.array(weights) @ factor[list(parents)]
            covariance = factor @ factor.T
        error = np.abs(covariance.diagonal() - 1).max(initial=0.0)
        error += 4 * (rounding(len(self)) + rounding(MAX_PARENTS) * np.linalg.norm(self._gains))
        if not error < 1e-3:
            raise CertificateError("a chain's variances are not 1")
        low, high = (np.clip(covariance + shift, -1, 1) for shift in (-3 * error, 3 * error))
        return (low, high), float(error)

    def work(self, thresholds: Array) -> float:
        """The number of densities that `probability` evaluates, or inf if it would refuse."""
        nodes = self._nodes(self._cut(thresholds))
        tables = [count * math.prod(nodes[j] for j in js) for count, js in zip(nodes, self.parents)]
        fits = max(nodes, default=0) <= MAX_NODES and max(tables, default=0) <= MAX_TABLE
        return sum(tables) if fits else math.inf

    def probability(self, thresholds: Array) -> tuple[float, float]:
        """Bounds on P(-thresholds[i, 1] <= Z_i <= thresholds[i, 0] for all i), once `correlation`
        has passed."""
        if self.work(thresholds) == math.inf:
            raise LimitError("the proof is too large to check: a chain needs too many nodes")
        ends = self._cut(thresholds)
        tails = float((ndtr(-0.999 * ends[ends < thresholds]) + LIBRARY).sum())
        if (ends.sum(axis=1) <= 0).any():
            return 0.0, tails
        value = self._integral(ends)
        # A density's argument is off by at most `shift`, and is clipped at 20.
        shift = rounding(MAX_PARENTS) * np.abs(ends).max(initial=0.0) * self._gains
        relative = float((41 * shift + rounding(MAX_NODES * MAX_PARENTS)).sum())
        error = math.expm1(self.accuracy) * RAISE + 2 * math.expm1(relative)
        return value - error, value + error + tails

    @cached_property
    def _gains(self) -> Array:
        sizes = [1 + sum(map(abs, weights)) for weights in self.weights]
        return np.array(sizes) / self.spreads

    @cached_property
    def _precisions(self) -> Array:
        diagonal = [spread**-2 for spread in self.spreads]
        for parents, weights, spread in zip(self.parents, self.weights, self.spreads):
            for j, weight in zip(parents, weights):
                diagonal[j] += (weight / spread) ** 2
        return np.array(diagonal)

    def _cut(self, thresholds: Array) -> Array:
        return np.minimum(thresholds, -ndtri(self.accuracy / (4 * len(self) + 4)))

    def _nodes(self, ends: Array) -> list[int]:
        """Enough for e_i <= accuracy / len(self). On [-1, 1], N nodes are within
        (16/3) max|f| exp(-2Ns) / (1 - exp(-2s)), with the maximum on the ellipse of height sinh s.
        """
        radius = (
            np.maximum(ends.sum(axis=1) / 2, 1e-9)[:, None] * np.sqrt(self._precisions)[:, None]
        )
        logs = (radius * np.sinh(ELLIPSES)) ** 2 / 2 + np.log(radius / math.sqrt(2 * math.pi))
        logs += np.log(16 / 3 / -np.expm1(-2 * ELLIPSES) * max(1, len(self)) / self.accuracy) + 0.01
        counts = np.ceil(np.maximum((logs / (2 * ELLIPSES)).min(axis=1), 1))
        grain = 2 ** np.maximum(np.floor(np.log2(counts)) - 4, 0)  # so that few rules are needed
        return [int(count) for count in np.ceil(counts / grain) * grain]

    def _integral(self, ends: Array) -> float:
        axes: tuple[int, ...] = ()  # the variables that index the table
        table, points = np.ones(()), []
        for i, count in enumerate(self._nodes(ends)):
            parents, spread = self.parents[i], self.spreads[i]
            table = _summed(table, [k for k, j in enumerate(axes) if j not in parents])
            nodes, weights = gauss_rule(count)
            radius, unit = ends[i].sum() / 2, spread * math.sqrt(2)
            points.append((ends[i, 0] - ends[i, 1]) / 2 + radius * nodes)
            mean = np.zeros(())
            for j, weight in zip(parents, self.weights[i]):
                mean = np.add.outer(mean, weight / unit * points[j])
            density = np.subtract.outer(mean, points[i] / unit)
            np.multiply(density, density, out=density)
            np.minimum(density, 200.0, out=density)  # moves it by 1e-86, and spares slow underflow
            np.exp(np.negative(density, out=density), out=density)
            density *= np.asarray(table)[..., None]
            density *= weights * radius / (unit * math.sqrt(math.pi))
            table, axes = density, (*parents, i)
        return float(_summed(table, range(len(axes))))


def _summed(table: Array, axes: Sequence[int]) -> Array:
    """One axis at a time, so that the rounding grows with the nodes and not with their product."""
    for axis in reversed(axes):
        table = table.sum(axis=axis)
    return table
