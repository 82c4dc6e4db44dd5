"""The input set as constraints on a template's parameters, and controllers proved to meet them.

The constraints are imposed at a pool of running states. For affine controllers and convex input
sets, the vertices of boxes are all that is needed. Elsewhere the pool grows by exchange: a search
for the worst state adds it.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.controller import Policies
from reachavoid.problems.graph_map import GraphMap
from reachavoid.problems.sampling import initial_candidates, nearby_states, random_states
from reachavoid.proofs.arithmetic.polynomial import Array, degree
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval, intersection, union_mask
from reachavoid.proofs.geometry.convex import faces
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Formulas
from reachavoid.support.errors import InputError
from reachavoid.synthesis.scaling import floats
from reachavoid.synthesis.template import Template

FEASIBLE = 1e-7
NEARLY_ACTIVE = 1e-3
EXCHANGES = 40
PRECISION = 1e-4  # of the decimals, as a share of an input's size
MARGINS = (0.0, 5e-5, 2e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3)
CURVED_MARGIN = 1e-3  # branch and bound cannot decide a constraint that is touched
STRIDES = 2.0 ** -np.arange(-1, 12)

Index: TypeAlias = NDArray[np.intp]


class Admissible:
    def __init__(self, template: Template) -> None:
        self.template = template
        frame, model = template.frame, template.frame.model
        ranges = faces(Cell(model.input_set.intervals))
        local = [
            frame.inputs.pull_back(g.polynomial) for g in (*model.input_set.inequalities, *ranges)
        ]
        local = [
            g / sum(map(abs, (g - g[(0,) * len(model.inputs)]).coeffs()))
            for g in local
            if degree(g) and not template.clipped
        ]
        self._constraints = GraphMap.of(local, len(model.inputs))
        self._rng = np.random.default_rng(0)
        self._polyhedral = template.degree == 1 and all(degree(g) == 1 for g in local)
        self._regions = _regions(template)
        self._states = np.zeros((0, model.dimension))
        self._binds = np.zeros((template.blocks, 0), bool)  # by block and state
        self._features = self._features_at(self._states)
        for region in dict.fromkeys(self._regions if local else ()):
            with suppress(InputError):  # no state is running
                if region.initial:
                    self._add(self._sampled(region), region)

    def _sampled(self, region: Model) -> Array:
        pool = [initial_candidates(region, self._rng) for _ in range(1 + 7 * _curved(region))]
        if not self._polyhedral:
            pool.append(random_states(region, max(20, 500 // len(set(self._regions))), self._rng))
        return np.unique(np.concatenate(pool), axis=0)

    def _add(self, states: Array, region: Model) -> None:
        binds = np.repeat([[own is region] for own in self._regions], len(states), axis=1)
        self._binds = np.hstack([self._binds, binds])
        self._states = np.vstack([self._states, states])
        self._features = np.vstack([self._features, self._features_at(states)])

    def step(
        self, theta: Array, slope: Array, curvature: Array, radius: float, margin: float = 0.0
    ) -> Array | None:
        """The admissible theta + d with the most slope.d - d.curvature.d / 2 and |d| <= radius."""
        size = len(theta)
        if not size:
            return theta if np.all(self._slack(theta) >= -FEASIBLE) else None
        if not len(self._states):
            return theta + _free_step(slope, curvature, radius)
        # With d = basis @ y the curvature is the identity, which is where SLSQP starts.
        scale = np.trace(curvature) / size
        basis = solve_triangular(np.linalg.cholesky(curvature / scale).T, np.eye(size))
        goal = basis.T @ slope / scale
        floor = margin * np.linalg.norm(self._features, axis=1)[:, None]
        working = _worst(self._slack(theta) - floor, NEARLY_ACTIVE)
        edges = np.vstack([basis, -basis]) if np.isfinite(radius) else np.zeros((0, size))

        def slacks(y: Array) -> Array:
            rows = np.nonzero(working)
            values = self._rows(theta + basis @ y, *rows) - floor[rows[1], 0]
            return np.concatenate([values, radius - edges @ y, [1.0]])

        def normals(y: Array) -> Array:
            rows = self._normals(theta + basis @ y, *np.nonzero(working))
            return np.vstack([rows @ basis, -edges, np.zeros(size)])

        for _ in range(EXCHANGES):
            y = minimize(
                lambda y: (y @ (y / 2 - goal), y - goal),
                np.zeros(size),
                jac=True,
                method="SLSQP",
                constraints={"type": "ineq", "fun": slacks, "jac": normals},
                options={"ftol": 1e-11, "maxiter": 60},
            ).x
            moved = theta + basis @ y
            broken = _worst(self._slack(moved) - floor, -FEASIBLE)
            if not broken.any():
                return moved if np.isfinite(moved).all() else None
            if not (broken & ~working).any():
                break
            working |= broken
        return None

    def project(self, theta: Array, margin: float = 0.0) -> Array | None:
        """The nearest admissible parameters, after adding the states where they come closest."""
        moved = None
        for _ in range(EXCHANGES):
            moved = self.step(theta, np.zeros_like(theta), np.eye(len(theta)), np.inf, margin)
            if moved is None or not self._exchange(moved, margin):
                break
        return moved

    def realise(self, theta: Array) -> Policies | None:
        """A nearby controller in short decimals that the checker proves admissible."""
        model, least = self.template.frame.model, 0.0 if self._polyhedral else CURVED_MARGIN
        for margin in sorted(MARGINS, key=lambda margin: margin < least):
            moved = self.project(theta, margin)
            if moved is not None:
                policies = self.template.policies(moved, PRECISION)
                with suppress(InputError):
                    if self.template.clipped or prove_inputs(
                        replace(model, policy=Formulas.of(policies))
                    ):
                        return policies
        return None

    def _features_at(self, states: Array) -> Array:
        return self.template.features(self.template.frame.states.to_unit(states))

    def _slack(self, theta: Array) -> Array:
        """By block, state and constraint. A state binds only the steps at which it is running."""
        template = self.template
        slack = np.full((*self._binds.shape, len(self._constraints.nodes)), np.inf)
        for own, binds, gains in zip(slack, self._binds, template.gains(theta)):
            own[binds] = self._constraints(template.inputs(self._features[binds], gains))
        return slack

    def _inputs(self, theta: Array, blocks: Index, states: Index) -> Array:
        gains = self.template.gains(theta)[blocks]
        return self.template.inputs(self._features[states, None], gains)[:, 0]

    def _rows(self, theta: Array, blocks: Index, states: Index, indices: Index) -> Array:
        values = self._constraints(self._inputs(theta, blocks, states))
        return values[np.arange(len(indices)), indices]

    def _normals(self, theta: Array, blocks: Index, states: Index, indices: Index) -> Array:
        template, rows = self.template, np.arange(len(indices))
        slopes = self._constraints.jacobian(self._inputs(theta, blocks, states))[rows, indices]
        outer = self._features[states, :, None] * slopes[:, None, :]
        normals = np.zeros((len(rows), template.blocks, len(theta) // template.blocks))
        normals[rows, blocks] = outer[:, template.used]
        return normals.reshape(len(rows), len(theta))

    def _exchange(self, theta: Array, margin: float) -> bool:
        """Add the states outside the pool that use up most of the margin. Whether there are any."""
        if not len(self._states):
            return False
        boxes = not any(map(_curved, self._regions))
        if self._polyhedral and boxes and self._states.shape[1] <= 6:
            return False  # the pool has every vertex
        slack, gains = self._slack(theta), self.template.gains(theta)
        for block, state, index in zip(*np.nonzero(_worst(slack, 0.3))):
            region = self._regions[block]
            point, value = self._descend(region, gains[block], index, self._states[state])
            needed = margin * np.linalg.norm(self._features_at(point[None]))
            if value < min(needed / 2, slack[block, state, index]) - PRECISION / 10:
                self._add(point[None], region)
        return len(self._states) > int(slack.shape[1])

    def _descend(
        self, region: Model, gains: Array, index: int, state: Array
    ) -> tuple[Array, float]:
        """A pattern search for the running state at which one constraint is lowest."""
        centre, radius = floats(self.template.frame.states)
        moves = np.kron(np.concatenate([STRIDES, -STRIDES])[:, None], np.diag(radius))
        curved = _curved(region)
        for round_ in range(2 * len(state) + 12):
            near = np.clip(state + moves, centre - radius, centre + radius)
            near = np.vstack([state, near[union_mask(region.initial, near)]])
            if curved:
                near = np.vstack([near, nearby_states(region, state, 0.2 * 0.7**round_, self._rng)])
            inputs = self.template.inputs(self._features_at(near), gains)
            values = self._constraints(inputs)[:, index]
            state = near[np.argmin(values)]
            if not curved and values.min() > values[0] - FEASIBLE:
                break
        return state, float(values.min())


def _regions(template: Template) -> list[Model]:
    """For each block, a model whose initial set is where its steps run, for the samplers."""
    frame, model = template.frame, template.frame.model

    @cache
    def region(cells: tuple[Cell, ...]) -> Model:
        inside = intersection(cells, [Cell.of(frame.states)])
        return replace(model, initial=tuple(map(_closure, inside)))

    if not (model.spec.timed and template.steps):
        return [region(frame.running)] * template.blocks
    running: list[list[Cell]] = [[] for _ in range(template.blocks)]
    for step in range(template.steps):
        running[template.block(step)] += model.stage(step).running
    return [region(tuple(dict.fromkeys(cells))) for cells in running]


def _curved(region: Model) -> bool:
    return any(cell.inequalities for cell in region.initial)


def _free_step(slope: Array, curvature: Array, radius: float) -> Array:
    """With no constraint: Newton's step, damped until it is within the radius."""
    move, damping = np.linalg.solve(curvature, slope), 1e-4 * np.abs(slope).max() / radius
    while np.abs(move).max() > 1.5 * radius:
        move, damping = (
            np.linalg.solve(curvature + damping * np.eye(len(slope)), slope),
            4 * damping,
        )
    return np.asarray(move / max(1.0, np.abs(move).max() / radius))


def _worst(slack: Array, below: float) -> NDArray[np.bool_]:
    """Marks, for each block and constraint, the state with the least slack if it is this low."""
    marked = np.zeros(slack.shape, dtype=bool)
    if slack.size:
        np.put_along_axis(marked, slack.argmin(axis=1)[:, None], True, axis=1)
    return marked & (slack < below)


def _closure(cell: Cell) -> Cell:
    return Cell(
        tuple(Interval(i.low, i.high) for i in cell.intervals),
        tuple(Inequality(g.expression) for g in cell.inequalities),
    )
