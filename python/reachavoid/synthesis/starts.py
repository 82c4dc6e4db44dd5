"""Promising controllers for any problem: several guesses, improved on ever sharper simulations."""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares

from reachavoid.problems.sampling import initial_candidates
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
WIDEST_BLUR = 0.15
# The way from the widest blur to the sharpest, the runs, and how many controllers take part.
LEVELS = ((0.0, 128, 8), (0.5, 384, 4), (1.0, 1536, 2))
FIRST_STEPS, MOST_STEPS = 40, 640
MOST_STATES = 40_000  # over all steps and runs of one evaluation
DISTINCT = 0.05


def guesses(template: Template) -> list[Array]:
    """The middle of the inputs, regulators for the goal, and random controllers."""
    rng = np.random.default_rng(0)
    drawn = rng.normal(size=(RANDOM_GUESSES, template.size)) / np.sqrt(len(template.used))
    frame, cells = template.frame, template.frame.model.target or template.frame.model.running
    regulators = [_regulator(template, _middle(cell, frame)) for cell in cells[:2]]
    return [np.zeros(template.size), *regulators, *drawn]


def initial_states(frame: Frame) -> Array:
    """Scaled initial states from which runs go on, likeliest to be the worst first."""
    states = initial_candidates(frame.model, np.random.default_rng(0))
    return frame.states.to_unit(states[union_mask(frame.model.running, states)])


def promising(admissible: Admissible, thetas: list[Array], run: Run) -> list[Array]:
    """Distinct admissible parameters, best first. The last is the best under more blur."""
    template, model = admissible.template, admissible.template.frame.model
    starts = initial_states(template.frame)[:INITIAL_STATES]
    thetas = [theta for theta in map(admissible.project, thetas) if theta is not None]
    if not (len(starts) and template.size and thetas):
        return thetas
    sharpest = _sharpest_blur(template.frame, starts)
    most = min(model.horizon or MOST_STEPS, MOST_STEPS)
    steps = most if template.steps else min(most, FIRST_STEPS)
    cautious: list[Array] = []
    for sharpness, runs, kept in LEVELS:
        blur = WIDEST_BLUR * (sharpest / WIDEST_BLUR) ** sharpness
        while not run.expired:
            run.report(f"simulating over {steps} steps, to find a start")
            rollouts = Rollouts(template, starts, blur, min(runs, MOST_STATES // steps), steps)
            cautious, thetas = thetas[:1], _improved(rollouts, thetas[:kept], admissible, run)
            rollouts(thetas[0])
            if steps == most or rollouts.unfinished < 0.5:
                break
            steps = min(most, 2 * steps)
    return distinct(thetas + cautious)


def distinct(thetas: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for theta in thetas:
        if all(np.abs(theta - other).max(initial=0) > DISTINCT for other in kept):
            kept.append(theta)
    return kept


def _improved(
    rollouts: Rollouts, thetas: list[Array], admissible: Admissible, run: Run
) -> list[Array]:
    def climbed(theta: Array) -> Point:
        return ascend(rollouts, rollouts(theta), admissible, run, evaluations=40, tolerance=3e-3)

    points = sorted(
        map(climbed, thetas), key=lambda point: -np.nan_to_num(point.value, nan=-np.inf)
    )
    projected = (admissible.project(point.theta) for point in points)
    return distinct([theta for theta in projected if theta is not None]) or thetas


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
        hold = least_squares(lambda v: frame.step(at(v))[0] - goal, hold, bounds=(-3, 3)).x
        a, b = np.hsplit(frame.step.jacobian(at(hold))[0], [size])
        cost = solve_discrete_are(a, b, np.eye(size), np.eye(count))
        gain = np.linalg.solve(np.eye(count) + b.T @ cost @ b, b.T @ cost @ a)
    return template.fitted([hold - (template.samples - goal) @ gain.T])


def _sharpest_blur(frame: Frame, starts: Array) -> Array:
    """By axis, a fraction of the noise of one step, and no more than the target can take."""
    model, count = frame.model, 256
    states = np.tile(starts[0], (count, 1))
    inputs = np.full((count, len(model.inputs)), 0.5)
    noise = frame.noise(np.random.default_rng(0), count)
    blur = np.clip(0.3 * frame.step(np.hstack([states, inputs, noise])).std(axis=0), 0.01, 0.05)
    for box in filter(None, (cell.box for cell in model.target)):
        widths = floats(box)[1] / floats(frame.states)[1]
        blur = np.minimum(blur, np.maximum(widths / 5, 1e-3))
    return blur
