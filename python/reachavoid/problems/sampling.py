"""Floating-point states of the initial set, and constant disturbances, for simulation."""

from contextlib import suppress
from itertools import product

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, intersection, union_mask
from reachavoid.proofs.geometry.convex import Polyhedron
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import InputError

_CORNERS = 64
_SCATTERED = 32
_NEARBY = 8
_BETWEEN = (0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9)  # shares of a disturbance's range
_TRIALS = 4096
_EFFORT = 500_000


def initial_candidates(model: Model, rng: np.random.Generator) -> Array:
    """Where the worst state may be, likeliest first: failed states, the boundary, the inside."""
    found = [_exact_points(intersection(model.initial, model.failed), model.dimension)]
    for cell in model.initial:
        inside = _scattered(cell, max(2, _SCATTERED // len(model.initial)), rng)
        low, high = _ends(cell)
        if len(inside) and cell.inequalities:
            found.append(_vertices(cell))
            outward = (high - low) * rng.normal(size=(_CORNERS, len(low)))
            goals = np.concatenate([_corners(low, high, rng), (low + high) / 2 + 10 * outward])
            found.append(_towards(cell, inside[rng.integers(len(inside), size=len(goals))], goals))
        elif len(inside):
            found += [_corners(low, high, rng), np.array([(low + high) / 2])]
        found.append(inside)
    found.append(_exact_points(intersection(model.initial, model.running), model.dimension))
    states = _nonempty(np.concatenate(found))
    return states[np.sort(np.unique(states, axis=0, return_index=True)[1])]


def nearby_states(model: Model, state: Array, spread: float, rng: np.random.Generator) -> Array:
    """Other initial states around one, at about `spread` times the size of its piece."""
    for cell in model.initial:
        if cell.mask(state):
            low, high = _ends(cell)
            moves = spread * (high - low) * rng.normal(size=(_NEARBY, len(state)))
            goals = np.clip(state + moves, low, high)
            if cell.inequalities:
                centre = np.vstack([state, _scattered(cell, _SCATTERED, rng)]).mean(axis=0)
                goals = _towards(cell, np.tile(centre, (_NEARBY, 1)), goals)
            return goals[union_mask(model.initial, goals) & (goals != state).any(axis=1)]
    return np.empty((0, len(state)))


def random_states(model: Model, count: int, rng: np.random.Generator) -> Array:
    """States spread over the pieces of the initial set."""
    states = _nonempty(np.concatenate([_scattered(cell, count, rng) for cell in model.initial]))
    return states[rng.choice(len(states), count, replace=len(states) < count)]


def disturbance_ranges(model: Model) -> tuple[Array, Array]:
    low, high = np.array(model.disturbances, float).reshape(-1, 2).T
    return low, high


def disturbance_candidates(model: Model, rng: np.random.Generator) -> Array:
    """Rows d, likeliest to be the worst first: corners, the middle, and values between."""
    low, high = disturbance_ranges(model)
    if np.all(low == high):
        return low[None]
    corners = _corners(low, high, rng)
    # Opposite corners come first, so that a few rows already push both ways.
    corners = np.stack([corners, corners[::-1]], axis=1).reshape(-1, len(low))[: len(corners)]
    shares = np.array([rng.permutation(_BETWEEN) for _ in low]).T
    return np.vstack([corners, (low + high) / 2, low + shares * (high - low)])


def _nonempty(states: Array) -> Array:
    if not len(states):
        raise InputError("no state of the initial set was found to simulate from; is it empty?")
    return states


def _ends(cell: Cell) -> tuple[Array, Array]:
    ends = np.array([(interval.low, interval.high) for interval in cell.intervals], dtype=float)
    return ends[:, 0], ends[:, 1]


def _corners(low: Array, high: Array, rng: np.random.Generator) -> Array:
    if 2 ** int(np.sum(low < high)) <= _CORNERS:
        return np.array(list(product(*(sorted({a, b}) for a, b in zip(low, high)))))
    # Where states pull one another along, as heat does, the worst corner is all low or all high.
    return np.where(rng.random((_CORNERS, len(low))) < np.linspace([0], [1], _CORNERS), low, high)


def _vertices(cell: Cell) -> Array:
    """The vertices of a polytope that are extreme along an axis."""
    points, n = [], len(cell.intervals)
    with suppress(Undecided):
        polyhedron = Polyhedron.of(cell, Effort(_EFFORT))
        for axis, sign in product(range(n), (-1, 1)):
            polyhedron.maximum(axis, sign)
            points.append(polyhedron.point)
    return np.array(list(filter(cell.holds, points)), float).reshape(-1, n)


def _scattered(cell: Cell, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` states by rejection, or one exact point of a piece too thin for that."""
    low, high = _ends(cell)
    trials = rng.uniform(low, high, (count + _TRIALS * bool(cell.inequalities), len(low)))
    kept = trials[cell.mask(trials)][:count]
    return kept if len(kept) else _exact_points([cell], len(low))


def _exact_points(cells: list[Cell], dimension: int) -> Array:
    points, effort = [], Effort(_EFFORT)
    for cell in cells:
        with suppress(Undecided), effort.share(_EFFORT // min(len(cells), 10)) as share:
            points.append(find_point(cell, share))
    return np.array([point for point in points if point is not None], float).reshape(-1, dimension)


def _towards(cell: Cell, inside: Array, goals: Array) -> Array:
    """From each state inside, go to its goal, or by bisection to the boundary on the way."""
    inside = np.where(cell.mask(goals)[:, None], goals, inside)
    for _ in range(40):
        middle = (inside + goals) / 2
        holds = cell.mask(middle)[:, None]
        inside, goals = np.where(holds, middle, inside), np.where(holds, goals, middle)
    return inside
