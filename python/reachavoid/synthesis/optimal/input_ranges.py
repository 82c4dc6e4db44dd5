"""A table picks from bounded ranges, so an input with no limit is given one."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from reachavoid.problems.sampling import initial_candidates
from reachavoid.problems.sets import range_text
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run

_SIZES = 2.0 ** np.arange(-20, 21)


def is_bounded(model: Model) -> bool:
    return model.input_set.box is not None


def bounded(model: Model, run: Run) -> Model:
    """An open end is put where the input moves some state across the safe set in one step."""
    inputs = model.input_set
    for i, (name, ends) in enumerate(zip(model.inputs, inputs.intervals)):
        if ends.low is None or ends.high is None:
            near = ends.low or ends.high or Fraction(0)
            size = _size(model, i, float(near))
            inputs = inputs.restricted(i, Interval(near - size, near + size))
            run.note(
                f"the table keeps to {name} {range_text(inputs.intervals[i])}; "
                "a ceiling needs a range for every input"
            )
    return replace(model, input_set=inputs)


def _size(model: Model, index: int, near: float) -> Fraction:
    starts = initial_candidates(model, np.random.default_rng(0))
    boxes = np.array(
        [box.intervals for c in (*model.sets(0).safe, *model.sets(0).target) if (box := c.box)],
        float,
    )
    widths = np.ptp(boxes, axis=(0, 2)) if len(boxes) else 2 * np.abs(starts).max(axis=0) + 1
    usual = [law.mean for law in model.laws] + [(a + b) / 2 for a, b in model.disturbances]
    usual += [ends.low or ends.high or Fraction(0) for ends in model.input_set.intervals]
    points = np.hstack([starts, np.tile(np.array(usual, float), (len(starts), 1))])
    tried = np.tile(points, (len(_SIZES), 1, 1))
    tried[:, :, index - len(model.inputs)] = near + _SIZES[:, None]
    moves = np.abs(evaluate(model.open_loop(0), tried) - evaluate(model.open_loop(0), points))
    across = (moves >= widths).any(axis=(1, 2))
    return Fraction(_SIZES[across.argmax()] if across.any() else 8)
