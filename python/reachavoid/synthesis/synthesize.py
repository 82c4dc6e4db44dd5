"""`synthesize`: settle the options, search ever richer templates, and return the best pair."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from reachavoid.api.result import Result
from reachavoid.api.verify import start
from reachavoid.methods.options import Options
from reachavoid.methods.registry import named
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.loading import ProblemLike, load
from reachavoid.problems.problem import Problem
from reachavoid.simulation.estimate import simulate
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.progress import shows_progress
from reachavoid.support.validation import threshold_of
from reachavoid.synthesis.behaviour import Behaviour
from reachavoid.synthesis.best_so_far import BestSoFar, Pair
from reachavoid.synthesis.optimal.cheap_ceiling import add_ceiling
from reachavoid.synthesis.options import Request
from reachavoid.synthesis.stages import Stage, stages, varies

POOR = 0.1  # a bound below this calls for a richer controller
BRIEF = 0.2  # seconds: past a time limit, only so short a simulation is followed by others
TIMED_RUNS = 2000  # show how long runs take at an infinite horizon


@shows_progress
def synthesize(
    problem: ProblemLike,
    *,
    template: str | None = None,
    controller_degree: int | None = None,
    time_varying_controller: bool = False,
    tune: Mapping[str, tuple[float, float]] | None = None,
    minimize: str | None = None,
    method: str = "auto",
    certificate: str | None = None,
    degree: int | None = None,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    engine: str | None = None,
    solver: str | None = None,
    threshold: float | None = None,
    risk: float | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    jumps: bool | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    progress: Callable[[str], None] | bool | None = None,
) -> Result:
    """Find a controller that stays in its input set, and prove a bound for it.

    The optimum is local, but for a table. The bound is never below that of the problem's own
    controller, if that is admissible. After `time_limit` seconds or Ctrl-C, the best checked pair
    so far is returned.

    Args:
        problem: A `Problem`, the path of a problem file, or the name of a bundled one.
        template: "linear" (u = -K x), "affine" (the default), "polynomial", "clipped" (affine,
            and clipped to the input ranges), "open-loop", or "optimal": a table that is refined
            until its bound is within `tolerance` (0.002) of the certified `Result.ceiling`.
        controller_degree: The degree of a polynomial controller, 2 by default.
        time_varying_controller: Whether each step gets gains of its own.
        tune: A range for each of some parameters. The problem's own controller is kept, and these
            are tuned. The result may then have statistical bounds, as that of `verify` may.
        minimize: "effort" asks for the gentlest controller that still meets `threshold`.

    The other arguments are those of `verify`, and say how each controller is proved.

    Raises:
        InputError: The problem or an option cannot be used, or the template has no admissible
            controller.
        EngineError: The engine is unavailable or has failed.
    """
    run = start(time_limit, progress)
    request = Request(template, controller_degree, time_varying_controller, tune, minimize)
    options = Options(
        method=method,
        certificate=certificate,
        degree=degree,
        steps=steps,
        engine=engine,
        solver=solver,
        threshold=threshold_of(threshold, risk),
        tolerance=tolerance,
        jumps=jumps,
        confidence=confidence,
        seed=seed,
    )
    problem = at_horizon(load(problem, parameters=parameters), horizon, run)
    if not problem.inputs and tune is None:
        raise InputError("the system has no inputs, so there is no controller to find; use verify")
    if request.time_varying and problem.model.horizon is None:
        raise InputError("a time-varying controller needs a finite horizon; give --horizon")
    tuning = _needs_tuning(problem, request)
    if (
        (asked := named(method))
        and not asked.certifies
        and not (tuning and method == "statistical")
    ):
        raise InputError(f"synthesize needs a certified bound, and {method} gives none")
    if tuning:
        from reachavoid.synthesis.tuning.design import design  # SciPy's statistics load slowly

        return _with_behaviour(design(problem, request, options, run), run)
    if confidence is not None or seed is not None:
        raise InputError("--confidence and --seed apply only where the controller is tuned")
    return _with_behaviour(_searched(problem, request, options, run), run)


def _needs_tuning(problem: Problem, request: Request) -> bool:
    """The other searches follow gradients in the whole state, and know nothing of effort."""
    model, lowered = problem.model, problem.lowered
    plain = lowered.loop.view.states == model.states and not (model.prelude or lowered.stages[1:])
    return (
        request.tune is not None
        or bool(request.minimize)
        or not (plain or request.name == "optimal")
    )


def _with_behaviour(result: Result, run: Run) -> Result:
    with suppress(InputError):  # The bounds stand, also if the model ends with its horizon.
        if result.problem.inputs:
            began, behaviour = run.elapsed, Behaviour(result.problem)
            result = replace(result, effort=behaviour.effort)
            late = run.expired and run.elapsed - began > BRIEF
            skipped = "no time was left to test for leaving the target, or for a delay"
            notes = [skipped] if late else behaviour.warnings()
            result = replace(result, notes=(*result.notes, *notes))
    return replace(result, seconds=run.seconds())


def _searched(problem: Problem, request: Request, options: Options, run: Run) -> Result:
    so_far = BestSoFar(problem, options, run)
    searches, before = _stages(so_far, request), None
    try:
        if request.name == "optimal":
            from reachavoid.synthesis.optimal.search import TableSearch  # loads the compiler

            before = TableSearch(so_far, request).run(_given_counts(so_far))
        else:
            before = so_far.verify(problem) if _given_counts(so_far) else None
            for each in searches:
                if not so_far.over:
                    each()
            so_far.finish()
            add_ceiling(so_far)
    except KeyboardInterrupt:
        if so_far.interim is None:
            raise
        run.interrupted = True
    return _result(so_far, request, before)


def at_horizon(problem: Problem, horizon: float | str | None, run: Run) -> Problem:
    """The problem with this horizon, less a time-varying controller that is too short for it."""
    if horizon is None:
        return problem
    bare = problem.with_controller(None).with_horizon(horizon)
    if problem.controller is None or (problem.controller.steps or math.inf) >= bare.horizon:
        return problem.with_horizon(horizon)
    run.note("the problem's controller is not used, as it has fewer steps than the horizon")
    return bare


def _stages(so_far: BestSoFar, request: Request) -> list[Stage]:
    """The searches to run, each of which records the controllers that it proves."""
    model = so_far.problem.model
    if so_far.problem.lowered.loop.view.states != model.states:
        raise InputError(
            f"the {request.name} template needs to see the whole state, so it does not take "
            "sensors, coloured noise or random parameters"
        )
    if model.prelude:
        raise InputError(f"the {request.name} template does not take a random start")
    return [] if request.name == "optimal" else stages(so_far, request)


def _given_counts(so_far: BestSoFar) -> bool:
    """Whether the problem has a controller of its own that is admissible and can be proved."""
    problem, run = so_far.problem, so_far.run
    if problem.controller is None:
        return False
    try:
        admissible = prove_inputs(problem.model)
        so_far.choose(problem)
    except InputError as error:
        run.note(f"the problem's controller serves only as a guess, as {error}")
        return False
    if not admissible:
        run.note("the problem's controller serves only as a guess, as it is not proved admissible")
    return admissible


def _result(so_far: BestSoFar, request: Request, before: Pair | None) -> Result:
    run = so_far.run
    stopped = run.interrupted or so_far.cut_short
    best = so_far.interim if stopped else so_far.best
    if best is None:
        advice = "try --template affine" if request.name == "linear" else "is that set empty?"
        raise InputError(
            f"no {request.name} controller was found that stays in the input set; {advice}"
        )
    assert best.answer.certificate is not None
    answer = replace(
        best.answer, certificate=replace(best.answer.certificate, ceiling=so_far.ceiling)
    )
    table = request.name == "optimal"
    if stopped:
        answer = replace(answer, status="interrupted" if run.interrupted else "time-limit")
        run.note("the search was cut short; this is the best checked controller so far")
    elif not table:
        run.note("the optimum is local: a better controller may exist")
    if before is not None and best.problem.controller == before.problem.controller:
        run.note(f"the problem's own controller is kept: no better {request.name} one was found")
    elif request.time_varying and not varies(best.problem):
        run.note("the controller is fixed: no time-varying one was proved as good")
    if (
        best.bound < POOR
        and not (request.time_varying or table)
        and math.isfinite(best.problem.horizon)
    ):
        run.note("the bound is low: --time-varying-controller may do better")
    for note in (*best.notes, *_durations(best, run)):
        run.note(note)
    result = Result.of(best.problem, answer, so_far.options, run)
    return replace(result, initial_bound=None if before is None else before.bound, synthesized=True)


def _durations(best: Pair, run: Run) -> list[str]:
    """How long runs take, where the horizon leaves that open."""
    if (
        math.isfinite(best.problem.horizon)
        or not best.problem.model.spec.has_target
        or run.interrupted
    ):
        return []
    assert best.answer.certificate is not None
    with suppress(InputError):  # The proof stands, also if a simulated run is undefined.
        start = best.answer.certificate.witness
        if duration := simulate(best.problem, runs=TIMED_RUNS, initial_state=start).duration:
            return duration.remarks()
    return []
