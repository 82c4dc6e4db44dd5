"""Prove bounds on a proposed grid: sweep back from the horizon, then find the worst state."""

from collections.abc import Iterator
from typing import NamedTuple

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.entry import Finding, certifies
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.piecewise.grid import Grid
from reachavoid.proofs.piecewise.recursion import Enclosure, Enough, Focus, sweep
from reachavoid.proofs.piecewise.survey import PiecewiseMap
from reachavoid.proofs.piecewise.transition import THOROUGH, Pace
from reachavoid.proofs.worst_state import worst_case
from reachavoid.support.errors import CertificateError


class Evidence(NamedTuple):
    enclosure: Enclosure
    splits: int
    attainable: float  # about the most that more splits could make of the lower bound


@certifies
def check(
    model: Model,
    grid: Grid,
    steps: int,
    guess: Array | None = None,
    enough: Enough | None = None,
    pace: Pace = THOROUGH,
    focus: Focus | None = None,
) -> Iterator[Finding[Evidence]]:
    """A finding for each split of the initial set. No argument after the model is trusted."""
    if grid.system.model is not model:
        raise CertificateError("the grid was laid for another problem")
    enclosure = sweep(grid, model.horizon, steps, guess, enough, pace, focus)
    for splits, bracket in enumerate(worst_case(PiecewiseMap(enclosure))):
        evidence = Evidence(enclosure, splits, bracket.attainable)
        yield Finding(bracket.lower, bracket.upper, bracket.witness, evidence)
