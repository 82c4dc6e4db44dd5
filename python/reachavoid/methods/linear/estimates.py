"""Choices made by a quick estimate of the risk, which takes all faces as independent."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.geometry.witness import nearby_point
from reachavoid.proofs.linear.checker import arrivals
from reachavoid.proofs.linear.forms import rounded
from reachavoid.proofs.linear.groups import Trajectory
from reachavoid.proofs.linear.moments import FAR, SIGNS, Marginals
from reachavoid.proofs.linear.system import Face, Outline, Polytope, System
from reachavoid.proofs.linear.tube import Route, exits, hull
from reachavoid.proofs.model.specification import Specification


def hazard(thresholds: Array) -> Array:
    """Minus the log of the probability of keeping each face."""
    return -log_ndtr(thresholds)


def hazard_slope(thresholds: Array) -> Array:
    """Minus the derivative of `hazard`."""
    return np.sqrt(2 / np.pi) / erfcx(-thresholds / np.sqrt(2))


class Faces:
    """Every face that a route may keep at one step, as arrays. An obstacle's are flipped."""

    def __init__(self, outline: Outline) -> None:
        flipped = [tuple(face.flipped() for face in faces) for faces in outline.avoid]
        self._all: list[Face] = []
        self.safe, self.target, self.avoid = map(self._add, (outline.safe, outline.target, flipped))
        self.rows = np.array([face.row for face in self._all], np.intp)
        self.signs = SIGNS[[face.side for face in self._all]]
        self.bounds = np.array([rounded(face.bound) for face in self._all])

    def _add(self, polytopes: Sequence[Polytope]) -> list[slice]:
        places = []
        for faces in polytopes:
            places.append(slice(len(self._all), len(self._all) + len(faces)))
            self._all += faces
        return places

    def passage(self, hazards: Array) -> tuple[tuple[int, ...], Array]:
        """The best choice for a step that must be safe, and 1 for each face that it keeps."""
        piece, kept = _best(self.safe, hazards)
        behind = [int(np.argmin(hazards[own])) for own in self.avoid]
        kept[[own.start + i for own, i in zip(self.avoid, behind)]] = 1
        return (piece, *behind), kept

    def arrival(self, hazards: Array) -> tuple[int, Array]:
        """Likewise the best piece of the target."""
        return _best(self.target, hazards)


def _best(pieces: list[slice], hazards: Array) -> tuple[int, Array]:
    piece, kept = (
        int(np.argmin([hazards[own].sum() for own in pieces] or [0])),
        np.zeros(len(hazards)),
    )
    if pieces:
        kept[pieces[piece]] = 1
    return piece, kept


def best_route(system: System, marginals: Marginals, start: Box) -> Route:
    centre, radius = np.array(start.centre, float), np.array(start.radius, float)
    mean = marginals.slopes @ [*centre, 1.0]
    reach, deviation = np.abs(marginals.slopes[:, :-1]) @ radius, marginals.deviation[1]
    reach += marginals.drift
    faces, hazards = list(map(cache(Faces), system.outlines)), []
    for first, own in zip(system.first, faces):
        rows = first + own.rows
        distance = (own.bounds - own.signs * mean[rows] - reach[rows]) / deviation[rows]
        # A face that is only touched has a distance near 0 here, and is settled exactly later.
        hazards.append(hazard(np.clip(np.nan_to_num(distance, nan=-1e6), -1e6, FAR)))
    return cheapest_route(system.model.spec, faces, hazards)[0]


def cheapest_route(
    spec: Specification, faces: Sequence[Faces], hazards: Sequence[Array]
) -> tuple[Route, list[Array]]:
    """Also, for each step, 1 for each of its faces that the route keeps."""
    choices, passed = zip(*map(Faces.passage, faces, hazards))
    pieces, entered = zip(*map(Faces.arrival, faces, hazards))
    # Neighbouring steps fail together.
    so_far = np.cumsum([0.0, *(own @ kept / 2 for own, kept in zip(hazards, passed))])
    totals = [
        before + own @ kept if step.target else np.inf
        for before, own, kept, step in zip(so_far, hazards, entered, faces)
    ]
    end = int(np.argmin(totals))
    if spec.ends_at_target and (spec.has_target or totals[end] < so_far[-1]):
        later = [0 * kept for kept in passed[end + 1 :]]
        return Route(choices[:end], pieces[end]), [*passed[:end], entered[end], *later]
    if spec.has_target:
        return Route(choices, pieces[-1]), [*passed[:-1], passed[-1] + entered[-1]]
    return Route(choices, None), list(passed)


