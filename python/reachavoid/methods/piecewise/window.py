"""The box that the grid covers. Any box is sound: running states outside it count as unknown."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from reachavoid.methods.piecewise.cost import drift_terms
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import evaluate
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.piecewise.system import HUGE, System

RUNS = 2000
STEPS = 300
TERMS = 20_000  # of the drift, evaluated over all steps


def whole_window(system: System) -> Box | None:
    """The hull of the running set, if it is bounded and not flat."""
    boxes = [cell.box for cell in system.model.running]
    hull = Box.hull(filter(None, boxes)) if boxes and all(boxes) else None
    return hull if hull and all(hull.radius) else None


def smallest_window(system: System) -> Box:
    return Box.of((c - s / 1000, c + s / 1000) for c, s in zip(system.origin, system.scale))


def visited_window(system: System, spread: float, poll: Callable[[], None]) -> Box:
    """The hull of simulated runs, half of them with `spread` times the noise, and a margin."""
    model, rng = system.model, np.random.default_rng(0)
    origin, scale = np.array(system.origin, float), np.array(system.scale, float)
    starts = system.corners(system.starts)[rng.integers(len(system.starts), size=RUNS)]
    share = rng.uniform(-0.5, 1.5, (RUNS, model.dimension)).clip(0, 1)
    z = starts[..., 0] * (1 - share) + starts[..., 1] * share
    gain = rng.choice([1.0, spread], (RUNS, 1))
    low, high = z.min(axis=0), z.max(axis=0)
    affordable = math.ceil(TERMS / max(1, drift_terms(system)))
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(min(model.horizon or STEPS, STEPS, affordable)):
            poll()
            means = [evaluate(f, z) for f in system.drifts[model.policy_index(step)]]
            z = np.stack(means, axis=-1) + gain * rng.standard_normal(z.shape)
            alive = union_mask(model.running, origin + scale * z) & (abs(z) < HUGE**0.5).all(axis=1)
            z, gain = z[alive], gain[alive]
            if not len(z):
                break
            low, high = np.minimum(low, z.min(axis=0)), np.maximum(high, z.max(axis=0))
    intervals = []
    for axis, (centre, unit) in enumerate(zip(system.origin, system.scale)):
        start = centre + unit * Fraction(np.floor(low[axis] - spread))
        end = centre + unit * Fraction(np.ceil(high[axis] + spread))
        lows = [cell.intervals[axis].low for cell in model.running]
        highs = [cell.intervals[axis].high for cell in model.running]
        first = max(start, min(start if x is None else x for x in lows))
        last = min(end, max(end if x is None else x for x in highs))
        intervals.append((first, last) if first < last else (start, end))
    return Box.of(intervals)
