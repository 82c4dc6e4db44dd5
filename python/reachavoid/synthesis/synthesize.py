"""`synthesize`: settle the options, search ever richer templates, and return the best pair."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from reachavoid.api.result import Result
from reachavoid.api.verify import start
from reachavoid.methods.options import Options
from reachavoid.methods.registry import named
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.loading import ProblemLike, load
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.chebyshev import basis_size
from reachavoid.proofs.arithmetic.polynomial import ring
from reachavoid.support import limits
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.progress import shows_progress
from reachavoid.synthesis.best_so_far import Ledger, Pair
from reachavoid.synthesis.options import Request
from reachavoid.synthesis.scaling import Frame
from reachavoid.synthesis.search import search
from reachavoid.synthesis.template import MAX_PARAMETERS, Template

POOR = 0.1  # a bound below this calls for a richer controller


@shows_progress
def synthesize(
    problem: ProblemLike,
    *,
    template: str | None = None,
    controller_degree: int | None = None,
    time_varying_controller: bool = False,
    method: str = "auto",
    certificate: str | None = None,
    degree: int | None = None,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    engine: str | None = None,
    solver: str | None = None,
    threshold: float | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    jumps: bool | None = None,
    progress: Callable[[str], None] | bool | None = None,
) -> Result:
    """Find a controller that stays in its input set, and prove a bound for it.

    The optimum is local. The bound is never below that of the problem's own controller, if that is
    admissible. After `time_limit` seconds or Ctrl-C, the best checked pair so far is returned.

    Args:
        problem: A `Problem`, the path of a problem file, or the name of a bundled one.
        template: "linear" (u = -K x), "affine" (the default), "polynomial" or "open-loop".
        controller_degree: The degree of a polynomial controller, 2 by default.
        time_varying_controller: Whether each step gets gains of its own.

    The other arguments are those of `verify`, and say how each controller is proved.

    Raises:
        InputError: The problem or an option cannot be used, or the template has no admissible
            controller.
        EngineError: The engine is unavailable or has failed.
    """
    run = start(time_limit, progress)
    request = Request(template, controller_degree, time_varying_controller)
    options = Options(
        method=method,
        certificate=certificate,
        degree=degree,
        steps=steps,
        engine=engine,
        solver=solver,
        threshold=threshold,
        tolerance=tolerance,
        jumps=jumps,
    )
    if (asked := named(method)) and not asked.certifies:
        raise InputError(f"synthesize needs a certified bound, and {method} gives none")
    problem = at_horizon(load(problem, parameters=parameters), horizon, run)
    if not problem.model.inputs:
        raise InputError("the system has no inputs, so there is no controller to find; use verify")
    ledger = Ledger(problem, options, run)
    linear, enough = _linear_search(ledger, request)
    templates = [] if enough else _templates(problem, request, run)
    before = None
    try:
        before = _verify_given(ledger)
        if linear is not None and not ledger.over:
            linear()
        for index, each in enumerate(templates):
            if not ledger.over:
                search(each, ledger, refining=index > 0)
    except KeyboardInterrupt:
        if ledger.interim is None:
            raise
        run.interrupted = True
    return _result(ledger, request, before)


def at_horizon(problem: Problem, horizon: float | str | None, run: Run) -> Problem:
    """The problem with this horizon, less a time-varying controller that is too short for it."""
    if horizon is None:
        return problem
    bare = problem.with_controller(None).with_horizon(horizon)
    if problem.controller is None or (problem.controller.steps or math.inf) >= bare.horizon:
        return problem.with_horizon(horizon)
    run.note("the problem's controller is not used, as it has fewer steps than the horizon")
    return bare


def _linear_search(ledger: Ledger, request: Request) -> tuple[Callable[[], None] | None, bool]:
    """The search for linear Gaussian systems, if it is of use, and whether no other one is."""
    model, asked = ledger.problem.model, ledger.options.method
    try:
        if request.degree > 1:
            raise InputError("the controller is to be a polynomial")
        from reachavoid.synthesis.linear.search import LinearSearch

        linear = LinearSearch(ledger, request)
    except InputError as error:
        if asked == "linear":
            raise type(error)(f"the linear method does not apply: {error}") from None
        return None, False
    zero = (ring(model.dimension).constant(0),) * len(model.inputs)
    method = ledger.choose(ledger.controlled((zero,))).method
    # With piecewise and SOS proofs, the general search raises the very bound that is proved.
    if method in ("piecewise", "sos", "supermartingale"):
        return None, False
    return linear.run, method == "linear" or model.polynomial_obstacle is not None


def _templates(problem: Problem, request: Request, run: Run) -> list[Template]:
    """Each holds the one before, and the last is the one asked for."""
    model = problem.model
    if obstacle := problem.with_controller(None).model.polynomial_obstacle:
        raise InputError(f"this template needs a polynomial problem: {obstacle}")
    if any(model.input_values):
        raise InputError("this template cannot keep to a finite set of inputs")
    if request.time_varying and model.horizon is None:
        raise InputError("a time-varying controller needs a finite horizon; give --horizon")
    count = basis_size(model.dimension, request.degree) * len(model.inputs)
    limits.require_at_most(count, MAX_PARAMETERS, "coefficients in the controller")
    templates = [Template(Frame(model), min(request.degree, 1), request.name == "linear")]
    if request.degree > 1:
        templates.append(replace(templates[-1], degree=request.degree))
    if request.time_varying:
        templates.append(varying := replace(templates[-1], steps=model.horizon))
        if varying.blocks < problem.horizon:
            run.note(f"the gains change {varying.blocks - 1} times, as the horizon is long")
    free = [model.states[axis] for axis in sorted(templates[0].frame.free)]
    if free and request.degree and model.running and not templates[0].used.all():
        run.note(
            f"bounded inputs do not depend on {', '.join(free)}, which the safe set leaves free"
        )
    return templates


def _verify_given(ledger: Ledger) -> Pair | None:
    """The problem's own controller with its proof, if it has one that is admissible."""
    problem, run = ledger.problem, ledger.run
    if problem.controller is None:
        return None
    try:
        admissible = prove_inputs(problem.model)
    except InputError as error:
        run.note(f"the problem's controller serves only as a guess, as {error}")
        return None
    if not admissible:
        run.note("the problem's controller serves only as a guess, as it is not proved admissible")
        return None
    return ledger.verify(problem, share=0.2)


def _result(ledger: Ledger, request: Request, before: Pair | None) -> Result:
    run = ledger.run
    stopped = run.interrupted or ledger.cut_short
    best = ledger.interim if stopped else ledger.best
    if best is None:
        advice = "try --template affine" if request.name == "linear" else "is that set empty?"
        raise InputError(
            f"no {request.name} controller was found that stays in the input set; {advice}"
        )
    answer = best.answer
    if stopped:
        answer = replace(answer, status="interrupted" if run.interrupted else "time-limit")
        run.note("the search was cut short; this is the best checked controller so far")
    else:
        run.note("the optimum is local: a better controller may exist")
    if best is before:
        run.note(f"the problem's own controller is kept: no better {request.name} one was found")
    elif request.time_varying and len(best.problem.model.policies) < best.problem.horizon:
        run.note("the controller is fixed: no time-varying one was proved as good")
    if best.bound < POOR and not request.time_varying and math.isfinite(best.problem.horizon):
        run.note("the bound is low: --time-varying-controller may do better")
    for note in best.notes:
        run.note(note)
    result = Result.of(best.problem, answer, ledger.options, run)
    return replace(result, initial_bound=None if before is None else before.bound, synthesized=True)