def best_end(trajectory: Trajectory, point: Box) -> int:
    """The step that gives the least upper bound from this state."""
    system, marginals, last = trajectory.system, trajectory.marginals, len(trajectory.system.steps)
    sure = bool(system.model.spec.first_success)  # then step `end` itself must be safe
    if sure and not system.windows.steps:
        return last
    hazards = hazard(marginals.thresholds(hull(system, last), point)[1]).sum(axis=1)
    ends = system.first[1:] if sure else [*system.first[:last], -1]
    before = np.concatenate([[0], np.cumsum(hazards)])[ends]
    early = np.concatenate([[0], np.cumsum(arrivals(trajectory, point))[:last]])
    leaving = marginals.thresholds(exits(system, last).bounds(marginals, Cell.of(point)), point)[0]
    early += np.concatenate([[0], np.cumsum(ndtr(-leaving).sum(axis=1))])[system.first[:-1]]
    return int(np.argmin(early + np.exp(-before / 2)))


class Risk:
    """The estimate for some variables, as a convex function of the initial state."""

    def __init__(self, marginals: Marginals, bounds: Array) -> None:
        variables, sides = np.nonzero(np.isfinite(bounds) & np.isfinite(marginals.error)[:, None])
        deviation = marginals.deviation[1][variables]
        rows = -(SIGNS[sides] / deviation)[:, None] * marginals.slopes[variables]
        self._slopes, self._offsets = (
            rows[:, :-1],
            rows[:, -1] + bounds[variables, sides] / deviation,
        )
        self._offsets -= marginals.drift[variables] / deviation
        self._sizes = np.abs(self._slopes)

    def at(self, state: Array) -> float:
        return float(hazard(self._distances(state)).sum())

    def bound(self, box: Box) -> float:
        """With each face at its own worst state, as the checker takes it."""
        return float(hazard(self._least(box)).sum())

    def worst(self, box: Box) -> Array:
        """A corner with a high risk, by ascent from those that are worst for the riskiest faces."""
        low, high = np.array(box.low, float), np.array(box.high, float)
        corners = [low]
        for slope in self._slopes[np.argsort(self._least(box))[:4]]:
            corner = np.where(slope > 0, low, high)
            for _ in range(4):
                slope = hazard_slope(self._distances(corner)) @ self._slopes
                corner = np.where(slope > 0, low, np.where(slope < 0, high, corner))
            corners.append(corner)
        return max(corners, key=self.at)

    def pulls(self, box: Box) -> tuple[Array, Array]:
        """For each axis, how much it moves the faces' risks, and how much of that cancels."""
        weights, radius = hazard_slope(self._least(box)), np.array(box.radius, float)
        total = weights @ self._sizes
        return total * radius, (total - np.abs(weights @ self._slopes)) * radius

    def _distances(self, state: Array) -> Array:
        return np.clip(self._slopes @ state + self._offsets, -FAR, FAR)

    def _least(self, box: Box) -> Array:
        centre, radius = np.array(box.centre, float), np.array(box.radius, float)
        return np.clip(self._slopes @ centre + self._offsets - self._sizes @ radius, -FAR, FAR)


def state_in(cell: Cell, state: Array) -> Point | None:
    """A point of the cell near a state of its box, if one is found."""
    box = cell.box
    assert box is not None
    if cell.holds(point := nearby_point(state, box, cell)):
        return point
    found = box.centre if cell.holds(box.centre) else None
    with suppress(Undecided):
        found = found or find_point(cell, Effort(200_000))
    if found is None:
        return None
    inside = np.array(found, float)
    for _ in range(20):
        middle = (inside + state) / 2
        if cell.holds(point := nearby_point(middle, box, cell)):
            inside, found = middle, point
        else:
            state = middle
    return found
