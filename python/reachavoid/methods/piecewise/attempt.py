"""One certificate on one grid: how far to drive the checker, and when to stop."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from reachavoid.methods.piecewise.fixed_point import guess_fixed_point
from reachavoid.methods.piecewise.focus import focus_of
from reachavoid.methods.piecewise.planning import Plan
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.entry import Checked
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.piecewise.checker import Evidence, check
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.display import decimal_down, decimal_up
from reachavoid.support.limits import MAX_HORIZON

TYPICAL_STEPS = 60  # the guess at how long runs last when the horizon does not say
FIXED_POINT_STEPS = 300  # about what solving for the fixed point costs
POLISHING_SPLITS = 30  # spent on an interval that is already narrow enough
ROUNDING_WIDTH = 1e-9  # a gap this small is mostly rounding, which no split removes
FOCUS_OVERHEAD = 1.5  # of a step at some nodes, for building it anew and for its half-empty tiles


class Attempt(NamedTuple):
    checked: Checked[Evidence]
    fixed_point: bool = False
    focused: bool = False  # whether nodes that runs do not visit were left out


class _Sweep:
    """A check that has swept the grid, and has yet to split the initial set."""

    def __init__(
        self, findings: Iterator[Checked[Evidence]], fixed_point: bool, focused: bool
    ) -> None:
        first = next(findings)
        self.findings = chain([first], findings)
        self.fixed_point, self.focused = fixed_point, focused
        self.enclosure = first.finding.evidence.enclosure


def expected_steps(model: Model) -> int:
    return TYPICAL_STEPS if model.horizon is None or _may_settle(model) else model.horizon


def attempt(plan: Plan, goal: float, run: Run) -> Attempt:
    """Sweep, then search the initial set, aiming at an interval of width `goal`."""
    with run.timing("solve"):
        swept = _sweep(plan, goal, run)
    with run.timing("check"), suppress(OutOfTime):  # the first finding is at hand
        for splits, checked in enumerate(swept.findings):
            found, gap = checked.finding, checked.width
            lower, upper = float(found.lower), float(found.upper or 0)
            # Splitting can close only the part of the gap that is not the grid's.
            floor = upper - found.evidence.attainable
            closed = gap <= 1.25 * floor + goal / 20 and found.witness is not None
            run.count(plan.cost.split)
            enough = (gap <= 0.9 * goal or not run.work_left) and splits >= POLISHING_SPLITS
            rounded = gap <= ROUNDING_WIDTH and splits >= 10 * POLISHING_SPLITS
            if closed or enough or rounded or run.expired or splits >= plan.cost.splits:
                break
            run.report(f"piecewise: between {decimal_down(lower, 6)} and {decimal_up(upper, 6)}")
    return Attempt(checked.widened(), swept.fixed_point, swept.focused)


def single_step(plan: Plan) -> Attempt:
    """The least that makes a certificate."""
    return Attempt(next(check(plan.grid.system.model, plan.grid, 1)).widened())


def _may_settle(model: Model) -> bool:
    """Whether the runs may well have ended long before a finite horizon."""
    long = model.horizon is not None and model.horizon > TYPICAL_STEPS
    return long and model.spec.has_target and model.stationary


def _sweep(plan: Plan, goal: float, run: Run) -> _Sweep:
    """Choose how many steps the checker takes, and from where it starts."""
    grid, model = plan.grid, plan.grid.system.model
    pace = plan.cost.pace._replace(poll=run.poll)

    def advance(steps: int) -> tuple[_Sweep, bool]:
        """A sweep of at most this many steps, and whether more would be of no use."""
        before, settled = np.array(np.inf), False

        def enough(step: int, values: Array) -> bool:
            nonlocal before, settled
            run.report(f"piecewise: step {step} on {plan.cost.nodes:,} nodes")
            if steps == model.horizon:
                return False
            gap = values[:, 1] - values[:, 0]
            closed = np.all(gap <= goal / 4) or np.all(before - gap <= grid.error / 10)
            before, settled = gap, bool(closed)
            return settled

        focus = None
        if plan.may_focus(steps):
            most = plan.cost.step / plan.cost.tiled_step / FOCUS_OVERHEAD
            focus = focus_of(grid, steps == model.horizon, most, run.poll)
        findings = check(model, grid, steps, None, enough, pace, focus)
        swept = _Sweep(findings, fixed_point=False, focused=focus is not None)
        run.count((plan.seconds if focus else plan.cost.seconds)(swept.enclosure.steps))
        return swept, settled

    def affordable_steps() -> int:
        return min(MAX_HORIZON, max(TYPICAL_STEPS, int(run.work_left / plan.cost.step)))

    if model.horizon is None:
        swept, settled = advance(TYPICAL_STEPS)
        if settled or swept.enclosure.constant is not None:
            return swept
        if affordable_steps() < FIXED_POINT_STEPS:
            return swept
        run.count(plan.cost.seconds(FIXED_POINT_STEPS))
        run.report(f"piecewise: solving for the fixed point on {plan.cost.nodes:,} nodes")
        try:
            guess = guess_fixed_point(grid, pace)
            findings = check(model, grid, 1, guess, pace=pace)
            swept = _Sweep(findings, fixed_point=True, focused=False)
        except OutOfTime:
            return swept
        if np.array_equal(swept.enclosure.values, guess.clip(0, 1)):
            return swept
        return advance(max(TYPICAL_STEPS, affordable_steps() // 3))[0]
    if _may_settle(model):
        reachable = model.horizon <= affordable_steps()
        swept, settled = advance(model.horizon // 3 if reachable else affordable_steps())
        if settled or not reachable:
            return swept
    return advance(model.horizon)[0]
