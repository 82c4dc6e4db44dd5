"""A smooth estimate of the log-odds of success, by simulation with fixed noise. It proves nothing.

A state belongs to the target, the running set and failure in the shares softmax(-distances), with
distances counted in blur widths. Sums are taken in logarithms, so a hopeless controller still has
a slope. It takes any model. Disturbances are held at a few constants, of which the worst counts.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from reachavoid.problems.distance import Distance
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.sets import Sets
from reachavoid.synthesis.ascent import Point, soft_minimum
from reachavoid.synthesis.scaling import floats
from reachavoid.synthesis.template import Template

SOFTNESS = 0.3
# Runs that have ended go on being simulated. This far out they are held, before they overflow.
HELD, HELD_IF_FREE = 4.0, 100.0


class Rollouts:
    """The objective, for the worst of the `starts`, which are rows (t, d).

    After a call, `unfinished` is the share of its failures that still ran.
    """

    def __init__(
        self, template: Template, starts: Array, blur: Array, runs: int, steps: int, seed: int = 0
    ) -> None:
        frame, model = template.frame, template.frame.model
        self.template, self.unfinished = template, 0.0
        self._groups = len(starts)
        each = max(4, runs // len(starts))
        self._starts, held = np.hsplit(np.repeat(starts, each, axis=0), [model.dimension])
        rng = np.random.default_rng(seed)
        self._noise = [
            np.hstack([frame.stratified_noise(rng, len(starts), each), held]).T
            for _ in range(steps)
        ]
        self._radius, samples = floats(frame.states)[1], frame.unscaled(template.samples[:1000])

        @cache
        def distance(cells: Sequence[Cell]) -> Distance:
            return Distance(cells, blur * self._radius, samples)

        # A terminal problem that is followed for fewer steps than it has ends early.
        last = max(steps, model.spec.first_success) if model.spec.has_target else steps
        stages: dict[Sets, list[int]] = {}
        for index, step in enumerate([*range(1, steps), last]):
            stages.setdefault(model.stage(step), []).append(index)
        self._stages = [
            (indices, [distance(cells) for cells in (sets.reached, sets.running, sets.failed)])
            for sets, indices in stages.items()
        ]
        self._limit = np.array(
            [HELD_IF_FREE if a in frame.free else HELD for a in range(len(blur))]
        )

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, theta: Array) -> Point:
        template, frame = self.template, self.template.frame
        gains, size = template.gains(theta), len(self._limit)
        states, tape = [self._starts], []
        for step, noise in enumerate(self._noise):
            features = template.features(states[-1])
            inputs = template.inputs(features, gains[template.block(step)])
            inputs, passed = template.saturated(inputs)
            arguments = np.vstack([states[-1].T, inputs.T, noise]).T
            tape.append((features, passed, arguments))
            # Where the dynamics are undefined, the run is sent far out.
            states.append(np.fmax(np.fmin(frame.step(step)(arguments), self._limit), -self._limit))
        value, direct = self._score(np.array(states[1:]))

        slope, costate = np.zeros_like(gains), np.zeros_like(self._starts)
        for step, (features, passed, arguments) in reversed(list(enumerate(tape))):
            costate = (costate + direct[step]) * (np.abs(states[step + 1]) < self._limit)
            back = frame.step(step).pull(arguments, costate)
            back[~np.isfinite(back)] = 0
            block, by_input = template.block(step), passed * back[:, size:]
            slope[block] += features.T @ by_input
            costate = back[:, :size] + template.pull(states[step], gains[block], by_input)
        return Point(theta, value, template.flat(slope))

    def _distances(self, paths: Array) -> tuple[Array, Array]:
        """From the target, the running set and failure, with their gradients."""
        distances, normals = np.empty((3, *paths.shape[:2])), np.empty((3, *paths.shape))
        for indices, measures in self._stages:
            part = self.template.frame.unscaled(paths[indices])
            for row, measure in enumerate(measures):
                distance, normal = measure.with_gradient(part.reshape(-1, part.shape[-1]))
                distances[row, indices] = distance.reshape(part.shape[:2])
                normals[row, indices] = normal.reshape(part.shape)
        return distances, normals

    def _score(self, paths: Array) -> tuple[float, Array]:
        """The value for paths of shape (steps, runs, n), and its gradient in them."""
        steps, final = len(paths), self.template.frame.model.spec.final_value
        distances, normals = self._distances(paths)
        logits = -distances.reshape(3, steps, self._groups, -1)
        total, shares = _log_sum(logits, 0)
        arrives, goes_on, fails = logits - total
        alive = np.cumsum(goes_on, axis=0)
        before, last, never = alive - goes_on, alive[-1:], np.full_like(alive[-1:], -np.inf)
        won, wins = _log_sum(np.vstack([before + arrives, last if final else never]), (0, 2))
        lost, losses = _log_sum(np.vstack([before + fails, never if final else last]), (0, 2))
        value, weights = soft_minimum((won - lost).ravel(), SOFTNESS)
        self.unfinished = float(weights @ losses[-1].sum(axis=1))

        wins, losses = wins * weights[:, None], losses * weights[:, None]
        later = np.cumsum((wins - losses)[:0:-1], axis=0)[::-1]
        by_share = np.array([wins[:-1], later, -losses[:-1]])
        by_distance = (shares * by_share.sum(axis=0) - by_share).reshape(distances.shape)
        return value, np.einsum("ksr,ksrn->srn", by_distance, normals) * self._radius


def _log_sum(logs: Array, axis: int | tuple[int, int]) -> tuple[Array, Array]:
    """The logarithm of the sum of exponentials, and the share of each."""
    top = logs.max(axis=axis, keepdims=True)
    parts = np.exp(np.maximum(logs - top, -100))  # subnormal numbers are slow
    total = parts.sum(axis=axis, keepdims=True)
    return top + np.log(total), parts / total
