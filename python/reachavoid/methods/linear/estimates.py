"""Choices made by a quick estimate of the risk, which takes all faces as independent."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.special import erfcx, log_ndtr

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.geometry.witness import nearby_point
from reachavoid.proofs.linear.checker import arrivals
from reachavoid.proofs.linear.groups import Trajectory
from reachavoid.proofs.linear.moments import FAR, SIGNS, Marginals
from reachavoid.proofs.linear.system import Face, Outline, Polytope, System, rounded
from reachavoid.proofs.linear.tube import Route, hull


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
    choices, pieces, totals, so_far, faces_of = [], [], [], 0.0, cache(Faces)
    for first, outline in zip(system.first, system.outlines):
        faces = faces_of(outline)
        own = first + faces.rows
        distance = (faces.bounds - faces.signs * mean[own] - reach[own]) / deviation[own]
        # A face that is only touched has a distance near 0 here, and is settled exactly later.
        hazards = hazard(np.clip(np.nan_to_num(distance, nan=-1e6), -1e6, FAR))
        (choice, passed), (piece, entered) = faces.passage(hazards), faces.arrival(hazards)
        choices.append(choice)
        pieces.append(piece)
        totals.append(so_far + float(hazards @ entered))
        so_far += float(hazards @ passed) / 2  # neighbouring steps fail together
    if system.model.spec.ends_at_target:
        end = int(np.argmin(totals))
        return Route(tuple(choices[:end]), pieces[end])
    return Route(tuple(choices), pieces[-1] if system.model.spec.has_target else None)


def best_end(trajectory: Trajectory, point: Box) -> int:
    """The step that gives the least upper bound from this state."""
    system, last = trajectory.system, len(trajectory.system.steps)
    if system.model.spec.first_success:
        return last
    hazards = hazard(trajectory.marginals.thresholds(hull(system, last), point)[1]).sum(axis=1)
    before = np.concatenate([[0], np.cumsum(hazards)])[[*system.first[:last], -1]]
    early = np.concatenate([[0], np.cumsum(arrivals(trajectory, point))[:last]])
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
