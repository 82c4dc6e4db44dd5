"""Promising controllers for any problem: several guesses, improved on ever sharper simulations."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares

from reachavoid.problems.sampling import disturbance_candidates, initial_candidates
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, union_mask
from reachavoid.support.clock import Run
from reachavoid.synthesis.admissible import Admissible
from reachavoid.synthesis.ascent import Point, ascend
from reachavoid.synthesis.rollout import Rollouts
from reachavoid.synthesis.scaling import Frame, floats
from reachavoid.synthesis.template import Template

RANDOM_GUESSES = 3
INITIAL_STATES = 16
DISTURBANCES, STATES_IF_DISTURBED = 4, 8  # each of these is paired with each of those
WIDEST_BLUR = 0.15
# The way from the widest blur to the sharpest, the runs, and how many controllers take part.
LEVELS = ((0.0, 128, 10), (0.5, 384, 4), (1.0, 1536, 2))
FIRST_STEPS = 40
MOST_STATES = 40_000  # over all steps and runs of one evaluation
POLISH_RUNS, POLISH_STATES = 16_000, 300_000
SHARPENING = 3.0  # the most by which the blur shrinks from one round of polishing to the next
DISTINCT = 0.05
FIRMER = 4.0  # a clipped law is also guessed with gains this many times higher


def guesses(template: Template) -> list[Array]:
    """The middle of the inputs, regulators for the goal, and random controllers."""
    rng = np.random.default_rng(0)
    drawn = rng.normal(size=(RANDOM_GUESSES, template.size)) / np.sqrt(len(template.used))
    frame, cells = template.frame, template.frame.target or template.frame.running
    regulators = [_regulator(template, _middle(cell, frame)) for cell in cells[:2]]
    firm = [FIRMER * theta for theta in regulators if template.clipped]
    return [np.zeros(template.size), *regulators, *firm, *drawn]


def initial_states(frame: Frame) -> Array:
    """Scaled initial states from which runs go on, likeliest to be the worst first."""
    states = initial_candidates(frame.model, np.random.default_rng(0))
    return frame.states.to_unit(states[union_mask(frame.model.running, states)])


class Simulations:
    """The search on `Rollouts`. It lengthens them while most of the failures are still running."""

    def __init__(self, admissible: Admissible) -> None:
        self.admissible, self._template = admissible, admissible.template
        frame = self._template.frame
        values = disturbance_candidates(frame.model, np.random.default_rng(0))[:DISTURBANCES]
        states = initial_states(frame)[
            : INITIAL_STATES if len(values) == 1 else STATES_IF_DISTURBED
        ]
        self._starts = np.array([[*state, *value] for state in states for value in values])
        whole = self._template.steps or not frame.model.spec.steps_alike
        self._steps = frame.steps if whole else min(frame.steps, FIRST_STEPS)

    def promising(self, thetas: list[Array], run: Run) -> list[Array]:
        """Distinct admissible parameters, best first. The last is the best under more blur."""
        thetas = [theta for theta in map(self.admissible.project, thetas) if theta is not None]
        if not (len(self._starts) and self._template.size and thetas):
            return thetas
        cautious: list[Array] = []
        for sharpness, runs, kept in LEVELS:
            blur = WIDEST_BLUR * (self._blurs[0] / WIDEST_BLUR) ** sharpness
            while not run.expired:
                run.report(f"simulating over {self._steps} steps, to find a start")
                rollouts = self._rollouts(blur, runs, MOST_STATES)
                cautious, thetas = thetas[:1], self._improved(rollouts, thetas[:kept], run)
                rollouts(thetas[0])
                if self._steps == self._template.frame.steps or rollouts.unfinished < 0.5:
                    break
                self._steps = min(self._template.frame.steps, 2 * self._steps)
        return distinct(thetas + cautious)

    def polished(self, thetas: list[Array], run: Run) -> list[Array]:
        """Climb on with far more runs and less blur. Fresh noise ranks the end with the others."""
        if not (len(self._starts) and self._template.size and thetas):
            return thetas
        blur, finest = self._blurs
        ratio = float(np.max(blur / finest))
        rounds = max(1, math.ceil(math.log(ratio, SHARPENING)))
        for done in range(1, rounds + 1):
            if run.expired:
                return thetas
            run.report(f"simulating over {self._steps} steps, to refine the controller")
            states = POLISH_STATES if done == rounds else MOST_STATES
            climbing = self._rollouts(
                blur * (finest / blur) ** (done / rounds), POLISH_RUNS, states, done
            )
            start = _ranked(list(map(climbing, thetas)))[0].theta
            thetas = self._improved(climbing, [start], run, radius=0.05) + thetas
        judging = self._rollouts(finest / SHARPENING, POLISH_RUNS, POLISH_STATES, rounds + 1)
        return [point.theta for point in _ranked(list(map(judging, thetas)))]

    @cached_property
    def _blurs(self) -> tuple[Array, Array]:
        """By axis, the sharpest of the first stages and that of the last one. Each is a fraction of
        the noise, and no more than the target can take."""
        frame = self._template.frame
        spreads = _spreads(frame, self._starts[0])
        blur = np.clip(0.3 * spreads[0], 0.01, 0.05)
        for box in filter(None, (cell.box for cell in frame.target)):
            widths = floats(box)[1] / floats(frame.states)[1]
            blur = np.minimum(blur, np.maximum(widths / 5, 1e-3))
        noisy = np.maximum(spreads[0], spreads[-1] / 3)
        return blur, np.where(
            noisy > 1e-9, np.clip(0.2 * noisy, blur / 30, blur), blur / SHARPENING
        )

    def _rollouts(self, blur: Array, runs: int, states: int, seed: int = 0) -> Rollouts:
        runs = min(runs, states // self._steps)
        return Rollouts(self._template, self._starts, blur, runs, self._steps, seed)

    def _improved(
        self, rollouts: Rollouts, thetas: list[Array], run: Run, radius: float = 0.1
    ) -> list[Array]:
        admissible = self.admissible
        points = [
            ascend(rollouts, rollouts(theta), admissible, run, 40, 3e-3, radius) for theta in thetas
        ]
        projected = (admissible.project(point.theta) for point in _ranked(points))
        return distinct([theta for theta in projected if theta is not None]) or thetas


def distinct(thetas: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for theta in thetas:
        if all(np.abs(theta - other).max(initial=0) > DISTINCT for other in kept):
            kept.append(theta)
    return kept


def _ranked(points: list[Point]) -> list[Point]:
    return sorted(points, key=lambda point: -np.nan_to_num(point.value, nan=-np.inf))


def _middle(cell: Cell, frame: Frame) -> Array:
    """The scaled centre of a cell, with the frame's ends for those that it lacks."""
    ends = [
        (low if i.low is None else i.low, high if i.high is None else i.high)
        for i, (low, high) in zip(cell.intervals, frame.states.intervals)
    ]
    return frame.states.to_unit(np.array(ends, float).mean(axis=1))


