"""The search: a route and groups once, then ever costlier plans and finer trees."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import Goal
from reachavoid.methods.linear.branching import BUDGETS, Branching, Planner, Value
from reachavoid.methods.linear.certificate import LinearCertificate
from reachavoid.methods.linear.estimates import best_end, best_route, hazard, state_in
from reachavoid.methods.linear.windows import WindowSearch, splits
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers
from reachavoid.methods.search.best_bounds import BestBounds
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.linear.checker import check, upper_bound
from reachavoid.proofs.linear.file import MAX_BRANCHES, Proof, UpperProof
from reachavoid.proofs.linear.groups import MAX_KEPT, Trajectory
from reachavoid.proofs.linear.pairs import coupling
from reachavoid.proofs.linear.system import System
from reachavoid.proofs.linear.tails import is_gaussian
from reachavoid.proofs.linear.terms import Gain
from reachavoid.proofs.linear.tube import Tube, hull
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

WORK = 5e8  # after which no level is begun or continued: a few seconds
PATIENCE = 10  # times as much, for a tolerance or a threshold that the user gave
UPPER_LEVELS = (3, 4)  # at which chains are fitted for the upper bound alone
_SECONDS = 1.5e-8  # for a unit of that work, on a nominal core


def answers(problem: Problem, options: Options, run: Run, method: str) -> Answers:
    goal, model = Goal.of(options), problem.model
    patient = options.tolerance is not None or options.threshold is not None
    aim = goal.tolerance if goal.threshold is None else max(goal.finest, goal.tolerance / 100)
    work = min(WORK * PATIENCE, max(WORK, run.work_left / _SECONDS)) if patient else WORK
    searches: list[Search] = []
    best = BestBounds(goal.tolerance)

    def answer(search: Search, level: int) -> Answer:
        with run.timing("solve"):
            proof = search.proof(level)
        with run.timing("check"):
            checked = next(check(model, proof, search.trajectory, lambda *_: None)).widened()
        search.stoppable, windows = True, search.trajectory.system.windows
        best.add(Answer.of(LinearCertificate.of(problem, checked, proof, windows, method)))
        return best.answer

    for system, witness in _systems(model, searches, run):
        with run.timing("build"):
            searches.append(Search(system, aim, work, run, witness))
            run.count(0.015 * math.sqrt(system.first[-1]) + 0.003 * len(system.guards))
        yield answer(searches[-1], 0)
    for level in range(1, len(BUDGETS)):
        yield from (answer(search, level) for search in searches if search.affords(level))
    return "a finer proof would cost too much"


def _systems(
    model: Model, searches: list["Search"], run: Run
) -> Iterator[tuple[System, Point | None]]:
    """Those for the lower bound. Then one for the upper bound alone, at the witness of a search so
    far: the runs from one state need narrower windows than those from the whole initial set."""
    terms = [term for split in dict.fromkeys(splits(model)) for term in split.terms]
    gaussian = all(map(is_gaussian, model.laws))
    if gaussian and not (terms or model.disturbances):
        yield System(model), None
        return

    def built(start: Box, **kind: bool) -> System:
        with run.timing("build"):
            return System(model, WindowSearch(model, start, run, **kind).best())

    start = Box.hull(map(_box, model.initial))
    if gaussian:
        yield built(start), None
    if not gaussian or any(isinstance(term, Gain) for term in terms):
        yield built(start, scaled=True), None
    first = searches[0]
    if first.witness and first.trajectory.system.remainders:
        with suppress(InputError):
            yield built(Box(first.witness, first.witness), upper=True), first.witness


class Search:
    """If a `witness` is given, it is for the upper bound there alone."""

    def __init__(
        self, system: System, tolerance: float, work: float, run: Run, witness: Point | None = None
    ) -> None:
        self._given = witness
        self.stoppable, self._run, self._left = False, run, work
        self._cells, marginals = system.model.initial, Trajectory(system, ()).marginals
        start = Box.hull(map(_box, self._cells))
        self._route = best_route(system, marginals, start)
        tube = Tube(system, self._route)
        bounds = [tube.bounds(marginals, cell) for cell in self._cells]
        least = [marginals.thresholds(own, _box(cell))[0] for own, cell in zip(bounds, self._cells)]
        thresholds = np.min(least, axis=0)
        if system.model.spec.ends_at_target:  # the upper bound may look past the route's end
            outer = hull(system, len(system.steps))
            thresholds = np.minimum(thresholds, marginals.thresholds(outer, start)[0])
        if witness is not None:
            outer = hull(system, len(system.steps))
            thresholds = marginals.thresholds(outer, Box(witness, witness))[1]

        kept = _risky(thresholds, tolerance / 50) if system.gaussian else []
        self.trajectory = trajectory = Trajectory(system, kept)
        negligible = min(tolerance / 20, 0.01 * ndtr(-thresholds).sum())
        self._groups = _independent(trajectory, thresholds, negligible)
        rows = np.arange(system.first[-1]) - np.repeat(system.first[:-1], np.diff(system.first))
        groups = [*trajectory.split(self._groups), trajectory.rest]
        self._planners = [Planner(group, rows[group.variables], self._spend) for group in groups]
        self._trees = [
            [Branching(planner, own[planner.group.variables], cell) for planner in self._planners]
            for own, cell in zip(bounds, self._cells)
        ]
        self._tolerance = tolerance / (4 * max(1, len(self._groups)))
        self._upper_plans: dict[tuple[Point, Planner], tuple[float, Value]] = {}
        self._upper = math.inf
        self._best: UpperProof | None = None

    def affords(self, level: int) -> bool:
        return self.trajectory.system.gaussian and self._left > BUDGETS[level]

    @property
    def witness(self) -> Point | None:
        return self._best.witness if self._best else None

    def proof(self, level: int) -> Proof:
        """With integrals of up to this level's size."""
        # A level leaves work for the later ones, and for its own upper bound.
        reserve = self._left * (0.9, 0.7, 0.6, 0.4, 0.4, 0.4)[level]
        self._run.report(f"level {level + 1} of {len(BUDGETS)}")
        count = sum(len(tree.leaves) for own in self._trees for tree in own)
        tolerance = self._tolerance / 2 ** max(level - 2, 0)  # the earlier levels fell short
        lower = self._given is None and self.trajectory.system.gaussian
        while lower and self._left > reserve and (self.stoppable or not self._run.expired):
            trees = min(self._trees, key=_floor)
            may_branch = count < MAX_BRANCHES // 4
            steps = sum(tree.improve(level, tolerance, may_branch) for tree in trees)
            self._spend(20 * count)
            if not steps:
                break
            count += steps
        written = tuple(tuple(tree.tree() for tree in own) for own in self._trees)
        if (upper_proof := self._upper_proof(level)) is not None:
            groups = self.trajectory.split(self._groups)
            upper = upper_bound(self.trajectory, groups, upper_proof, lambda *_: None)
            if upper <= self._upper:
                self._upper, self._best = upper, upper_proof
        return Proof(self._route, self._groups, written, self._best)

    def _spend(self, work: float) -> None:
        self._left -= work
        self._run.count(work * _SECONDS)
        if self.stoppable:
            self._run.poll()

    def _upper_proof(self, level: int) -> UpperProof | None:
        system, marginals = self.trajectory.system, self.trajectory.marginals
        if not system.gaussian:
            return None
        worst = sorted(zip(self._cells, self._trees), key=lambda pair: _floor(pair[1]))
        options = []
        witnesses = [self._given] if self._given else [self._witness(*pair) for pair in worst[:3]]
        for witness in filter(None, witnesses):
            end = best_end(self.trajectory, point := Box(witness, witness))
            thresholds = marginals.thresholds(hull(system, end), point)[1]
            options.append((-hazard(thresholds).sum(), witness, end, thresholds))
        if not options:
            return None
        _, witness, end, thresholds = min(options, key=lambda option: option[0])
        plans = []
        for planner in self._planners[:-1]:
            own = thresholds[planner.group.variables]
            gap, best = self._upper_plans.get((witness, planner)) or (1.0, planner.value(own, 0))
            if gap > self._tolerance:
                # With the work all spent, a new witness still needs a plan of its own.
                value = planner.value(own, level if self._left > 0 else min(level, int(gap == 1)))
                values, width = [best, value], min(best.high, value.high) - value.low
                if level in UPPER_LEVELS and width > 4 * self._tolerance and self._left > 0:
                    values += planner.upper_values(own, level, width)
                best = min(values, key=lambda found: found.high)
                self._upper_plans[witness, planner] = min(gap, best.high - value.low), best
            assert best.plan is not None
            plans.append(best.plan)
        return UpperProof(witness, end, tuple(plans))

    def _witness(self, cell: Cell, trees: list[Branching]) -> Point | None:
        """Each coordinate is from the worst leaf of the group that it moves most."""
        corners = np.array([tree.risk.worst(tree.worst.box) for tree in trees])
        leaders = np.argmax([tree.risk.pulls(_box(cell))[0] for tree in trees], axis=0)
        mixed = corners[leaders, np.arange(len(leaders))]
        if not cell.inequalities:
            return state_in(cell, mixed)
        leaves = sorted(trees[0].leaves, key=lambda leaf: leaf.value.low)[:5]
        near = (
            state_in(cell & Cell.of(leaf.box), trees[0].risk.worst(leaf.box)) for leaf in leaves
        )
        points = filter(None, [*near, state_in(cell, mixed)])
        return max(points, key=lambda x: trees[0].risk.at(np.array(x, float)), default=None)


