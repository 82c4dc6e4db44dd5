"""Prove bounds from a recipe: sweep back to step 0, then look at the initial set."""

from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.entry import Finding, certifies
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.grid import CENTRE
from reachavoid.proofs.mesh.pieces import FAILURE, ROUNDING, SUCCESS, Field
from reachavoid.proofs.mesh.sets import locate
from reachavoid.proofs.mesh.sweep import Observer, Sweep, sweep
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError, InputError


@certifies
def check(
    model: Model,
    proof: Proof,
    observer: Observer | None = None,
    choose: Callable[[Field], Point | None] | None = None,
) -> Iterator[Finding[Sweep]]:
    """No argument after the model is trusted. `choose` may name a witness for the proof's."""
    if model.disturbances:
        raise CertificateError("the mesh checker takes no disturbances")
    swept = sweep(model, proof, observer or Observer())
    field = swept.field
    initial, _ = locate(model.initial, field.grid, swept.lattice)
    if not initial.any():
        raise InputError("the initial set is empty: no point meets all its inequalities")
    risk = peaks(field, FAILURE)[initial].max()
    witness = proof.witness if choose is None else choose(field)
    upper = Fraction(1) if witness is None else _value_at(field, SUCCESS, witness)
    yield Finding(1 - Fraction(risk), upper, witness, swept)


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
