"""A smooth estimate of the log-odds of success, by simulation with fixed noise. It proves nothing.

A state belongs to the target, the running set and failure in the shares softmax(-distances), with
distances counted in blur widths. Sums are taken in logarithms, so a hopeless controller still has
a slope. It takes any noise law and any dimension.
"""

from collections.abc import Sequence

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.synthesis.ascent import Point, soft_minimum
from reachavoid.synthesis.scaling import Frame, PolynomialMap, floats
from reachavoid.synthesis.template import Template

FAR = 1e4
SOFTNESS = 0.3
# Runs that have ended go on being simulated. This far out they are held, before they overflow.
HELD, HELD_IF_FREE = 4.0, 100.0


class Distance:
    """About how far states are from a union of cells, with the gradient."""

    def __init__(self, cells: Sequence[Cell], frame: Frame, blur: Array) -> None:
        self._blur, self._cells = blur, []
        centre, radius = floats(frame.states)
        samples = np.random.default_rng(0).uniform(-1, 1, (1000, len(blur)))
        for cell in cells:
            low = [-np.inf if i.low is None else float(i.low) for i in cell.intervals]
            high = [np.inf if i.high is None else float(i.high) for i in cell.intervals]
            local = [frame.states.pull_back(g.polynomial) for g in cell.inequalities]
            curves = PolynomialMap(local, len(blur))
            # An inequality's value becomes a distance by its slope near its zeros.
            slopes = np.linalg.norm(curves.jacobian(samples) * blur, axis=-1)
            nearest = np.argsort(np.abs(curves(samples)), axis=0)[:20]
            steepness = np.take_along_axis(slopes, nearest, axis=0).mean(axis=0) + 1e-300
            self._cells.append(
                ((low - centre) / radius, (high - centre) / radius, curves, steepness)
            )

    def __call__(self, states: Array) -> tuple[Array, Array]:
        least, direction = np.full(len(states), FAR**2), np.zeros(states.shape[::-1])
        columns, blur = np.ascontiguousarray(states.T), self._blur[:, None]
        for low, high, curves, steepness in self._cells:
            beyond = (columns - np.clip(columns, low[:, None], high[:, None])) / blur
            square, slope = np.sum(beyond**2, axis=0), beyond / blur
            if steepness.size:
                short = np.minimum(curves(states), 0) / steepness
                square += np.sum(short**2, axis=1)
                slope += np.einsum("cg,cgn->nc", short / steepness, curves.jacobian(states))
            np.copyto(direction, slope, where=square < least)
            least = np.minimum(least, square)
        distance = np.sqrt(least)
        return distance, (direction / np.maximum(distance, 1e-300)).T


class Rollouts:
    """The objective. After a call, `unfinished` is the share of its failures that still ran."""

    def __init__(
        self, template: Template, starts: Array, blur: Array, runs: int, steps: int
    ) -> None:
        frame, model = template.frame, template.frame.model
        self.template, self.unfinished = template, 0.0
        self._groups = len(starts)
        self._starts = np.repeat(starts, max(4, runs // len(starts)), axis=0)
        rng = np.random.default_rng(0)
        self._noise = [frame.noise(rng, len(self._starts)) for _ in range(steps)]
        sets = (model.reached, model.running, model.failed)
        self._distances = [Distance(cells, frame, blur) for cells in sets]
        self._limit = np.array(
            [HELD_IF_FREE if a in frame.free else HELD for a in range(len(blur))]
        )

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, theta: Array) -> Point:
        template, dynamics = self.template, self.template.frame.step
        gains, size = template.gains(theta), len(self._limit)
        states, tape = [self._starts], []
        for step, noise in enumerate(self._noise):
            features = template.features(states[-1])
            inputs = template.inputs(features, gains[template.block(step)])
            arguments = np.hstack([states[-1], inputs, noise])
            tape.append((features, arguments))
            states.append(np.clip(dynamics(arguments), -self._limit, self._limit))
        value, direct = self._score(np.array(states[1:]))

        slope, costate = np.zeros_like(gains), np.zeros_like(self._starts)
        for step, (features, arguments) in reversed(list(enumerate(tape))):
            costate = (costate + direct[step]) * (np.abs(states[step + 1]) < self._limit)
            back = np.einsum("cn,cna->ca", costate, dynamics.jacobian(arguments))
            block = template.block(step)
            slope[block] += features.T @ back[:, size:]
            costate = back[:, :size] + template.pull(states[step], gains[block], back[:, size:])
        return Point(theta, value, template.flat(slope))

    def _score(self, paths: Array) -> tuple[float, Array]:
        """The value for paths of shape (steps, runs, n), and its gradient in them."""
        steps, safety = len(paths), self.template.frame.model.safety
        distances, normals = zip(*(d(paths.reshape(-1, paths.shape[-1])) for d in self._distances))
        logits = -np.reshape(distances, (3, steps, self._groups, -1))
        total, shares = _log_sum(logits, 0)
        arrives, goes_on, fails = logits - total
        alive = np.cumsum(goes_on, axis=0)
        before, last, never = alive - goes_on, alive[-1:], np.full_like(alive[-1:], -np.inf)
        won, wins = _log_sum(np.vstack([before + arrives, last if safety else never]), (0, 2))
        lost, losses = _log_sum(np.vstack([before + fails, never if safety else last]), (0, 2))
        value, weights = soft_minimum((won - lost).ravel(), SOFTNESS)
        self.unfinished = float(weights @ losses[-1].sum(axis=1))

        wins, losses = wins * weights[:, None], losses * weights[:, None]
        later = np.cumsum((wins - losses)[:0:-1], axis=0)[::-1]
        by_share = np.array([wins[:-1], later, -losses[:-1]])
        by_distance = (shares * by_share.sum(axis=0) - by_share).reshape(3, -1, 1)
        return value, np.sum(by_distance * np.array(normals), axis=0).reshape(paths.shape)


def _log_sum(logs: Array, axis: int | tuple[int, int]) -> tuple[Array, Array]:
    """The logarithm of the sum of exponentials, and the share of each."""
    top = logs.max(axis=axis, keepdims=True)
    parts = np.exp(np.maximum(logs - top, -100))  # subnormal numbers are slow
    total = parts.sum(axis=axis, keepdims=True)
    return top + np.log(total), parts / total
