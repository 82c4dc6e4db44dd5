"""One certificate on one grid: how far to drive the checker, and when to stop."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reachavoid.methods.piecewise.cost import MAX_SECONDS
from reachavoid.methods.piecewise.fixed_point import guess_fixed_point
from reachavoid.methods.piecewise.planning import AFFORDABLE_SECONDS, Plan
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.piecewise.file import Proof
from reachavoid.proofs.piecewise.recursion import Enclosure, sweep
from reachavoid.proofs.piecewise.worst_state import Bracket, worst_case
from reachavoid.support.clock import Run
from reachavoid.support.display import decimal_down, decimal_up
from reachavoid.support.limits import MAX_HORIZON

TYPICAL_STEPS = 60  # the guess at how long runs last when the horizon does not say
POLISHING_SPLITS = 30  # spent on an interval that is already narrow enough
ROUNDING_WIDTH = 1e-9  # a gap this small is mostly rounding, which no split removes
SLACK = 0.01  # of the width, given up so that a machine which rounds otherwise proves the claim


class Attempt(NamedTuple):
    proof: Proof
    enclosure: Enclosure
    bracket: Bracket


class OutOfTime(Exception):
    """The run expired in a computation that has no partial result."""


def poller(run: Run) -> Callable[[], None]:
    def poll() -> None:
        if run.expired:
            raise OutOfTime

    return poll


def expected_steps(model: Model) -> int:
    return TYPICAL_STEPS if model.horizon is None or _may_settle(model) else model.horizon


def attempt(plan: Plan, goal: float, run: Run) -> Attempt:
    """Sweep, then search the initial set, aiming at an interval of width `goal`."""
    with run.timing("solve"):
        proof, enclosure = _sweep(plan, goal, run)
    with run.timing("check"):
        for splits, bracket in enumerate(worst_case(enclosure)):
            # Splitting can close only the part of the gap that is not the grid's.
            gap, floor = bracket.upper - bracket.lower, bracket.upper - bracket.ceiling
            closed = gap <= 1.25 * floor + goal / 20 and bracket.witness is not None
            enough = gap <= 0.9 * goal and splits >= POLISHING_SPLITS
            rounded = gap <= ROUNDING_WIDTH and splits >= 10 * POLISHING_SPLITS
            if closed or enough or rounded or run.expired or splits >= plan.cost.splits:
                break
            lower, upper = decimal_down(bracket.lower, 6), decimal_up(bracket.upper, 6)
            run.report(f"piecewise: between {lower} and {upper}")
    return Attempt(replace(proof, splits=splits), enclosure, _loosened(bracket))


def single_step(plan: Plan) -> Attempt:
    """The least that makes a certificate."""
    enclosure = next(sweep(plan.grid, plan.grid.system.model.horizon, 1))
    return Attempt(Proof(plan.grid.axes, 1), enclosure, _loosened(next(worst_case(enclosure))))


def _loosened(bracket: Bracket) -> Bracket:
    slack = SLACK * (bracket.upper - bracket.lower)
    lower, upper = max(0.0, bracket.lower - slack), min(1.0, bracket.upper + slack)
    return replace(bracket, lower=lower, upper=upper)


def _may_settle(model: Model) -> bool:
    """Whether the runs may well have ended long before a finite horizon."""
    long = model.horizon is not None and model.horizon > TYPICAL_STEPS
    return long and not model.safety and len(model.policies) == 1


def _sweep(plan: Plan, goal: float, run: Run) -> tuple[Proof, Enclosure]:
    """Bounds at the nodes for the problem's horizon, and the proof's account of how."""
    grid, model, poll = plan.grid, plan.grid.system.model, poller(run)

    def advance(steps: int) -> tuple[Proof, Enclosure, bool]:
        """A sweep from the bounds 0 and 1 is valid after every step, so it may stop early."""
        before = np.array(np.inf)
        for step, enclosure in enumerate(sweep(grid, model.horizon, steps), start=1):
            run.report(f"piecewise: step {step} on {plan.cost.nodes:,} nodes")
            if steps == model.horizon:
                poll()
                continue
            gap = enclosure.values[:, 1] - enclosure.values[:, 0]
            if run.expired or np.all(gap <= goal / 4) or np.all(before - gap <= grid.error / 10):
                return Proof(grid.axes, step), enclosure, True
            before = gap
        return Proof(grid.axes, step), enclosure, False

    def steps_in(seconds: float) -> int:
        return min(MAX_HORIZON, max(TYPICAL_STEPS, int(seconds / plan.cost.step)))

    if model.horizon is None:
        proof, enclosure, settled = advance(TYPICAL_STEPS)
        if settled or enclosure.constant is not None:
            return proof, enclosure
        run.report(f"piecewise: solving for the fixed point on {plan.cost.nodes:,} nodes")
        try:
            guess = guess_fixed_point(grid, poll)
        except OutOfTime:
            return proof, enclosure
        solved = next(sweep(grid, None, 1, guess))
        if np.array_equal(solved.values, guess.clip(0, 1)):
            return Proof(grid.axes, 1, fixed_point=True), solved
        return advance(steps_in(AFFORDABLE_SECONDS))[:2]
    if _may_settle(model):
        reachable = model.horizon <= steps_in(MAX_SECONDS)
        proof, enclosure, settled = advance(
            model.horizon // 3 if reachable else steps_in(MAX_SECONDS)
        )
        if settled or not reachable:
            return proof, enclosure
    return advance(model.horizon)[:2]