def _regulator(template: Template, goal: Array) -> Array:
    """LQR for the dynamics linearised at the goal, around the input that best holds it there."""
    frame, size, count = template.frame, len(goal), len(template.frame.model.inputs)

    def at(inputs: Array) -> Array:
        return frame.at_mean_noise(goal[None], inputs[None])

    hold, gain = np.zeros(count), np.zeros((count, size))
    with suppress(ValueError):  # overflow, or no stabilising gain
        hold = least_squares(lambda v: frame.step()(at(v))[0] - goal, hold, bounds=(-3, 3)).x
        a, b = np.hsplit(frame.step().jacobian(at(hold))[0], [size])
        cost = solve_discrete_are(a, b, np.eye(size), np.eye(count))
        gain = np.linalg.solve(np.eye(count) + b.T @ cost @ b, b.T @ cost @ a)
    return template.fitted([hold - (template.samples - goal) @ gain.T])


def _spreads(frame: Frame, start: Array) -> Array:
    """By step and axis, the deviation that the noise causes in the first three steps."""
    count, rng = 256, np.random.default_rng(0)
    states, held = np.hsplit(np.tile(start, (count, 1)), [frame.model.dimension])
    inputs, spreads = np.full((count, len(frame.model.inputs)), 0.5), []
    for _ in range(3):
        arguments = np.hstack([states, inputs, frame.noise(rng, count), held])
        states = np.clip(np.nan_to_num(frame.step()(arguments)), -1e6, 1e6)
        spreads.append(states.std(axis=0))
    return np.array(spreads)
