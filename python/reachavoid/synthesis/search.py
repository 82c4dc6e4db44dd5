"""The search over one template: simulations find a controller for any model and any method.

Two methods have an exact gradient of their own bound on polynomial models, and climb on from there.
"""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from reachavoid.methods.piecewise import Piecewise
from reachavoid.methods.sos import Sos
from reachavoid.methods.sos.certificate import SosCertificate
from reachavoid.problems.controller import Policies
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array, rational, ring
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.model.constants import is_timed
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.synthesis.adjoint import Chain, search_grid
from reachavoid.synthesis.admissible import PRECISION, Admissible
from reachavoid.synthesis.ascent import Point, ascend
from reachavoid.synthesis.best_so_far import BestSoFar
from reachavoid.synthesis.starts import Simulations, distinct, guesses, initial_states
from reachavoid.synthesis.template import Template

# SOS solves for the first template and for each richer one: under 30 in all.
FIRST_SOLVES, LATER_SOLVES = 14, 6
CHECKED_RIVALS = 2
DECENT = 0.5  # below this bound, a richer template is searched afresh


def search(template: Template, so_far: BestSoFar, refining: bool) -> None:
    """Record controllers of the template. `refining` is for one that holds the one before."""
    admissible, best = Admissible(template), so_far.best
    simulations = Simulations(admissible)
    known = [] if best is None else [template.nearest(best.problem.model)]
    with so_far.part(0.4) as run, run.timing("solve"):
        if template.clipped and not refining:
            known += _never_saturating(template, run)
        decent = refining and best is not None and best.bound > DECENT
        thetas = simulations.promising(known if decent else known + _seeds(template, so_far), run)
    first = _realised(admissible, thetas, so_far)
    if first is None or so_far.over:
        return
    thetas = distinct(thetas + [t for t in map(admissible.project, known) if t is not None])
    with so_far.tolerating():
        if thetas and template.size:
            _refine(simulations, thetas, first, so_far, LATER_SOLVES if refining else FIRST_SOLVES)
        else:
            so_far.verify(first)


def _refine(
    simulations: Simulations, thetas: list[Array], first: Problem, so_far: BestSoFar, solves: int
) -> None:
    admissible, model = simulations.admissible, first.model
    steady = not any(map(is_timed, model.motion))
    exact = steady and not (admissible.template.clipped or model.polynomial_obstacle)
    method = so_far.method_for(first)
    if exact and isinstance(method, Piecewise):
        so_far.verify(first)
        _improve_piecewise(admissible, thetas, so_far)
        return
    if not (exact and isinstance(method, Sos) and so_far.options.degree):
        with so_far.part(0.5) as run, run.timing("solve"):
            thetas = distinct(simulations.polished(thetas, run))
        first = _realised(admissible, thetas, so_far) or first
        if not isinstance(so_far.verify(first).answer.certificate, SosCertificate):
            return
    if exact:
        # The solvers take longer to import than some piecewise searches take to run.
        from reachavoid.synthesis.dual_ascent import improve

        improve(admissible, thetas, so_far, first, solves)


def _realised(admissible: Admissible, thetas: list[Array], so_far: BestSoFar) -> Problem | None:
    """The problem under the first of these that is proved admissible, or else a constant input."""
    template = admissible.template
    policies = next(filter(None, map(admissible.realise, thetas)), None) or _constant(template)
    return (
        None if policies is None else so_far.problem.with_controller(template.controller(policies))
    )


def _never_saturating(template: Template, run: Run) -> list[Array]:
    """The best law that needs no clip. A climb that ends in saturation finds no way back."""
    plain = replace(template, clipped=False)
    thetas = Simulations(Admissible(plain)).promising(guesses(plain), run)
    return [template.flat(plain.gains(theta)) for theta in thetas[:1]]


def _seeds(template: Template, so_far: BestSoFar) -> list[Array]:
    """Guesses, with the problem's own controller even if it is not admissible."""
    models = [so_far.problem.model] if so_far.problem.controller else []
    if constant := _constant(template):
        models.append(so_far.controlled(constant).model)
    return [*map(template.nearest, models), *guesses(template)]


def _constant(template: Template) -> Policies | None:
    """An admissible controller of the template that ignores the state."""
    model = template.frame.model
    point, zero = None, (Fraction(0),) * len(model.inputs)
    if template.linear:
        point = zero if model.input_set.holds(zero) else None
    else:
        with suppress(Undecided):
            point = find_point(model.input_set, Effort(1_000_000))
    if point is None:
        return None
    policy = tuple(ring(model.dimension).constant(rational(u)) for u in point)
    return (policy,) * (template.steps or 1)


def _improve_piecewise(admissible: Admissible, thetas: list[Array], so_far: BestSoFar) -> None:
    with so_far.part(0.6) as run, run.timing("solve"):
        points = [point for theta in thetas if (point := _climbed(admissible, theta, run))]
    if points:
        thetas = [max(points, key=lambda point: point.value).theta]
    for policies in filter(None, map(admissible.realise, thetas[:CHECKED_RIVALS])):
        if not so_far.over:
            so_far.verify(so_far.controlled(policies))


def _climbed(admissible: Admissible, theta: Array, run: Run) -> Point | None:
    """Adjoint ascent, on a grid that is laid again for the controller that it finds."""
    template, point, axes = admissible.template, None, None
    starts = initial_states(template.frame)
    for _ in range(3 if len(starts) and template.size else 0):
        grid = None
        with suppress(InputError):  # under this controller the method does not apply
            policies = template.policies(theta, PRECISION)
            grid = search_grid(template.frame.model.with_policies(policies))
        if run.expired or grid is None or grid.axes == axes:
            break
        run.report(f"adjoint ascent on {len(grid.points):,} nodes")
        chain, axes = Chain(template, grid, starts), grid.axes
        start = chain(theta)
        point = ascend(chain, start, admissible, run, evaluations=100, tolerance=3e-4, radius=0.05)
        projected = admissible.project(point.theta)
        if projected is None or point.value - start.value < 0.01:
            break
        theta = projected
    return point
