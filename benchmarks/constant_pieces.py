"""A plain interval abstraction, to compare the mesh method with: a uniform grid on the safe set,
and one lower and one upper value for each cell.

It is given every advantage that does not change its nature. Noise is added one axis at a time by
matrix products, the dynamics are enclosed once, the lookups are compiled and use all cores, and
rounding is not accounted for. It takes stationary problems with a finite horizon, boxes whose faces
lie on the grid, and added normal noise.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr

from reachavoid.proofs.arithmetic.compiled import kernel
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.tape import Tape
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.mesh.transition import planned_stages
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.threads import in_parallel

_DEVIATIONS = 5.5
_BLOCK = 128


def interval(model: Model, cells: int) -> tuple[float, float]:
    """Bounds for the worst initial state of a system with two states. `cells` is per axis."""
    (stage,) = planned_stages(model, 0, {}, frozenset(range(len(model.laws))))
    box = model.sets(0).safe[0].box
    assert box is not None
    edges = [np.linspace(float(low), float(high), cells + 1) for low, high in box.intervals]
    low, high = (_pairs([line[part] for line in edges]) for part in (slice(-1), slice(1, None)))
    forms = Tape(stage.outputs, 2).enclose(low, high)
    reached = union_mask(model.sets(0).target, (low + high) / 2).reshape(cells, cells)

    # The means of the next state lie on the same grid, padded as far as they reach.
    width = np.array([line[1] - line[0] for line in edges])
    first, last = (
        np.floor((end - low[0]) / width).astype(np.int32) for end in (forms.low, forms.high)
    )
    start, stop = np.minimum(first.min(axis=0), 0), np.maximum(last.max(axis=0) + 1, cells)
    scales = {a.axis: evaluate([a.scale], np.zeros((1, 0)))[0, 0] for a in stage.additions}
    first, last = first - start, last - start

    bounds = [np.where(reached, 1.0, float(model.spec.final_value))] * 2
    for _ in range(model.horizon or 0):
        for side, values in enumerate(bounds):
            for axis in range(2):
                nodes = np.arange(start[axis], stop[axis] + 1)
                values = _smoothed(values, nodes, scales.get(axis, 0.0) / width[axis]).T
            values, found = np.ascontiguousarray(values), np.empty(cells**2)
            reach = np.array([axis in scales for axis in range(2)], np.int32)
            work = partial(_extremes, values, first, last, reach, 2.0 * side - 1, found)
            in_parallel(work, cells**2, 10_000)
            bounds[side] = np.where(reached, 1.0, found.reshape(cells, cells))
    initial = union_mask(model.initial, (low + high) / 2)
    return bounds[0].ravel()[initial].min(), bounds[1].ravel()[initial].min()


def _pairs(lines: list[Array]) -> Array:
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)


def _smoothed(values: Array, nodes: np.ndarray, scale: float) -> Array:
    """Along the first axis, at the nodes. Outside the grid the run has failed."""
    out = np.zeros((len(nodes), values.shape[1]))
    if not scale:
        out[-nodes[0] : len(values) - nodes[0]] = values
        return out
    reach = int(_DEVIATIONS * scale) + 1
    weights = np.diff(ndtr(np.arange(-reach - _BLOCK, reach + _BLOCK + 1) / scale))
    for start in range(0, len(nodes), _BLOCK):
        own = nodes[start : start + _BLOCK]
        low, high = np.clip([own[0] - reach, own[-1] + reach], 0, len(values))
        offsets = np.arange(low, high) - own[:, None]
        out[start : start + _BLOCK] = weights[offsets + reach + _BLOCK] @ values[low:high]
    return out


@kernel
def _extremes(
    values: Array,
    first: np.ndarray,
    last: np.ndarray,
    reach: np.ndarray,
    sign: float,
    found: Array,
    start: int,
    stop: int,
) -> None:
    for cell in range(start, stop):
        best = -np.inf
        for i in range(first[cell, 0], last[cell, 0] + reach[0] + 1):
            for j in range(first[cell, 1], last[cell, 1] + reach[1] + 1):
                best = max(best, sign * values[i, j])
        found[cell] = sign * best
