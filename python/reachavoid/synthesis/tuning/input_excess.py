"""How far a controller leaves its input set, at the corners of where runs may be. No proof."""

from collections.abc import Sequence

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import disturbance_ranges
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.simulation.draws import quantile
from reachavoid.synthesis.behaviour import half_widths

UNBOUNDED = 1e6  # stands in for a missing end
_PROBES, _STEPS = 512, 12


class InputExcess:
    """The states at `places` take each candidate's values."""

    def __init__(self, problem: Problem, places: Sequence[int]) -> None:
        model, rng = problem.model, np.random.default_rng(0)
        self._model, self._places = model, places
        cells = model.stage(model.prelude).running[:_PROBES]
        parts = [_probes(cell, max(8, _PROBES // len(cells)), rng) for cell in cells]
        states = np.vstack([np.empty((0, model.dimension)), *parts])
        if len(stages := problem.lowered.stages) > 1:
            states[:, -1] = rng.permutation(np.arange(len(states)) % len(stages))
        extremes = np.where(rng.random((len(model.laws), len(states))) < 0.5, 1e-300, 1 - 2.0**-53)
        noise = np.reshape(list(map(quantile, model.laws, extremes)), extremes.shape).T
        low, high = disturbance_ranges(model)
        pushes = np.where(rng.random((len(states), len(low))) < 0.5, low, high)
        self.points = np.hstack([states, noise, pushes])
        """Rows (x, w, d)."""
        last = model.prelude if model.stationary else (model.horizon or _STEPS) - 1
        self._steps = np.unique(np.linspace(model.prelude, last, _STEPS).astype(int)).tolist()

    @np.errstate(all="ignore")
    def __call__(self, values: Array) -> Array:
        """For each row of values, in half widths of the input's range."""
        model, excess = self._model, [np.zeros(len(values))]
        points = np.tile(self.points, (len(values), 1, 1))
        points[..., self._places] = values[:, None]
        for step in self._steps if len(self.points) and model.policy.written else ():
            inputs = model.policy.inputs(step, points)
            for u, ends, half in zip(inputs.T, model.input_set.intervals, half_widths(model)):
                for end, side in ((ends.low, -1), (ends.high, 1)):
                    if end is not None:
                        excess.append(np.fmax.reduce(side * (u - float(end)) / half))
            curved = evaluate([g.node for g in model.input_set.inequalities], inputs)
            excess.append(np.fmax.reduce(-curved, axis=(1, 2), initial=0))
        return np.asarray(np.fmax.reduce(excess))


def _probes(cell: Cell, count: int, rng: np.random.Generator) -> Array:
    """Corners, and points within. A curved cell keeps only those that lie in it."""
    low = np.array([-UNBOUNDED if i.low is None else i.low for i in cell.intervals], float)
    high = np.array([UNBOUNDED if i.high is None else i.high for i in cell.intervals], float)
    shares = rng.random((count * (1 + 7 * bool(cell.inequalities)), len(low)))
    shares[::2] = shares[::2].round()
    points = np.where(shares == 1, high, low + shares * (high - low))
    return points[Cell((Interval(),) * len(low), cell.inequalities).mask(points)][: 2 * count]
