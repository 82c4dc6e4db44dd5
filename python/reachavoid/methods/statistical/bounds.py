"""The lower bound that a cover gives. docs/statistical.md has the argument.

A leaf's own count bounds its probability directly. But near the worst start, a leaf and a single
reference start succeed on nearly the same draws. So few draws bound the difference between them,
and the reference's own probability comes from runs that are far cheaper than those of boxes.
"""

import math

import numpy as np

from reachavoid.methods.statistical.confidence import Confidence
from reachavoid.methods.statistical.cover import Cover
from reachavoid.methods.statistical.runs import WITH_FAILURE, WITH_SUCCESS
from reachavoid.proofs.arithmetic.polynomial import Array


def lower_bound(cover: Cover, reference: Cover | None, confidence: Confidence) -> float:
    """`reference` has the draws of the cover's reference start, if there is one."""
    bound = confidence.lower(cover.least, cover.runs)
    if reference and cover.compared:
        base = confidence.part(reference.successes[0], reference.runs)
        direct = confidence.direct(cover.successes[cover.leaves], cover.runs)
        bound = float(np.maximum(direct, base + _differences(cover, confidence)[1]).min())
    return min(bound, confidence.of_all(cover.retired))


def comparison_error(cover: Cover, confidence: Confidence) -> float:
    """What the comparison loses to sampling at the lowest leaf, times the root of its draws."""
    if not cover.compared:
        return math.inf
    seen, bounded = _differences(cover, confidence)
    return float((seen.min() - bounded.min()) * math.sqrt(cover.compared))


def _differences(cover: Cover, confidence: Confidence) -> tuple[Array, Array]:
    """Each leaf's probability less the reference's: as it was seen, and from below."""
    runs, wins = cover.compared, cover.wins[:, cover.leaves]
    gained, lost = wins[WITH_FAILURE], cover.reference_successes - wins[WITH_SUCCESS]
    return (gained - lost) / runs, confidence.part(gained, runs) + confidence.part(
        runs - lost, runs
    ) - 1
