"""The piecewise method: refine the grid until the checker's interval is narrow enough."""

import math
from collections.abc import Iterator
from functools import cache

from reachavoid.methods.answer import Outcome
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise.attempt import (
    Attempt,
    OutOfTime,
    attempt,
    expected_steps,
    poller,
    single_step,
)
from reachavoid.methods.piecewise.certificate import PiecewiseCertificate
from reachavoid.methods.piecewise.cost import MAX_BYTES, MAX_SECONDS, MAX_STATES
from reachavoid.methods.piecewise.planning import AFFORDABLE_SECONDS, Plan, plan, smallest_plan
from reachavoid.problems.problem import Problem
from reachavoid.proofs.input_constraint import prove_inputs
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.piecewise.file import MAX_DEGREE
from reachavoid.proofs.piecewise.recursion import constant_value
from reachavoid.proofs.piecewise.system import System
from reachavoid.proofs.piecewise.worst_state import Bracket
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.limits import memory_budget

DEFAULT_TOLERANCE = 1e-3
COARSEST = 0.1  # a wider interval is not worth the method
FINEST_FOR_VERDICT = 1e-7
ROUNDS = 6


def obstacle(problem: Problem, options: Options, run: Run) -> str | None:
    """Why the method does not apply to the problem or would not fit, if that is known in time."""
    try:
        with run.timing("build"):
            _first_plan(_system(problem.model, options), options, run)
    except InputError as error:
        return str(error)
    except OutOfTime:
        pass
    return None


def prove(problem: Problem, options: Options, run: Run) -> Outcome:
    """The narrowest checked interval, once it meets the tolerance or cannot be improved."""
    tolerance = _tolerance(options)
    with run.timing("build"):
        system = _system(problem.model, options)
        inputs_proved = prove_inputs(problem.model)
        best = single_step(smallest_plan(system))
    try:
        with run.timing("build"):
            chosen, width = _first_plan(system, options, run)
        for found in _attempts(chosen, width, options, run):
            if _width(found.bracket) <= _width(best.bracket) or _width(found.bracket) <= tolerance:
                best = found
    except KeyboardInterrupt:
        run.interrupted = True
    except OutOfTime:
        pass

    proof, enclosure, bracket = best
    status = "optimal"
    if run.interrupted:
        status = "interrupted"
    elif _width(bracket) > tolerance and run.expired:
        status = "time-limit"
    elif _width(bracket) > tolerance:
        status = "inaccurate"
        endless = system.model.horizon is None and _width(bracket) > COARSEST
        run.note(
            f"the interval is {_width(bracket):.2g} wide: on this problem the tolerance "
            f"{tolerance:g} is beyond the piecewise method's size or precision"
            + ("; runs may last too long to resolve, so try a finite --horizon" if endless else "")
        )
    if enclosure.constant is not None and system.model.safety:
        run.note("Gaussian noise leaves this safe set in the end: try a finite --horizon")
    elif len(enclosure.grid.uncovered) and status == "optimal" and enclosure.constant is None:
        run.note(
            "the certificate covers the states that runs from the initial set visit; "
            "at other states its bounds are true but loose"
        )
    proved = PiecewiseCertificate.of(problem, proof, enclosure, bracket, inputs_proved)
    if bracket.witness is not None and proved.witness is None:
        run.note("the state at which the upper bound holds has no short decimal, so none is given")
    return Outcome("piecewise", status, proved, proved.kind, proved.degree, witness=proved.witness)


def _system(model: Model, options: Options) -> System:
    system = System(model)
    if model.dimension > MAX_STATES:
        raise InputError(f"it takes up to {MAX_STATES} states, and there are {model.dimension}")
    if options.degree is not None and options.degree > MAX_DEGREE:
        raise InputError(f"it takes degrees up to {MAX_DEGREE}")
    if model.safety and model.horizon is None and constant_value(model, None) is None:
        raise InputError("it cannot prove safety forever in a set that is unbounded in every state")
    return system


def _first_plan(system: System, options: Options, run: Run) -> tuple[Plan, float]:
    """The grid for the tolerance, or else for the smallest width that fits, and that width."""
    model, width = system.model, min(_tolerance(options), COARSEST)
    if constant_value(model, model.horizon) is not None:
        return smallest_plan(system), width
    steps = expected_steps(model)

    @cache
    def planned(width: float) -> Plan | None:
        return plan(system, width, steps, options.degree, AFFORDABLE_SECONDS, poller(run))

    while not ((chosen := planned(width)) and _fits(chosen, steps)):
        # If the coarsest grid does not fit, the widths on the way to it need no plans.
        if not ((coarsest := planned(COARSEST)) and _fits(coarsest, steps)):
            raise InputError(_excess(coarsest, steps, options))
        width = min(COARSEST, max(10 * width, 1e-9))
    return chosen, width


def _excess(chosen: Plan | None, steps: int, options: Options) -> str:
    cause = "the states spread too widely, or the dynamics are too steep, for so little noise"
    if options.degree is not None:
        cause += f" at degree {options.degree}"
    if chosen is None:
        return f"{cause}: no grid would fit"
    return (
        f"{cause}: {chosen.cost.nodes:,} nodes would take about "
        f"{chosen.cost.seconds(steps):,.0f} s and {chosen.cost.bytes / 1e9:.2g} GB "
        f"(the limits are {MAX_SECONDS:g} s and {min(MAX_BYTES, memory_budget()) / 1e9:.2g} GB)"
    )


def _attempts(chosen: Plan, width: float, options: Options, run: Run) -> Iterator[Attempt]:
    """Certificates on ever finer grids."""
    system, poll = chosen.grid.system, poller(run)
    steps, goal = expected_steps(system.model), _tolerance(options)
    with run.timing("build"):
        hurried = chosen.cost.seconds(steps) > max(0.1, run.remaining / 3)
        rough = plan(system, COARSEST, steps, options.degree, 0.0, poll) if hurried else None
    if rough and rough.cost.step < chosen.cost.step:
        yield attempt(rough, COARSEST, run)

    last = math.inf
    for _ in range(ROUNDS):
        proof, _, bracket = found = attempt(chosen, goal, run)
        yield found
        reached = _width(bracket)
        # Near 1 the width says little: runs may just last longer than this grid can resolve.
        stalled = 0.9 * last < reached < 0.5 or proof.splits >= chosen.cost.splits
        if run.expired or stalled or (reached <= goal and not _undecided(bracket, options)):
            return
        if reached <= goal:
            goal = reached / 100
        last, width = reached, width * goal / reached / 4
        with run.timing("build"):
            finer = plan(system, width, steps, options.degree, AFFORDABLE_SECONDS, poll)
        if finer is None or not _fits(finer, steps) or finer.grid.axes == chosen.grid.axes:
            return
        chosen = finer


def _fits(chosen: Plan, steps: int) -> bool:
    return chosen.cost.fits(steps) and chosen.cost.bytes <= memory_budget()


def _tolerance(options: Options) -> float:
    return options.tolerance or DEFAULT_TOLERANCE


def _width(bracket: Bracket) -> float:
    return bracket.upper - bracket.lower


def _undecided(bracket: Bracket, options: Options) -> bool:
    """Whether a threshold lies in the interval, and no tolerance says to leave it at that."""
    if options.threshold is None or options.tolerance is not None:
        return False
    inside = bracket.lower < options.threshold <= bracket.upper
    return inside and _width(bracket) > FINEST_FOR_VERDICT
