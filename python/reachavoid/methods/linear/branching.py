"""Branch and bound over one initial cell, for one group."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from reachavoid.methods.linear.certificate import work_of
from reachavoid.methods.linear.design import Designer
from reachavoid.methods.linear.estimates import Risk
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, undecided_on
from reachavoid.proofs.linear.checker import branches, too_fine
from reachavoid.proofs.linear.file import Tree
from reachavoid.proofs.linear.groups import Group, Plan, Rest
from reachavoid.proofs.linear.moments import Indices

BUDGETS = (0, 2e5, 2e6, 2e7, 1.5e8, 1e9)  # for one integral, by level
Design: TypeAlias = tuple[Designer, dict[int, tuple[float, Plan]]]  # with widths and plans by level


@dataclass(frozen=True)
class Value:
    """What a plan gives at some thresholds."""

    plan: Plan | None
    low: float
    high: float


class Planner:
    """Evaluates a group at any thresholds, and designs anew only for those unlike any before."""

    def __init__(self, group: Group, rows: Indices, spend: Callable[[float], None]) -> None:
        self.group, self._rows, self.spend = group, rows, spend
        self._designs: list[Design] = []
        self._seen: set[tuple[Plan | None, bytes]] = set()

    def value(self, thresholds: Array, level: int) -> Value:
        plan = None if isinstance(self.group, Rest) else self._plan(thresholds, level)
        return self._value(plan, thresholds)

    def upper_values(self, thresholds: Array, level: int, width: float) -> list[Value]:
        """From plans that are made for the upper bound alone, to narrow an interval this wide."""
        designer, accuracy = self._design(thresholds, level)[0], max(0.003 * width, 1e-11)
        plans = designer.upper_plans(BUDGETS[level] / 2, min(accuracy, 1e-4))
        values = []
        for plan in plans:
            if work_of(self.group, plan, thresholds) < math.inf:
                values.append(self._value(plan, thresholds))
        return values

    def _value(self, plan: Plan | None, thresholds: Array) -> Value:
        if (key := (plan, thresholds.tobytes())) not in self._seen:
            self.spend(work_of(self.group, plan, thresholds))
            self._seen.add(key)
        return Value(plan, *self.group.bounds(plan, thresholds))

    def _design(self, thresholds: Array, level: int) -> Design:
        known = (own for own in self._designs if not level or _alike(own[0].thresholds, thresholds))
        if (design := next(known, None)) is None:
            design = Designer(self.group, self._rows, thresholds, self.spend), {}
            self._designs.append(design)
        return design

    def _plan(self, thresholds: Array, level: int) -> Plan:
        designer, plans = self._design(thresholds, level)
        for own in range(len(plans), level + 1):
            width = plans[own - 1][0] if own else 1.0
            accuracy = float(np.clip(width * (0.01 if own > 1 else 0.002), 1e-11, 1e-4))
            new = designer.plan(BUDGETS[own], accuracy)
            plans[own] = new if not own or new[0] < 0.9 * width else plans[own - 1]
        # Other thresholds may need more nodes than those that the plan was made for.
        fitting = (plans[own][1] for own in range(level, 0, -1))
        limit = 4 * BUDGETS[level] + work_of(self.group, plans[0][1], thresholds) + 1e7
        return next(
            (p for p in fitting if work_of(self.group, p, thresholds) <= limit), plans[0][1]
        )


def _alike(first: Array, second: Array) -> bool:
    """Whether the risk is shared among the variables in much the same way."""
    a, b = (ndtr(-thresholds).sum(axis=1) for thresholds in (first, second))
    return bool(np.minimum(a * b.sum(), b * a.sum()).sum() >= 0.7 * a.sum() * b.sum())


@dataclass(eq=False)
class Leaf:
    box: Box
    thresholds: Array
    value: Value
    level: int = 0
    gap: float = 1.0  # about what a better plan could gain
    looseness: tuple[float, int] | None = None
    axis: int | None = None  # once it has branched
    children: tuple["Leaf", ...] = ()


class Branching:
    def __init__(self, planner: Planner, bounds: Array, cell: Cell) -> None:
        assert cell.box is not None
        self._planner, self._bounds, self._cell = planner, bounds, cell
        self.risk = Risk(planner.group.marginals, bounds)
        self._root = self._leaf(cell.box)
        self.leaves = [self._root]

    @property
    def worst(self) -> Leaf:
        return min(self.leaves or [self._root], key=lambda leaf: leaf.value.low)

    def improve(self, level: int, tolerance: float, may_branch: bool) -> bool:
        """Branch on the worst leaf, or give it a better plan. False if neither is worth it."""
        leaf = self.worst
        if leaf.looseness is None:
            leaf.looseness = self._looseness(leaf)
        looseness, axis = leaf.looseness if may_branch and self.leaves else (0.0, 0)
        upgradable = leaf.level < level and leaf.gap > tolerance and leaf.value.plan is not None
        if looseness > max(tolerance, leaf.gap * (0.3 if upgradable else 0.1)):
            leaf.axis = axis
            leaf.children = tuple(map(self._leaf, branches(leaf.box, self._cell, axis)))
            self.leaves.remove(leaf)
            self.leaves += leaf.children
        elif upgradable:
            leaf.level, leaf.looseness = leaf.level + 1, None
            value = self._planner.value(leaf.thresholds, leaf.level)
            leaf.value = max(leaf.value, value, key=lambda own: own.low)
            leaf.gap = min(leaf.gap, value.high - leaf.value.low)
        else:
            return False
        return True

    def tree(self) -> Tree:
        entries, waiting = [], [self._root]
        while waiting:
            leaf = waiting.pop()
            entries.append(leaf.value.plan if leaf.axis is None else leaf.axis)
            waiting += reversed(leaf.children)
        return tuple(entries)

    def _leaf(self, box: Box) -> Leaf:
        thresholds = self._planner.group.marginals.thresholds(self._bounds, box)[0]
        value = self._planner.value(thresholds, 0)
        return Leaf(box, thresholds, value, gap=1 - value.low - ndtr(-thresholds).max(initial=0.0))

    def _looseness(self, leaf: Leaf) -> tuple[float, int]:
        """About what branching could gain, and the best axis for it."""
        box, bound = leaf.box, self.risk.bound(leaf.box)
        if not box.axes or not bound:
            return 0.0, 0
        self._planner.spend(1e5 + (5e3 + 15 * len(self._bounds)) * (box.dimension + 20))
        corner, (pull, conflict) = self.risk.worst(box), self.risk.pulls(box)
        if undecided_on(box, self._cell.inequalities):
            whole = self._cell.box
            assert whole is not None
            shares = [float(part / (full or 1)) for part, full in zip(box.radius, whole.radius)]
            scores = pull / (pull.max() or 1) + np.array(shares) / max(shares)
            if not self._cell.mask(corner):
                corner = np.array(box.centre, float)
        else:
            scores = conflict + 1e-6 * pull
        # The estimate is scaled to agree with the leaf's bound, where that says anything.
        low = leaf.value.low
        scale = min(1.0, -np.log(low) / bound) if low > 0 else 1.0
        gain = np.exp(-scale * self.risk.at(corner)) - np.exp(-scale * bound)
        axis = max(box.axes, key=scores.__getitem__)
        return 0.0 if too_fine(box, self._root.box, axis) else float(gain), axis
