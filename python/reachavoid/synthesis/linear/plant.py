"""The risk of an affine controller, with faces taken as independent, and its exact gradient."""

from functools import cache

import numpy as np

from reachavoid.methods.linear.estimates import Faces, hazard, hazard_slope
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.system import Step, outlines, require_undisturbed
from reachavoid.proofs.model.lowered import Model

LEAST_NOISE = 1e-3  # of a state's typical noise, so that every face has a finite distance


class Plant:
    """x' = A x + B u + c + noise. Raises InputError unless the model is of that kind."""

    def __init__(self, model: Model) -> None:
        require_undisturbed(model)
        self.model, self.outlines, n = model, outlines(model), model.dimension
        step = cache(lambda nodes: Step.of(model, nodes, len(model.inputs)))
        steps = [step(model.open_loop(time)) for time in range(len(self.outlines) - 1)]
        self.drifts = [own.matrix for own in steps]
        self.controls = [own.extra for own in steps]
        self.offsets = [own.offset for own in steps]
        self._noises = list(map(cache(lambda own: own.noise @ own.noise.T), steps))
        self._faces = list(map(cache(Faces), self.outlines))
        start = Box.hull(filter(None, (cell.box for cell in model.initial)))
        radii = np.diag(np.array(start.radius, float))[:, list(start.axes)]
        self._start = np.column_stack([radii, np.array(start.centre, float)])

        # How far each state goes in a few steps with no input: by noise, and in all.
        variance, size = np.zeros(n), np.abs(self._start).sum(axis=1)
        for drift, offset, noise in list(zip(self.drifts, self.offsets, self._noises))[:3]:
            variance = drift**2 @ variance + noise.diagonal()
            size = np.maximum(size, np.abs(drift) @ size + np.abs(offset))
        self.sizes = np.where(size + variance > 0, size + np.sqrt(variance), 1.0)
        self._blur = LEAST_NOISE * np.where(variance > 0, np.sqrt(variance), self.sizes / 10)

    @property
    def horizon(self) -> int:
        return len(self.drifts)

    def risk(self, gains: Array, offsets: Array, end: int) -> tuple[float, Array, Array]:
        """About -log P for u = gains[k] x + offsets[k], if the run is to end at step `end`, and the
        gradients in both. It is convex in the offsets, and never flat around a poor controller."""
        # The columns of `spread` are the initial box's half-axes, and then the mean.
        spread, covariance = self._start, np.zeros((self.model.dimension,) * 2)
        total, tape = 0.0, []
        for time in range(end):
            control = self.controls[time]
            closed = self.drifts[time] + control @ gains[time]
            before, moved = spread, closed @ covariance
            spread, covariance = closed @ spread, moved @ closed.T + self._noises[time]
            spread[:, -1] += control @ offsets[time] + self.offsets[time]
            cost, *slopes = self._stage(time + 1, end, spread, covariance)
            total += cost
            tape.append((closed, before, moved, *slopes))
        by_gains, by_offsets = np.zeros(gains.shape), np.zeros(offsets.shape)
        by_spread, by_covariance = np.zeros_like(spread), np.zeros_like(covariance)
        for time in reversed(range(end)):
            closed, before, moved, own_spread, own_covariance = tape[time]
            by_spread, by_covariance = by_spread + own_spread, by_covariance + own_covariance
            pushed = self.controls[time].T @ by_spread
            by_gains[time] = pushed @ before.T + 2 * self.controls[time].T @ by_covariance @ moved
            by_offsets[time] = pushed[:, -1]
            by_spread, by_covariance = closed.T @ by_spread, closed.T @ by_covariance @ closed
        return total, by_gains, by_offsets

    def _stage(
        self, time: int, end: int, spread: Array, covariance: Array
    ) -> tuple[float, Array, Array]:
        faces, spec = self._faces[time], self.model.spec
        normals = faces.signs[:, None] * self.outlines[time].normals[faces.rows]
        floor = normals**2 @ self._blur**2 + 1e-100
        variance = np.maximum(((normals @ covariance) * normals).sum(axis=1), 0) + floor
        values, deviation = normals @ spread, np.sqrt(variance)
        sizes = np.sqrt(values[:, :-1] ** 2 + floor[:, None])  # a smooth absolute value
        distance = (faces.bounds - values[:, -1] - sizes.sum(axis=1)) / deviation
        hazards, kept = hazard(distance), np.zeros(len(distance))
        if time < end or spec.first_success:
            kept += faces.passage(hazards)[1]
        if time == end and spec.has_target:
            kept += faces.arrival(hazards)[1]
        kept[~normals.any(axis=1)] = 0  # no controller moves such a face
        pull = kept * hazard_slope(distance) / deviation
        by_values = pull[:, None] * np.column_stack([values[:, :-1] / sizes, np.ones(len(pull))])
        by_variance = pull * distance / (2 * deviation)
        return float(kept @ hazards), normals.T @ by_values, normals.T * by_variance @ normals
