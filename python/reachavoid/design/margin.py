"""`margin`: how far one parameter can move, by bisection on the verdicts of `verify`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from math import floor, log10
from typing import Any

from reachavoid.api.result import Result
from reachavoid.api.verify import start
from reachavoid.design.margin_result import Margin, Trial
from reachavoid.methods.options import Options
from reachavoid.methods.search.loop import solve
from reachavoid.problems.loading import ProblemLike, as_problem
from reachavoid.problems.problem import Problem
from reachavoid.problems.scope import parameter_range
from reachavoid.problems.text.spelling import located, named
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.progress import shows_progress
from reachavoid.support.validation import positive, threshold_of

DEFAULT_PRECISION = 0.005
_NEAR_ZERO = 0.01  # of the range: the precision is relative to no smaller value
_MOST_TRIALS, _WORK_EACH = 40, 10.0
_TIME_SHARE = 0.25  # of the time left, for one value


@shows_progress
def margin(
    problem: ProblemLike,
    *,
    vary: Mapping[str, tuple[float, float]],
    threshold: float | None = None,
    risk: float | None = None,
    precision: float | None = None,
    method: str = "auto",
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | bool | None = None,
) -> Margin:
    """Find how far a parameter can move before the probability falls below the threshold.

    Each value is verified by itself, so nothing is claimed about the values between.

    Args:
        problem: A `Problem`, a path, a bundled name, or a result or certificate.
        vary: One parameter with its range, such as {"gust": (0.1, 0.5)}.
        precision: How near `holds_at` and `fails_at` should be, as a share of their size. It is
            0.005 by default.
        time_limit: Seconds for all values together.

    The other arguments are those of `verify`.
    """
    run, asked = start(time_limit, progress), threshold_of(threshold, risk)
    if asked is None:
        raise InputError("margin needs the --threshold or --risk that must be met")
    options = Options(
        method, threshold=asked, tolerance=tolerance, confidence=confidence, seed=seed
    )
    precision = DEFAULT_PRECISION if precision is None else positive("precision", precision)
    problem = as_problem(problem, horizon, parameters)
    problem.require_controller()
    with located("vary"):
        if len(given := named(vary, "one parameter with its range (low, high)")) != 1:
            raise InputError("name one parameter; `bench` sweeps several")
        ((name, ends),) = given.items()
        low, high = map(float, parameter_range(problem.system.constants, name, ends))
    nominal, trials = float(problem.system.parameters[name]), dict[float, Trial]()
    waiting = [*[nominal] * (low < nominal < high), low, high]
    between = [_short(low + share * (high - low), high - low) for share in (0.5, 0.25, 0.75)]
    try:
        while len(trials) < _MOST_TRIALS and not (run.expired and trials):
            holds = any(own.holds for own in trials.values())
            waiting = [
                x for x in (*waiting, *between * (not (holds or waiting))) if x not in trials
            ]
            value = waiting[0] if waiting else _next(trials, precision, _NEAR_ZERO * (high - low))
            if value is None:
                break
            trials[value] = _tried(problem, name, value, options, run)
    except KeyboardInterrupt:
        if not trials:
            raise
        run.interrupted = True
    if all(own.result is None for own in trials.values()):
        raise InputError(next(iter(trials.values())).fault)
    status = "interrupted" if run.interrupted else "time-limit" if run.expired else "optimal"
    ordered = tuple(trials[value] for value in sorted(trials))
    assert options.threshold is not None
    sampled = method == "statistical"
    found = Margin(problem, name, nominal, options.threshold, ordered, sampled, status, run.elapsed)
    blurred = found.holds_at is not None and any(own.verdict == "unknown" for own in ordered)
    if status == "optimal" and blurred and found.gap > 2 * precision:
        found = replace(found, status="inaccurate")
    return found


def _tried(problem: Problem, name: str, value: float, options: Options, run: Run) -> Trial:
    limit = None if run.time_limit is None else run.elapsed + _TIME_SHARE * run.remaining + 0.5
    inner = replace(run, notes=[], time_limit=limit and min(limit, run.time_limit or limit))
    inner.progress = lambda line: run.report(f"{name} = {value:g}: {line}")
    try:
        changed = problem.with_parameters({name: Decimal(repr(value))})
        answer = solve(changed, options, inner, work=None if limit else _WORK_EACH)
    except InputError as error:
        return Trial(value, None, str(error))
    run.interrupted |= inner.interrupted
    return Trial(value, Result.of(changed, answer, options, inner))


def _next(trials: Mapping[float, Trial], precision: float, least: float) -> float | None:
    """The middle of the widest gap between two verdicts that differ, unless all are narrow."""
    ordered, gaps = [trials[value] for value in sorted(trials)], []
    if not any(own.holds for own in ordered):
        return None
    for a, b in pairwise(ordered):
        size, width = max(min(abs(a.value), abs(b.value)), least), b.value - a.value
        # Undecided values lie between two gaps, which share the precision.
        aim = precision * size / (1 if (a.holds or a.fails) and (b.holds or b.fails) else 2)
        if (a.holds, a.fails) != (b.holds, b.fails) and width > aim:
            gaps.append((width / size, _short((a.value + b.value) / 2, width)))
    return max((gap for gap in gaps if gap[1] not in trials), default=(0, None))[1]


def _short(value: float, width: float) -> float:
    """With no more digits than it takes to stay near the middle of a gap this wide."""
    return round(value, -floor(log10(width / 5)))