def _floor(trees: list[Branching]) -> float:
    *floors, rest = (tree.worst.value.low for tree in trees)
    return math.prod(floors) - (1 - rest)


def _box(cell: Cell) -> Box:
    assert cell.box is not None
    return cell.box


def _risky(thresholds: Array, negligible: float) -> list[int]:
    """All variables but those whose risks add up to next to nothing."""
    risk = ndtr(-thresholds).sum(axis=1)
    order = np.argsort(risk, kind="stable")
    negligible = min(negligible, 0.01 * risk.sum())
    return order[np.cumsum(risk[order]) > max(negligible, 1e-13)][-MAX_KEPT:].tolist()


def _independent(
    trajectory: Trajectory, thresholds: Array, negligible: float
) -> tuple[tuple[int, ...], ...]:
    """Groups that hardly share noise or initial coordinates, as each takes its own worst state."""
    kept, cells = trajectory.kept, trajectory.system.model.initial
    if any(cell.inequalities for cell in cells) or not len(kept):
        return (tuple(kept.tolist()),) if len(kept) else ()
    changes = coupling(thresholds[kept], trajectory.correlation)
    ascending = np.sort(changes, axis=None)
    weak = min(int(np.searchsorted(np.cumsum(ascending), 2 * negligible)), len(ascending) - 1)
    radius = np.array(Box.hull(map(_box, cells)).radius, float)
    moves = np.abs(trajectory.marginals.slopes[kept, :-1]) * radius
    moves /= np.nan_to_num(trajectory.marginals.deviation[1][kept, None], nan=np.inf)
    linked = (changes >= ascending[weak]) | (np.sqrt(moves) @ np.sqrt(moves).T > 0.05)
    count, labels = connected_components(linked, directed=False)
    return tuple(tuple(kept[labels == label].tolist()) for label in range(count))
