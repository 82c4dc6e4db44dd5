"""The piecewise method's search: certificates on ever finer grids."""

import math
from functools import cache

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import Goal
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise.attempt import (
    Attempt,
    attempt,
    expected_steps,
    single_step,
)
from reachavoid.methods.piecewise.certificate import certificate_of
from reachavoid.methods.piecewise.cost import MAX_BYTES, MAX_SECONDS, MAX_STATES, slab_seconds
from reachavoid.methods.piecewise.planning import AFFORDABLE_SECONDS, Plan, plan, smallest_plan
from reachavoid.methods.protocol import Answers, Prospect
from reachavoid.problems.problem import Problem
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.piecewise.file import MAX_DEGREE
from reachavoid.proofs.piecewise.recursion import constant_value
from reachavoid.proofs.piecewise.system import System
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.errors import InputError
from reachavoid.support.limits import memory_budget

COARSEST = 0.1  # a wider interval is not worth the method
ROUNDS = 8
PLANNING_SECONDS = 0.01  # for each state
PROMPT_SECONDS = 1.0  # a grid that takes longer has a coarser one go first
COARSE_SHARE = 0.5  # the most that this may cost, as a share of the finer one


def assess(problem: Problem, options: Options, run: Run) -> Prospect:
    try:
        with run.timing("build"):
            chosen, _ = _first_plan(_system(problem.model, options), options, run)
    except InputError as error:
        return Prospect(obstacle=str(error))
    except OutOfTime:
        return Prospect(seconds=math.inf)
    steps = expected_steps(problem.model)
    seconds = chosen.seconds(steps)
    if seconds > PROMPT_SECONDS:  # then coarser grids go first
        seconds *= 1 + COARSE_SHARE
    grid = chosen.grid
    slabs = sum(len(axis.degrees) for axis in grid.axes)
    laying = slabs * slab_seconds(grid.system, (cut for axis in grid.axes for cut in axis.cuts))
    return Prospect(seconds=seconds + PLANNING_SECONDS * problem.model.dimension + laying)


def answers(problem: Problem, options: Options, run: Run) -> Answers:
    goal, steps = Goal.of(options), expected_steps(problem.model)
    with run.timing("build"):
        system = _system(problem.model, options)
        least = single_step(smallest_plan(system))
    yield _answer(problem, least, goal, rough=True)

    with run.timing("build"):
        chosen, width = _first_plan(system, options, run)
        coarser = _coarser_plans(chosen, width, options, run)
    needed = width
    while coarser:  # each is dropped after its turn, with its arrays
        early, coarse = coarser.pop()
        yield early.seconds(steps)
        found = attempt(early, coarse, run)
        yield _answer(problem, found, goal)
        needed = coarse * goal.tolerance / max(found.checked.width, goal.tolerance) / 2
    if needed > 2 * width:  # runs end sooner than the plan allowed for
        with run.timing("build"):
            cheaper = plan(system, needed, steps, options.degree, _coverage(chosen), run.poll)
        if cheaper and cheaper.cost.step < chosen.cost.step:
            chosen, width = cheaper, needed

    last, aim = math.inf, goal.tolerance
    for _ in range(ROUNDS):
        yield chosen.seconds(steps)
        found = attempt(chosen, aim, run)
        yield _answer(problem, found, goal)
        reached, splits = found.checked.width, found.checked.finding.evidence.splits
        # Near 1 the width says little: runs may just last longer than this grid can resolve.
        if 0.9 * last < reached < 0.5 or splits >= chosen.cost.splits or not reached:
            return "the interval has stopped narrowing"
        if reached <= aim:  # and yet the search asks for more, as a threshold lies inside
            aim = reached / 100
        last, width = reached, width * aim / reached / 4
        with run.timing("build"):
            finer = plan(system, width, steps, options.degree, AFFORDABLE_SECONDS, run.poll)
        if finer is None or not _fits(finer, steps) or finer.grid.axes == chosen.grid.axes:
            break
        chosen = finer
    return "no finer grid fits"


def _coarser_plans(
    chosen: Plan, width: float, options: Options, run: Run
) -> list[tuple[Plan, float]]:
    """Ever cheaper plans with their widths, down to one that answers promptly."""
    system, coarser = chosen.grid.system, []
    steps, coverage = expected_steps(system.model), _coverage(chosen)
    for coarse in (1e-7, 1e-5, 1e-3, 1e-2, 0.1, 0.5):
        if coarse > width and chosen.seconds(steps) > PROMPT_SECONDS:
            early = plan(system, coarse, steps, options.degree, coverage, run.poll)
            if early and early.seconds(steps) <= COARSE_SHARE * chosen.seconds(steps):
                coarser.append((chosen := early, coarse))
    return coarser


def _coverage(chosen: Plan) -> float:
    """Any answer may be the last, so a coarse one covers the running set if the fine one does."""
    return 0.0 if len(chosen.grid.uncovered) else math.inf


def _answer(problem: Problem, found: Attempt, goal: Goal, rough: bool = False) -> Answer:
    checked, notes = found.checked, []
    enclosure = checked.finding.evidence.enclosure
    if enclosure.constant is not None:
        if not problem.model.spec.has_target:
            notes.append("Gaussian noise leaves this safe set in the end: try a finite --horizon")
    elif len(enclosure.grid.uncovered) and checked.width <= goal.tolerance:
        notes.append(
            "the certificate covers the states that runs from the initial set visit; "
            "at other states its bounds are true but loose"
        )
    if checked.finding.witness is not None and checked.witness is None:
        notes.append(
            "the state at which the upper bound holds has no short decimal, so none is given"
        )
    return Answer.of(certificate_of(problem, *found), notes=tuple(notes), rough=rough)


def _system(model: Model, options: Options) -> System:
    system = System(model)
    if model.dimension > MAX_STATES:
        raise InputError(f"it takes up to {MAX_STATES} states, and there are {model.dimension}")
    if options.degree is not None and options.degree > MAX_DEGREE:
        raise InputError(f"it takes degrees up to {MAX_DEGREE}")
    if not model.spec.has_target and model.horizon is None and constant_value(model, None) is None:
        raise InputError("it cannot prove safety forever in a set that is unbounded in every state")
    return system


def _first_plan(system: System, options: Options, run: Run) -> tuple[Plan, float]:
    """The grid for the tolerance, or else for the smallest width that fits, and that width."""
    model, width = system.model, min(Goal.of(options).tolerance, COARSEST)
    if constant_value(model, model.horizon) is not None:
        return smallest_plan(system), width
    steps = expected_steps(model)

    @cache
    def planned(width: float) -> Plan | None:
        return plan(system, width, steps, options.degree, AFFORDABLE_SECONDS, run.poll)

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


def _fits(chosen: Plan, steps: int) -> bool:
    return chosen.cost.fits(steps) and chosen.cost.bytes <= memory_budget()
