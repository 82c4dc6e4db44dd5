"""What the planner assumes of the values that are chosen: disturbances, and a table's inputs."""

import math

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.mesh.choices import chosen, dynamics, ladders_of
from reachavoid.proofs.mesh.file import MAX_HALVINGS, Cuts
from reachavoid.proofs.model.lowered import Model

_TRIES = 3
_OUTWARD = 0.8  # the share of runs that take the try which carries them furthest from the rest


def ends_of(model: Model) -> Array:
    """The least and the greatest value of each chosen variable, of shape (2, variables)."""
    return np.reshape([(own.low.min(), own.high.max()) for own in ladders_of(model, ())], (-1, 2)).T


def with_choices(
    model: Model,
    step: int,
    points: Array,
    rng: np.random.Generator,
    free: np.ndarray | None = None,
) -> Array:
    """From rows (x, w) to all variables of `dynamics`. An adversary picks values that spread the
    runs. It picks the inputs too, if there is no controller and in the `free` rows."""
    if not chosen(model) or not len(points):
        return np.pad(points, ((0, 0), (0, len(chosen(model)))))
    tries = _TRIES if model.disturbances or not model.controlled else 1
    values = _drawn(model, tries * len(points), rng).reshape(tries, len(points), -1)
    if model.policy.levels:
        rows = slice(None) if free is None else ~free
        inputs = model.policy.inputs(step, points[rows])
        values[:, rows, len(model.disturbances) :] = inputs
    tried = np.concatenate([np.broadcast_to(points, (tries, *points.shape)), values], axis=2)
    if tries == 1:
        return np.asarray(tried[0])
    last = step if step != model.horizon else step - 1  # a list has no policy for the end
    landings = np.nan_to_num(evaluate(dynamics(model, last), tried)).clip(-1e30, 1e30)
    away = (landings - np.median(landings, axis=(0, 1))) / (landings.std(axis=(0, 1)) + 1e-100)
    picks = (away**2).sum(axis=2).argmax(axis=0) * (rng.random(len(points)) < _OUTWARD)
    return np.asarray(tried[picks, np.arange(len(points))])


def _drawn(model: Model, count: int, rng: np.random.Generator) -> Array:
    """Allowed values of the chosen variables, most of them at the ends of their ranges."""
    ladders = ladders_of(model, [5] * len(chosen(model)))
    shares = np.clip(rng.uniform(-0.7, 1.7, (len(ladders), count)), 0, 1)
    values = np.column_stack(
        [own.low[np.rint(x * (len(own.low) - 1)).astype(int)] for own, x in zip(ladders, shares)]
    )
    if model.policy.written or not model.input_set.inequalities:
        return values
    allowed = Cell((), model.input_set.inequalities).mask(values[:, len(model.disturbances) :])
    return np.resize(values[allowed], values.shape) if allowed.any() else values


def halvings_for(model: Model, spans: Array) -> tuple[int, ...]:
    """So many that a box moves the state by about half a cell. `spans` are the numbers of cells
    that the whole ranges move it by."""
    count = len(model.disturbances) if model.controlled else len(spans)
    # An optimum at a kink, or on a curved boundary, costs the width of a box and not its square.
    sharp = not model.controlled and bool(model.disturbances or model.input_set.inequalities)
    depths = (math.ceil(math.log2(max(2 * span, 2.0))) + 2 * sharp for span in spans[:count])
    return tuple(min(depth, MAX_HALVINGS) for depth in depths)


def around_table(planned: Cuts, table: Cuts) -> Cuts:
    """A table's cuts are boundaries in any case, so planned ones close to them are dropped."""
    own, fixed = np.array(planned), np.array([c for c in table if planned[0] < c < planned[-1]])
    if not len(fixed) or len(own) < 2:
        return planned
    edges = np.concatenate([own[:1], fixed, own[-1:]])
    parts = np.maximum(1, np.round(np.diff(np.interp(edges, own, np.arange(len(own))))))
    places = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), edges)
    return tuple(np.union1d(places, edges).tolist())
