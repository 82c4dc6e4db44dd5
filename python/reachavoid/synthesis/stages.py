"""The searches that a request calls for, in their order."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from reachavoid.methods.linear import Linear
from reachavoid.methods.piecewise import Piecewise
from reachavoid.methods.sos import Sos
from reachavoid.problems.controller import Controller
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.chebyshev import basis_size
from reachavoid.proofs.arithmetic.polynomial import ring
from reachavoid.support import limits
from reachavoid.support.errors import InputError
from reachavoid.synthesis.best_so_far import BestSoFar
from reachavoid.synthesis.options import Request
from reachavoid.synthesis.scaling import Frame
from reachavoid.synthesis.search import search
from reachavoid.synthesis.template import MAX_PARAMETERS, Template

Stage: TypeAlias = Callable[[], None]

LOOSE = 0.05  # with a wider interval for the clipped controller, one with no clip is tried too


def stages(so_far: BestSoFar, request: Request) -> list[Stage]:
    """Raises InputError, before any search, if no controller of that kind could be proved."""
    model = so_far.problem.model
    if any(model.input_values):
        raise InputError(
            f"the {request.name} template cannot keep to a finite set of inputs; "
            "try --template optimal"
        )
    if model.input_set.polynomial_part != model.input_set:
        raise InputError("synthesis needs an input set of ranges and polynomial inequalities")
    found = _clipped(so_far, request) if request.name == "clipped" else _plain(so_far, request)
    return [*found, partial(_repeat, so_far)] if request.time_varying else found


def varies(problem: Problem) -> bool:
    return problem.horizon == 1 or bool(problem.controller and problem.controller.time_varying)


def _plain(so_far: BestSoFar, request: Request) -> list[Stage]:
    """Linear Gaussian systems have a search that needs no simulation, and takes many states."""
    model = so_far.problem.model
    zero = (ring(model.dimension).constant(0),) * len(model.inputs)
    method, own = so_far.method_for(so_far.controlled((zero,))), []
    if isinstance(method, Linear) and request.degree > 1 and so_far.options.method == method.name:
        raise InputError(f"the {method.name} method does not apply: the controller is not affine")
    # With piecewise and SOS proofs, the general search raises the very bound that is proved.
    if request.degree <= 1 and not isinstance(method, Piecewise | Sos):
        from reachavoid.synthesis.linear.search import LinearSearch

        with suppress(InputError):
            own.append(LinearSearch(so_far, request).run)
    if own and isinstance(method, Linear):
        return [*own]
    return [*own, *_searches(so_far, _templates(so_far, request))]


def _clipped(so_far: BestSoFar, request: Request) -> list[Stage]:
    problem = so_far.problem
    if problem.model.input_set.inequalities:
        raise InputError(
            "a clip keeps each input in its range, but not within the `where` of the inputs; "
            "give ranges alone, or try --template affine"
        )
    templates = _templates(so_far, request, clipped=True)
    state = ring(problem.model.dimension).gen(0)
    so_far.choose(
        problem.with_controller(templates[0].controller(((state,) * len(problem.inputs),)))
    )

    def unclipped() -> None:
        """An affine law that never saturates is in the template, and more methods can prove it."""
        if so_far.best is None or so_far.best.answer.width > LOOSE:
            for stage in _plain(so_far, Request(None, None, request.time_varying)):
                if not so_far.over:
                    stage()

    searches = _searches(so_far, templates)
    return searches if problem.model.polynomial_obstacle else [*searches, unclipped]


def _searches(so_far: BestSoFar, templates: list[Template]) -> list[Stage]:
    return [partial(search, each, so_far, index > 0) for index, each in enumerate(templates)]


def _templates(so_far: BestSoFar, request: Request, clipped: bool = False) -> list[Template]:
    """Each holds the one before, and the last is the one asked for."""
    model, run = so_far.problem.model, so_far.run
    count = basis_size(model.dimension, request.degree) * len(model.inputs)
    limits.require_at_most(count, MAX_PARAMETERS, "coefficients in the controller")
    frame = Frame(model)
    templates = [Template(frame, min(request.degree, 1), request.name == "linear", None, clipped)]
    if request.degree > 1:
        templates.append(replace(templates[-1], degree=request.degree))
    if request.time_varying:
        templates.append(varying := replace(templates[-1], steps=model.horizon))
        if varying.blocks < so_far.problem.horizon:
            run.note(f"the gains change {varying.blocks - 1} times, as the horizon is long")
    free = [model.states[axis] for axis in sorted(frame.free)]
    if free and request.degree and frame.running and not (clipped or templates[0].used.all()):
        run.note(
            f"bounded inputs do not depend on {', '.join(free)}, which the safe set leaves free"
        )
    return templates


def _repeat(so_far: BestSoFar) -> None:
    """If a fixed controller is still the best, write it out for each step."""
    if (
        so_far.best is None
        or varies(problem := so_far.best.problem)
        or problem.model.policy.obstacle
    ):
        return
    assert problem.controller is not None
    lists = {u: [text] * int(problem.horizon) for u, text in problem.controller.expressions.items()}
    with so_far.tolerating():
        so_far.verify(problem.with_controller(Controller(lists)))
