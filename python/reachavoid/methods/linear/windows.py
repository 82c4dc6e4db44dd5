"""Windows around the runs, on which nonlinear dynamics are replaced by affine ones."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from reachavoid.methods.linear.estimates import best_route, hazard
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.linear.groups import Trajectory
from reachavoid.proofs.linear.remainders import Range, Window, linearized, nonlinear_parts
from reachavoid.proofs.linear.system import Step, System
from reachavoid.proofs.linear.tube import Tube
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

# In standard deviations. A wide window loses few runs, and a narrow one has a small remainder.
REACHES = (1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.5)
LARGEST = 1e12


def best_system(model: Model, run: Run) -> System:
    """Windows are widened for as long as the estimate of the risk falls."""
    start = Box.hull(filter(None, (cell.box for cell in model.initial)))
    best, least = None, math.inf
    for reach in REACHES:
        try:
            system = System(model, list(_windows(model, start, reach)))
        except InputError:
            if best is None:
                raise
            break
        marginals = Trajectory(system, ()).marginals
        tube = Tube(system, best_route(system, marginals, start))
        thresholds = marginals.thresholds(tube.bounds(marginals, Cell.of(start)), start)[0]
        risk = float(hazard(thresholds).sum())
        if risk >= least:
            break
        best, least = system, risk
        if run.expired:
            break
    assert best is not None
    return best


def _windows(model: Model, start: Box, reach: float) -> Iterator[Window]:
    """Follow the mean, the noise, and the half-axes of what the start and the remainders add."""
    mean, axes = np.array(start.centre, float), np.diag(np.array(start.radius, float))
    covariance = np.zeros_like(axes)
    for time in range(model.horizon or 0):
        nodes, safe = model.transition(time), model.sets(time).safe
        used = {axis for part in nonlinear_parts(model, nodes) for axis in part.variables}
        radius = np.abs(axes).sum(axis=1) + reach * np.sqrt(np.abs(covariance.diagonal()))
        window = {
            axis: _range(mean[axis], radius[axis], safe, axis)
            for axis in sorted(used)
            if axis < model.dimension
        }
        yield window
        step = Step.of(model, *linearized(model, nodes, window))
        mean = np.clip(step.matrix @ mean + step.offset, -LARGEST, LARGEST)
        axes = np.clip(np.hstack([step.matrix @ axes, step.extra]), -LARGEST, LARGEST)
        covariance = step.matrix @ covariance @ step.matrix.T + step.noise @ step.noise.T
        covariance = np.clip(covariance, -(LARGEST**2), LARGEST**2)


def _range(mean: float, radius: float, safe: tuple[Cell, ...], axis: int) -> Range:
    """In short decimals, and within the safe set's own range."""
    radius = min(LARGEST, 1.001 * radius + 1e-6 * abs(mean) + 1e-24)
    quantum = Fraction(10) ** math.floor(math.log10(radius) - 2)
    low = math.floor(Fraction(mean - radius) / quantum) * quantum
    high = math.ceil(Fraction(mean + radius) / quantum) * quantum
    lows = [low if (end := cell.intervals[axis].low) is None else max(low, end) for cell in safe]
    highs = [
        high if (end := cell.intervals[axis].high) is None else min(high, end) for cell in safe
    ]
    low, high = min(lows, default=low), max(highs, default=high)
    return min(low, high), high
