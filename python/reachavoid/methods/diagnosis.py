"""Why a probability is low. This looks at the sets and at a few runs, and proves nothing."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import initial_candidates
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.model.lowered import Model
from reachavoid.simulation.estimate import trajectories
from reachavoid.simulation.runs import FAILED, SUCCEEDED, classify
from reachavoid.support.display import state_text
from reachavoid.support.errors import InputError

_RUNS = 200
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
            return f"{fact}; `reachavoid plot` shows where the runs go. Try {steer}"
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
    try:
        paths = trajectories(problem, _RUNS, initial_state=start).paths
    except InputError:
        return None
    fates: Counter[tuple[str, str | None]] = Counter(
        ("succeed", "bound") if outcome == SUCCEEDED else _ending(model, path)
        for path, outcome in zip(paths.states, paths.outcomes)
    )
    (event, remedy), count = fates.most_common(1)[0]
    if (successes := fates["succeed", "bound"]) >= _RUNS / 10:  # so 0 is far too low
        return _Fate(successes, "succeed", "bound")
    return _Fate(count, event, remedy)


def _ending(model: Model, path: Array) -> tuple[str, str | None]:
    step = int(np.flatnonzero(~np.isnan(path).all(axis=1))[-1])
    state, sets = path[step], model.sets(step)
    if union_mask(sets.avoid, state):
        return "enter the set to avoid", None
    if not union_mask(sets.safe, state):
        return f"leave the safe set{_face(model, step, state)}", None
    if model.horizon is None:
        if not model.spec.has_target:
            return f"are still safe after {step} steps", "bound"
        return f"are safe but not in the target after {step} steps", None
    return f"are safe but not in the target at step {step}", "horizon"


def _face(model: Model, step: int, state: Array) -> str:
    if len(safe := model.sets(step).safe) == 1:
        for name, x, interval in zip(model.states, state, safe[0].intervals):
            if interval.low is not None and x < interval.low:
                return f" as {name} falls below {float(interval.low):g}"
            if interval.high is not None and x > interval.high:
                return f" as {name} rises above {float(interval.high):g}"
    return ""
