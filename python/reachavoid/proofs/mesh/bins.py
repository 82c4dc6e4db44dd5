"""Noise that is not convolved is cut into bins, each a further interval variable of the map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import groupby

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array, round_down, round_up
from reachavoid.proofs.model.noise import Continuous, Discrete, Law
from reachavoid.support.limits import require_at_most

MAX_ENDS = 10**7  # bins times variables
_UNIT = 2.0**-53
_LEAST_WEIGHT = 2.0**-100  # so that no product with a weight underflows
_UNDERFLOW = 1e-140  # times 16 ulps, more than the root of a variance can lose by underflow


@dataclass(frozen=True)
class Bins:
    """Boxes of noise. `columns` are (low, high, mean, error), each of shape (bins, variables).

    A box has probability at most `weights`, and given that the noise is in it, its mean is within
    `error` of `mean`. The noise is in no box with probability at most `rest`.
    """

    columns: Array
    weights: Array
    rest: float

    def __mul__(self, other: "Bins") -> "Bins":
        """The boxes of two independent groups of variables."""
        variables = self.columns.shape[2] + other.columns.shape[2]
        require_at_most(len(self.weights) * len(other.weights), MAX_ENDS // variables, "bins")
        i, j = np.indices((len(self.weights), len(other.weights))).reshape(2, -1)
        columns = np.concatenate([self.columns[:, i], other.columns[:, j]], axis=2)
        weights = np.maximum(self.weights[i] * other.weights[j] * (1 + 4 * _UNIT), _LEAST_WEIGHT)
        rest = (self.rest + other.rest) * (1 + 4 * _UNIT)
        return Bins(columns, weights, rest)


NO_NOISE = Bins(np.empty((4, 1, 0)), np.ones(1), 0.0)


@lru_cache(maxsize=256)
def bins_of(law: Law, edges: tuple[float, ...]) -> Bins:
    """`edges` increase, and are in standard deviations from the mean.

    A discrete law's values are grouped by them, or kept apart if there are none. The outer edges
    of any other law move to the ends of its support, where it has ends.
    """
    if isinstance(law, Discrete):
        atoms = sorted(zip(law.values, law.probabilities))
        cuts = float(law.mean) + float(law.variance) ** 0.5 * np.array(edges)
        places = np.searchsorted(cuts, [float(x) for x, _ in atoms]) if edges else range(len(atoms))
        groups = groupby(zip(places, atoms), key=lambda pair: pair[0])
        return _exact([[atom for _, atom in group] for _, group in groups])
    assert isinstance(law, Continuous)
    return _continuous(law, edges or (0.0,))


def _exact(groups: Sequence[Sequence[tuple[Fraction, Fraction]]]) -> Bins:
    rows = []
    for atoms in groups:
        mass = sum((p for _, p in atoms), Fraction(0))
        mean = float(sum(x * p for x, p in atoms) / mass)
        ends = round_down(atoms[0][0]), round_up(atoms[-1][0])
        rows.append((*ends, mean, np.spacing(abs(mean)), max(round_up(mass), _LEAST_WEIGHT)))
    table = np.array(rows).T
    return Bins(table[:4, :, None], table[4], 0.0)


def _continuous(law: Continuous, edges: Sequence[float]) -> Bins:
    """With F the distribution function and I its integral, E[b - Z; a < Z <= b] is
    I(b) - I(a) - (b - a) F(a)."""
    centre, deviation = float(law.mean), math.sqrt(law.variance)
    z = np.array(edges if len(edges) > 1 else [edges[0] - 1, edges[0] + 1])
    reach = [None if end is None else law.standard(end) for end in law.support]
    z = z[(z > (reach[0] or -np.inf)) & (z < (reach[1] or np.inf))]
    ends = [[] if end is None else [end * (1 + 16 * _UNIT)] for end in reach]
    z = np.concatenate([ends[0], z, ends[1]])
    if len(z) < 2:
        return Bins(np.empty((4, 0, 1)), np.empty(0), 1.0)
    below, integral = law.distribution(z)
    wrong = 4 * (law.accuracy + _UNIT) * (1 + np.abs(z))
    width, slack = np.diff(z), wrong[:-1] + wrong[1:]
    mass = np.diff(below)
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.nan_to_num((np.diff(integral) - width * below[:-1]) / mass)
        doubt = np.where(mass > 2 * slack, 4 * slack * (1 + width) / mass, np.inf)
    mean = z[1:] - np.clip(depth, 0, width)
    blur = 16 * _UNIT * (abs(centre) + (deviation + _UNDERFLOW) * (1 + np.abs(z).max()))
    low, high = centre + deviation * z[:-1] - blur, centre + deviation * z[1:] + blur
    columns = [low, high, centre + deviation * mean, deviation * np.minimum(doubt, width) + blur]
    if law.support[0] is not None:
        low[0] = round_down(law.support[0])
    if law.support[1] is not None:
        high[-1] = round_up(law.support[1])
    tails = below[0] + wrong[0], 1 - below[-1] + wrong[-1]
    rest = sum(tail for tail, end in zip(tails, law.support) if end is None)
    return Bins(np.array(columns)[:, :, None], np.clip(mass + slack, slack, 1), float(rest))
