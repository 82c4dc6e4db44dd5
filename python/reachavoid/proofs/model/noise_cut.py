"""The box to which the noise is cut. Dropping the rest of the noise only lowers a probability."""

import math
from collections.abc import Sequence
from fractions import Fraction
from statistics import NormalDist

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import rough_root
from reachavoid.proofs.model.noise import Discrete, Exponential, Law, Triangular, Uniform


def support(law: Law) -> tuple[Fraction, Fraction] | None:
    """The range of a bounded law, and None for an unbounded one."""
    if isinstance(law, Discrete):
        return min(law.values), max(law.values)
    return (law.low, law.high) if isinstance(law, Uniform | Triangular) else None


def cut_noise(laws: Sequence[Law], dropped: float) -> Box:
    """A box that leaves out about this much probability, shared among the unbounded laws."""
    share = dropped / max(1, sum(support(law) is None for law in laws))
    return Box.of(support(law) or _cut(law, share) for law in laws)


def _cut(law: Law, dropped: float) -> tuple[Fraction, Fraction]:
    if isinstance(law, Exponential):
        return Fraction(0), _short(-math.log(dropped)) / law.rate
    radius = _short(-NormalDist().inv_cdf(dropped / 2)) * rough_root(law.variance)
    return law.mean - radius, law.mean + radius


def _short(value: float) -> Fraction:
    return Fraction(f"{value:.2f}")
