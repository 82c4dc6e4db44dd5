"""The piecewise method: refine the grid until the checker's interval is narrow enough."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from reachavoid.checker.inputs import prove_inputs
from reachavoid.checker.piecewise.minimum import Bracket, worst_case
from reachavoid.checker.piecewise.recursion import Enclosure, constant_value, sweep
from reachavoid.checker.piecewise.system import System
from reachavoid.errors import InputError
from reachavoid.limits import MAX_HORIZON, memory_budget
from reachavoid.model.core import Model
from reachavoid.model.problem import Problem
from reachavoid.options import Options
from reachavoid.outcome import Outcome
from reachavoid.piecewise.certificate import PiecewiseCertificate
from reachavoid.piecewise.cost import MAX_BYTES, MAX_SECONDS, MAX_STATES
from reachavoid.piecewise.fixed_point import guess_fixed_point
from reachavoid.piecewise.planning import AFFORDABLE_SECONDS, Plan, plan, smallest_plan
from reachavoid.piecewise.proof import MAX_DEGREE, Proof
from reachavoid.run import Run

DEFAULT_TOLERANCE = 1e-3
COARSEST = 0.1  # a wider interval is not worth the method
FINEST_FOR_VERDICT = 1e-7
TYPICAL_STEPS = 60  # the guess at how long runs last when the horizon does not say
LONG_HORIZON = 300
ROUNDS = 6
SLACK = 0.01  # of the width, given up so that a machine which rounds otherwise proves the claim


class _OutOfTime(Exception):
    pass


def obstacle(problem: Problem, options: Options) -> str | None:
    """Why the method does not apply to the problem or would not fit, if so."""
    try:
        _first_plan(_system(problem.model, options), options)
    except InputError as error:
        return str(error)
    return None


def prove(problem: Problem, options: Options, run: Run) -> Outcome:
    """The narrowest checked interval, once it meets the tolerance or cannot be improved."""
    with run.timing("build"):
        system = _system(problem.model, options)
        inputs_proved = prove_inputs(problem.model)

    def attempt(chosen: Plan, width: float | None) -> PiecewiseCertificate:
        proof, enclosure, bracket = _attempt(chosen, width, run)
        slack = SLACK * (bracket.upper - bracket.lower)
        lower, upper = max(0.0, bracket.lower - slack), min(1.0, bracket.upper + slack)
        bracket = replace(bracket, lower=lower, upper=upper)
        return PiecewiseCertificate.of(problem, proof, enclosure, bracket, inputs_proved)

    best = None
    try:
        rounds = _rounds(system, options, run, attempt)
        for found in rounds:
            best = found if best is None or _width(found) < _width(best) else best
    except KeyboardInterrupt:
        run.interrupted = True
    except _OutOfTime:
        pass
    if best is None:
        best = attempt(smallest_plan(system, options.degree), None)

    tolerance = options.tolerance or DEFAULT_TOLERANCE
    status = "optimal"
    if run.interrupted:
        status = "interrupted"
    elif _width(best) > tolerance and run.expired:
        status = "time-limit"
    elif _width(best) > tolerance:
        status = "inaccurate"
        run.note(
            f"the interval is {_width(best):.2g} wide: the tolerance {tolerance:g} is beyond "
            "the piecewise method's limits of size and precision on this problem"
        )
    return Outcome("piecewise", status, best, best.kind, best.degree, witness=best.witness)


def _system(model: Model, options: Options) -> System:
    system = System(model)
    if model.dimension > MAX_STATES:
        raise InputError(f"it takes up to {MAX_STATES} states, and there are {model.dimension}")
    if options.degree is not None and options.degree > MAX_DEGREE:
        raise InputError(f"it takes degrees up to {MAX_DEGREE}")
    if model.safety and model.horizon is None and constant_value(model, None) is None:
        raise InputError("it cannot prove safety forever in a set that is unbounded in every state")
    return system


def _expected_steps(model: Model) -> int:
    return TYPICAL_STEPS if model.horizon is None or _may_settle(model) else model.horizon


def _may_settle(model: Model) -> bool:
    """Whether the runs are likely to have ended long before the horizon."""
    long = model.horizon is not None and model.horizon > LONG_HORIZON
    return long and not model.safety and len(model.policies) == 1


def _first_plan(system: System, options: Options) -> tuple[Plan, float]:
    """The grid for the tolerance, or else for the smallest width that fits, and that width."""
    model, width = system.model, min(options.tolerance or DEFAULT_TOLERANCE, COARSEST)
    if constant_value(model, model.horizon) is not None:
        return smallest_plan(system, options.degree), width
    steps = _expected_steps(model)
    while True:
        chosen = plan(system, width, steps, options.degree, AFFORDABLE_SECONDS)
        if chosen and _fits(chosen, steps):
            return chosen, width
        if width >= COARSEST:
            break
        width = min(COARSEST, max(100 * width, 1e-9))
    cause = "the sets are too wide for so little noise"
    if options.degree is not None:
        cause += f" at degree {options.degree}"
    if chosen is None:
        raise InputError(cause)
    raise InputError(
        f"{cause}: its grid of {chosen.cost.nodes:.2g} nodes would take about "
        f"{chosen.cost.seconds(steps):.2g} s and {chosen.cost.bytes / 1e9:.2g} GB "
        f"(the limits are {MAX_SECONDS:g} s and {min(MAX_BYTES, memory_budget()) / 1e9:.2g} GB)"
    )


def _fits(chosen: Plan, steps: int) -> bool:
    return chosen.cost.fits(steps) and chosen.cost.bytes <= memory_budget()


def _rounds(
    system: System,
    options: Options,
    run: Run,
    attempt: Callable[[Plan, float], PiecewiseCertificate],
) -> Iterator[PiecewiseCertificate]:
    """Certificates on ever finer grids."""
    steps, goal = _expected_steps(system.model), options.tolerance or DEFAULT_TOLERANCE
    with run.timing("build"):
        chosen, width = _first_plan(system, options)
        rough = None
        if chosen.cost.seconds(steps) > max(0.1, run.remaining / 3):
            rough = plan(system, COARSEST, steps, options.degree, 0.0)
    if rough and rough.cost.step < chosen.cost.step:
        yield attempt(rough, COARSEST)

    last = math.inf
    for _ in range(ROUNDS):
        found = attempt(chosen, goal)
        yield found
        reached = _width(found)
        if reached <= goal:
            if not _undecided(found, options) or reached <= FINEST_FOR_VERDICT:
                return
            goal = reached / 100
        elif reached > 0.9 * last and reached < 0.5:
            return
        last, width = reached, width * goal / reached / 4
        with run.timing("build"):
            finer = plan(system, width, steps, options.degree, AFFORDABLE_SECONDS)
        if finer is None or not _fits(finer, steps) or finer.grid.axes == chosen.grid.axes:
            return
        chosen = finer


def _width(certificate: PiecewiseCertificate) -> float:
    assert certificate.claim.upper_bound is not None
    return certificate.claim.upper_bound - certificate.claim.lower_bound


def _undecided(certificate: PiecewiseCertificate, options: Options) -> bool:
    """Whether a threshold lies in the interval, and no tolerance says to leave it at that."""
    if options.threshold is None or options.tolerance is not None:
        return False
    return 0 < options.threshold - certificate.claim.lower_bound <= _width(certificate)


def _attempt(chosen: Plan, goal: float | None, run: Run) -> tuple[Proof, Enclosure, Bracket]:
    """Sweep and search on one grid. With no goal, do the least that gives a certificate."""
    grid = chosen.grid
    with run.timing("solve"):
        if goal is None:
            proof = Proof(grid.axes, 1)
            enclosure = next(sweep(grid, grid.system.model.horizon, 1))
        else:
            proof, enclosure = _sweep(chosen, goal, run)
    with run.timing("check"):
        for splits, bracket in enumerate(worst_case(enclosure)):
            # Splitting can close only the part of the gap that is not the grid's.
            gap, floor = bracket.upper - bracket.lower, bracket.upper - bracket.ceiling
            if goal is None or run.expired or splits >= chosen.cost.splits:
                break
            if gap <= 1.25 * floor + goal / 20 and bracket.witness is not None:
                break
            run.report(f"piecewise: between {bracket.lower:.6f} and {bracket.upper:.6f}")
    return replace(proof, splits=splits), enclosure, bracket


def _sweep(chosen: Plan, goal: float, run: Run) -> tuple[Proof, Enclosure]:
    """Bounds at the nodes for the problem's horizon, and the proof's account of how."""
    grid, model = chosen.grid, chosen.grid.system.model

    def poll() -> None:
        if run.expired:
            raise _OutOfTime

    def advance(steps: int) -> tuple[Proof, Enclosure, bool]:
        """A sweep from the bounds 0 and 1 is valid after every step, so it may stop early."""
        before = None
        for step, enclosure in enumerate(sweep(grid, model.horizon, steps), start=1):
            run.report(f"piecewise: step {step} on {chosen.cost.nodes:,} nodes")
            gap = enclosure.values[:, 1] - enclosure.values[:, 0]
            if steps == model.horizon:
                poll()
            elif (
                run.expired
                or np.all(gap <= goal / 4)
                or (before is not None and np.all(before - gap <= grid.error / 10))
            ):
                return Proof(grid.axes, step), enclosure, True
            before = gap
        return Proof(grid.axes, step), enclosure, False

    affordable = min(MAX_HORIZON, max(TYPICAL_STEPS, int(MAX_SECONDS / chosen.cost.step)))
    if model.horizon is None:
        proof, enclosure, settled = advance(TYPICAL_STEPS)
        if settled or enclosure.constant is not None:
            return proof, enclosure
        run.report(f"piecewise: solving for the fixed point on {chosen.cost.nodes:,} nodes")
        try:
            solved = next(sweep(grid, None, 1, guess_fixed_point(grid, poll)))
        except _OutOfTime:
            return proof, enclosure
        if solved.values[:, 0].any() and (solved.values[:, 1] < 1).any():
            return Proof(grid.axes, 1, fixed_point=True), solved
        return advance(
            min(affordable, max(TYPICAL_STEPS, int(AFFORDABLE_SECONDS / chosen.cost.step)))
        )[:2]
    if _may_settle(model):
        whole = model.horizon <= affordable
        proof, enclosure, settled = advance(model.horizon // 2 if whole else affordable)
        if settled or not whole:
            return proof, enclosure
    return advance(model.horizon)[:2]
