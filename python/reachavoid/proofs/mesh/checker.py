"""Prove bounds from a recipe: sweep back to step 0, then look at the initial set."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array, round_up
from reachavoid.proofs.claim import Ceiling, issued
from reachavoid.proofs.entry import Finding, certifies
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.grid import CENTRE
from reachavoid.proofs.mesh.parameters import lifted
from reachavoid.proofs.mesh.pieces import FAILURE, ROUNDING, SUCCESS, Field
from reachavoid.proofs.mesh.sets import locate
from reachavoid.proofs.mesh.sweep import Observer, Sweep, sweep
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import NO_POLICY
from reachavoid.support.errors import CertificateError, ProblemError


@certifies
def check(
    model: Model,
    proof: Proof,
    observer: Observer | None = None,
    choose: Callable[[Field], Point | None] | None = None,
) -> Iterator[Finding[Sweep]]:
    """No argument after the model is trusted. `choose` may name a witness for the proof's."""
    if not model.controlled:
        raise CertificateError("the controller is missing")
    swept, upper = _swept(lifted(model), proof, observer, choose)
    field = swept.field
    initial, _ = locate(lifted(model).initial, field.grid, swept.lattice)
    if not initial.any():
        raise ProblemError("the initial set is empty: no point meets all its inequalities")
    risk = peaks(field, FAILURE)[initial].max()
    witness = swept.witness and swept.witness[: model.dimension]
    yield Finding(1 - Fraction(risk), upper, witness, swept)


def ceiling(
    model: Model,
    proof: Proof,
    observer: Observer | None = None,
    choose: Callable[[Field], Point | None] | None = None,
) -> tuple[Ceiling, Sweep]:
    """No controller that keeps to the input set does better than this from the witness, whatever
    it remembers. The model's own controller plays no part."""
    swept, upper = _swept(lifted(replace(model, policy=NO_POLICY)), proof, observer, choose)
    return issued(Ceiling(round_up(min(upper, Fraction(1))), swept.recipe(proof).to_dict())), swept


def _swept(
    model: Model,
    proof: Proof,
    observer: Observer | None,
    choose: Callable[[Field], Point | None] | None,
) -> tuple[Sweep, Fraction]:
    """With the bound on success at the witness, which includes the interval parameters."""
    swept = sweep(model, proof, observer or Observer())
    witness = proof.witness if choose is None else choose(swept.field)
    if witness is None:
        return swept, Fraction(1)
    if len(witness) != model.dimension or not any(cell.holds(witness) for cell in model.initial):
        raise CertificateError("the witness is not an initial state")
    return replace(swept, witness=witness), _value_at(swept.field, SUCCESS, witness)


def peaks(field: Field, side: int) -> Array:
    """The greatest value of each cell's piece, in the grid's shape."""
    grid = field.grid
    pieces = field.pieces[:, side].reshape(*grid.shape, -1)
    total = pieces[..., 0] + ROUNDING * (pieces[..., 0] > 0)
    for j, reach in enumerate(np.ix_(*(np.abs(axis.ends).max(axis=1) for axis in grid.axes))):
        total += np.abs(pieces[..., 1 + j]) * reach
    return total


def _value_at(field: Field, side: int, point: Point) -> Fraction:
    axes = field.grid.axes
    at = [axis.meeting(Interval(x, x)).start for axis, x in zip(axes, point)]
    value, *slopes = map(Fraction, field.pieces[np.ravel_multi_index(at, field.grid.shape), side])
    offsets = (x - Fraction(axis.table[i, CENTRE]) for axis, i, x in zip(axes, at, point))
    return value + sum(slope * offset for slope, offset in zip(slopes, offsets))
