"""Prove bounds for a linear Gaussian system: from every initial state, and at a witness."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtr

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.entry import Finding, certifies
from reachavoid.proofs.geometry.cells import Cell, undecided_on
from reachavoid.proofs.linear.file import Proof, Tree, UpperProof
from reachavoid.proofs.linear.groups import ROUNDING, Group, Plan, Trajectory
from reachavoid.proofs.linear.moments import FAR
from reachavoid.proofs.linear.pairs import LIBRARY, RAISE
from reachavoid.proofs.linear.tube import Tube, exits, hull, targets
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError, LimitError

Meter = Callable[[Group, Plan | None, Array], None]
MAX_HALVINGS = 100  # of one axis; exact arithmetic on ever longer fractions is not metered


@certifies
def check(
    model: Model, proof: Proof, trajectory: Trajectory, meter: Meter
) -> Iterator[Finding[Proof]]:
    """`meter` is shown each group's task beforehand, and may raise to refuse it."""
    if trajectory.system.model is not model:
        raise CertificateError("the trajectory is that of another problem")
    groups, tube = trajectory.split(proof.groups), Tube(trajectory.system, proof.route)
    if [len(trees) for trees in proof.trees] != [len(groups) + 1] * len(model.initial):
        raise CertificateError("it needs a tree for each piece and group")
    if not trajectory.system.gaussian and any(own != ((None,),) for own in proof.trees):
        raise CertificateError("groups and branches need Gaussian noise with a fixed gain")
    lower = 1.0
    for cell, trees in zip(model.initial, proof.trees):
        assert cell.box is not None
        bounds = tube.bounds(trajectory.marginals, cell)
        *floors, rest = (
            _floor(group, bounds[group.variables], cell, tree, meter)
            for group, tree in zip([*groups, trajectory.rest], trees)
        )
        least = trajectory.marginals.thresholds(bounds, cell.box)[0]
        loss = (1 - rest) + trajectory.dependence(groups, least) + ROUNDING
        lower = min(lower, math.prod(floors) - loss)
    if proof.upper_proof is None:
        yield Finding(max(lower, 0.0), 1.0, None, proof)
    else:
        upper = upper_bound(trajectory, groups, proof.upper_proof, meter)
        yield Finding(max(lower, 0.0), min(upper, 1.0), proof.upper_proof.witness, proof)


def branches(box: Box, cell: Cell, axis: int) -> list[Box]:
    """Boxes on which the probability is somewhere as low as anywhere in the cell's part of `box`.

    The probability of a polytope is log-concave in the initial state (Prekopa), so two opposite
    faces will do. Where the cell's boundary may cross the box, halves follow it more closely.
    """
    if undecided_on(box, cell.inequalities):
        return [h for h in box.halves(axis) if undecided_on(h, cell.inequalities) is not None]
    return [box.split(axis, box.low[axis])[0], box.split(axis, box.high[axis])[1]]


def too_fine(box: Box, whole: Box, axis: int) -> bool:
    """Whether the box may not branch on this axis again."""
    width = box.high[axis] - box.low[axis]
    return 0 < width * 2**MAX_HALVINGS <= whole.high[axis] - whole.low[axis]


def _floor(group: Group, bounds: Array, cell: Cell, tree: Tree, meter: Meter) -> float:
    """A lower bound on the group's probability from every state of the cell."""
    assert cell.box is not None
    waiting, floor = [cell.box], 1.0
    for entry in tree:
        if not waiting or (isinstance(entry, int) and not 0 <= entry < cell.box.dimension):
            raise CertificateError("a tree does not fit the initial set")
        box = waiting.pop()
        if isinstance(entry, int):
            if too_fine(box, cell.box, entry):
                raise LimitError(f"a tree halves one axis more than {MAX_HALVINGS} times")
            waiting += reversed(branches(box, cell, entry))
        else:
            least = group.marginals.thresholds(bounds, box)[0]
            meter(group, entry, least)
            floor = min(floor, group.bounds(entry, least)[0])
    if waiting:
        raise CertificateError("a tree does not cover the initial set")
    return floor


def upper_bound(
    trajectory: Trajectory, groups: list[Group], upper_proof: UpperProof, meter: Meter
) -> float:
    system, point = trajectory.system, Box(upper_proof.witness, upper_proof.witness)
    fits = len(upper_proof.plans) == len(groups) and point.dimension == system.model.dimension
    if not (fits and system.gaussian and upper_proof.end <= len(system.steps)):
        raise CertificateError("its upper bound does not fit the problem")
    greatest = trajectory.marginals.thresholds(hull(system, upper_proof.end), point)[1]
    product = 1.0
    for group, plan in zip(groups, upper_proof.plans):
        meter(group, plan, greatest[group.variables])
        product *= group.bounds(plan, greatest[group.variables])[1]
    staying = min(product + trajectory.dependence(groups, greatest), _narrowest(greatest))
    # Nothing is known of a run once it has left a window, so it may succeed.
    windows = exits(system, upper_proof.end).bounds(trajectory.marginals, Cell.of(point))
    leaving = trajectory.marginals.thresholds(windows, point)[0]
    others = (ndtr(-leaving[leaving < FAR]) + LIBRARY).sum()
    others += arrivals(trajectory, point)[: upper_proof.end].sum()
    return staying + RAISE * float(others) + ROUNDING


def arrivals(trajectory: Trajectory, point: Box) -> Array:
    """For each step, at least the probability of being in the target, if that ends the run."""
    system = trajectory.system
    if system.model.spec.first_success:
        return np.zeros(len(system.outlines))
    greatest = trajectory.marginals.thresholds(targets(system), point)[1]
    return np.array([_narrowest(own) for own in np.split(greatest, system.first[1:-1])])


def _narrowest(thresholds: Array) -> float:
    """At least the probability of staying within all thresholds, from the tightest variable."""
    inside = ndtr(thresholds[:, 0]) - ndtr(-thresholds[:, 1])
    return max(float(inside.min(initial=1.0)), 0.0) + 4 * LIBRARY
