"""Why a probability is low. This looks at the sets and at a few runs, and proves nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import initial_candidates, random_states
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.simulation.endings import endings
from reachavoid.simulation.estimate import given_state
from reachavoid.simulation.runs import (
    FAILED,
    SUCCEEDED,
    UNDECIDED,
    Draws,
    Patience,
    Simulator,
    classify,
)
from reachavoid.simulation.worst_case import Case, Search
from reachavoid.support.display import state_text
from reachavoid.support.errors import InputError

_RUNS, _SEARCH_RUNS = 200, 10_000
_ENDLESS_STEPS = 200
_LONGEST_HORIZON = 2000  # beyond it, the runs would delay the result


@dataclass(frozen=True)
class _Fate:
    """What becomes of most simulated runs."""

    count: int
    event: str  # to follow the word "runs"
    remedy: str | None  # "bound", "horizon", or None where the runs must be steered otherwise


def why_so_low(
    problem: Problem, witness: Sequence[float] | None, proved_low: bool, tighter: str
) -> str:
    """The cause and what to try. `tighter` is what would help if only the bound were loose."""
    if fault := failed_start(problem):
        return fault
    steer = "other sets"
    if problem.inputs:
        steer = "another controller (`synthesize`, with a richer --template or wider inputs)"
    fact, fate = "a lower bound of 0 proves nothing", _usual_fate(problem, witness)
    if proved_low:
        fact = "the probability itself is close to 0"
        if fate is None or fate.remedy == "bound":
            return f"{fact}; `reachavoid explain` says what ends the runs. Try {steer}"
    if fate is None:
        return (
            f"{fact}. Try `reachavoid simulate`: if its estimate is high, try {tighter}; "
            f"if it is low, try {steer}"
        )
    later = "another --horizon" if problem.model.spec.last_step_differs else "a longer --horizon"
    remedy = {"bound": tighter, "horizon": f"{later}, or {steer}", None: steer}[fate.remedy]
    return f"{fact}: {fate.count} of {_RUNS} simulated runs {fate.event}. Try {remedy}"


def failed_start(problem: Problem) -> str | None:
    """Says so if some initial state has failed before its first step."""
    model = problem.model
    try:
        states = initial_candidates(model, np.random.default_rng(0))
    except InputError:
        return None
    failed = classify(model, 0, states) == FAILED
    if not failed.any():
        return None
    shortest = min(np.flatnonzero(failed), key=lambda row: len(str(states[row].tolist())))
    fault, cure = "sticks out of the safe set", "widen the safe set"
    if union_mask(model.sets(0).safe, states[shortest]):
        fault, cure = "overlaps the set to avoid", "move the set to avoid"
    start = state_text(model.states, states[shortest], exact=True)
    return (
        f"the initial set {fault}: a run from {start} has failed at step 0, "
        f"whatever the controller. Shrink the initial set, or {cure}"
    )


def _usual_fate(problem: Problem, start: Sequence[float] | None) -> _Fate | None:
    """From this state, or else from all over the initial set. None if it cannot be told quickly."""
    model = problem.model
    if (model.horizon or 0) > _LONGEST_HORIZON:
        return None
    rng = np.random.default_rng(0)
    try:
        states = random_states(model, _RUNS, rng) if start is None else given_state(problem, start)
        simulator, steps = Simulator(model), model.horizon or _ENDLESS_STEPS
        case = Case(model, states[0])
        if model.disturbances:
            case = Search(simulator, _SEARCH_RUNS, steps, rng).worst(states[:1])
        rows = np.hstack([states, np.tile(case.values, (len(states), 1))])
        runs = simulator.run(rows, Draws.fresh(rng, _RUNS), Patience(steps, steps), case.rule)
    except InputError:
        return None
    lasting = (runs.outcomes == UNDECIDED) & (not model.spec.has_target)
    if (successes := np.sum((runs.outcomes == SUCCEEDED) | lasting)) >= _RUNS / 10:
        event = f"are still safe after {steps} steps" if lasting.any() else "succeed"
        return _Fate(int(successes), event, "bound")  # so 0 is far too low
    usual = endings(problem, runs)[0]
    remedy = "horizon" if usual.late and model.horizon else None
    return _Fate(len(usual.runs), f"share one fate: each {usual.cause}", remedy)
