"""E_W of a Chebyshev basis after one step, in floating point, by Gauss quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import roots_legendre

from reachavoid.methods.sos.collocation import products
from reachavoid.methods.sos.engines.quadrature import gauss_rule
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.chebyshev import exponents
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, evaluate
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Discrete, Law

WORKSPACE_ENTRIES = 2_000_000


@dataclass(frozen=True)
class NoiseGroup:
    """Coordinates that share noise with no others, and the quadrature nodes for each noise."""

    coordinates: list[int]
    nodes: dict[int, int]


def noise_groups(coordinates: Sequence[Polynomial], model: Model, degree: int) -> list[NoiseGroup]:
    """The expectation of a product of functions of the coordinates factors over these groups."""
    count, noises = len(coordinates), len(model.laws)
    powers = np.zeros((count + noises, count + noises), dtype=int)
    for row, coordinate in enumerate(coordinates):
        powers[row, count:] = [max(0, int(d)) for d in coordinate.degrees()[model.dimension :]]
    groups, labels = connected_components(powers, directed=False)
    return [
        NoiseGroup(
            [i for i in range(count) if labels[i] == group],
            {
                j: degree * int(powers[:, count + j].max()) // 2 + 1
                for j in range(noises)
                if labels[count + j] == group
            },
        )
        for group in range(groups)
    ]


def expected_basis(
    model: Model, cut: Box, step: int, source: Box, points: Array, envelope: Box, degree: int
) -> Array:
    """E_W[basis(f(x, w))] for the envelope's basis, a row per point in the source's coordinates."""
    domain = source.times(cut)
    coordinates = envelope.normalise(domain.pull_back(f) for f in model.closed_loop(step))
    powers = exponents(len(coordinates), degree)
    values = np.ones((len(points), len(powers)))
    for group in noise_groups(coordinates, model, degree):
        nodes, weights = _tensor_rule(model, cut, group)
        if not group.coordinates:
            values *= weights.sum()
            continue
        distinct, columns = np.unique(powers[:, group.coordinates], axis=0, return_inverse=True)
        rows = max(1, WORKSPACE_ENTRIES // (len(nodes) * len(distinct)))
        for first in range(0, len(points), rows):
            part = points[first : first + rows]
            both = np.empty((len(part), len(nodes), domain.dimension))
            both[..., : model.dimension], both[..., model.dimension :] = part[:, None], nodes
            moved = np.stack([evaluate(coordinates[i], both) for i in group.coordinates], axis=-1)
            values[first : first + rows] *= (weights @ products(moved, distinct))[:, columns]
    return values


def _tensor_rule(model: Model, cut: Box, group: NoiseGroup) -> tuple[Array, Array]:
    nodes, weights = np.zeros((1, len(model.laws))), np.ones(1)
    for j, size in group.nodes.items():
        line, masses = _rule(model.laws[j], cut.low[j], cut.high[j], size)
        nodes = np.repeat(nodes, len(line), axis=0)
        nodes[:, j] = np.tile(line, len(weights))
        weights = np.outer(weights, masses).ravel()
    return nodes, weights


@lru_cache(maxsize=256)
def _rule(law: Law, low: Fraction, high: Fraction, size: int) -> tuple[Array, Array]:
    """The Gauss rule of the law on [low, high], in the coordinate that maps this to [-1, 1]."""
    centre, radius = (low + high) / 2, (high - low) / 2
    if isinstance(law, Discrete):
        atoms: dict[Fraction, Fraction] = {}
        for value, probability in zip(law.values, law.probabilities):
            if probability:
                atom = (value - centre) / (radius or 1)
                atoms[atom] = atoms.get(atom, Fraction(0)) + probability
        return gauss_rule(np.array(list(atoms), float), np.array(list(atoms.values()), float), size)
    assert isinstance(law, Continuous)
    # A Legendre rule on each stretch where the density is smooth, and not negligible.
    ends = law.standard(low), law.standard(high)
    knots = np.unique(np.clip([*ends, *law.knots, -40, 40], *ends))
    nodes, weights = roots_legendre(size + (80 if len(knots) < 10 else 1))
    halves = np.diff(knots)[:, None] / 2
    z = knots[:-1, None] + halves * (nodes + 1)
    masses = halves * weights * law.density(z)[0]
    s = (2 * z - ends[0] - ends[1]) / (ends[1] - ends[0])
    return gauss_rule(s[masses > 0], masses[masses > 0], size)
