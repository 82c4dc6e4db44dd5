"""The `as-published` method: solve the paper's programs, and report an objective, never a bound."""

from collections.abc import Sequence
from fractions import Fraction

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.sos.capacity import require_room
from reachavoid.methods.sos.engines.selection import select_engine
from reachavoid.methods.sos.noise_cut import cut_noise
from reachavoid.methods.sos.published.candidate import candidate_of
from reachavoid.methods.sos.published.conditions import PublishedLayout, published_program
from reachavoid.methods.sos.solving import solve
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.geometry.cells import Cell, difference, disjoint, intersection
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.layout import TIME_VARYING, Stage
from reachavoid.proofs.sos.patches import Patch, cover
from reachavoid.proofs.sos.sizes import require_steps
from reachavoid.proofs.sos.tube import initial_box
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

# The paper does not cut the noise. A cut at 12 standard deviations changes no float.
NEGLIGIBLE = 1e-33
# The paper's one-dimensional examples have an unsafe strip of 0.3 beside a safe set of 2.
FRAME_SHARE = Fraction(15, 100)
DEFAULT_STEPS = 10  # the paper's k
NOT_A_BOUND = (
    "the objective is not a bound: in the printed programs R grows freely past the unsafe set,"
    " so runs that fail there earn credit; `audit` tells what its polynomials prove"
)


def prove(problem: Problem, options: Options, run: Run) -> Answer:
    model, engine = problem.model, select_engine(options)
    with run.timing("build"):
        layout, degree = plan_published(model, options, run), modest_degree(model, options, run)
        program = published_program(layout, degree)
    require_room(program, engine)
    proposal = solve(program, engine, run)
    run.note(NOT_A_BOUND)
    if proposal.status == "unbounded":
        run.note("the program is unbounded: its objective can be made as large as one likes")
    return Answer(
        "as-published",
        proposal.status,
        None,
        layout.form,
        degree,
        proposal.objective,
        engine.name,
        engine.solver,
        final=True,
        candidate=candidate_of(problem, program, proposal) if proposal.polynomials else None,
    )


def modest_degree(model: Model, options: Options, run: Run) -> int:
    """The user's degree, or else one that every solver answers in seconds."""
    if options.degree is not None:
        return options.degree
    degree = 6 if model.dimension <= 2 else 4 if model.dimension == 3 else 2
    run.note(f"using degree {degree}; see --degree")
    return degree


def plan_published(model: Model, options: Options, run: Run) -> PublishedLayout:
    if model.spec.final_value:
        raise InputError("the paper has no program for the safety spec; use --method sos")
    form, nonnegative = options.certificate or TIME_VARYING, options.nonnegative or "everywhere"
    if (options.degree or 0) % 2 and nonnegative == "everywhere":
        raise InputError(
            f"a sum of squares has an even degree, not {options.degree}; change it, or use"
            " --nonnegative sets"
        )
    span = model.horizon
    if span is None and form == TIME_VARYING:
        span = 1 + (DEFAULT_STEPS if options.steps is None else options.steps)
        if options.steps is None:
            run.note(f"using k = {DEFAULT_STEPS} for the infinite horizon; see --steps")
    require_steps(form, span)
    parts = (
        _covered("target", model.reached),
        _covered("unsafe set", _unsafe(model, options.frame, run)),
        _covered("safe set", model.running),
    )
    envelope = Box.hull([initial_box(model), *(patch.box for part in parts for patch in part)])
    count = 1 + (span or 0) if form == TIME_VARYING else 1
    cut, sets = cut_noise(model.laws, NEGLIGIBLE), Stage(envelope, *parts)
    return PublishedLayout(model, form, model.horizon, cut, (envelope,), sets, count, nonnegative)


def _unsafe(model: Model, frame: float | None, run: Run) -> list[Cell]:
    if frame is None and model.sets(0).avoid:
        run.note("the unsafe set is `avoid`; see --frame")
        return difference(disjoint(model.sets(0).avoid), model.sets(0).target)
    boxes = [patch.box for patch in _covered("safe set", model.sets(0).safe)]
    if frame is None:
        widths = [2 * FRAME_SHARE * radius for radius in Box.hull(boxes).radius]
    else:
        widths = [Fraction(repr(frame))] * model.dimension
    stated = ", ".join(f"{float(w):.4g} in {name}" for name, w in zip(model.states, widths))
    run.note(f"the unsafe set is a frame around the safe set, of width {stated}; see --frame")
    grown = [
        Cell.of(Box.of((low - w, high + w) for (low, high), w in zip(box.intervals, widths)))
        for box in boxes
    ]
    return intersection(model.failed, disjoint(grown))


def _covered(name: str, cells: Sequence[Cell]) -> tuple[Patch, ...]:
    if any(cell.box is None for cell in cells):
        hint = ", or use --frame" if name == "unsafe set" else ""
        raise InputError(
            f"the paper's programs need a bounded {name}; give it a range in every state{hint}"
        )
    return tuple(patch for cell in cells if (patch := cover(cell)) is not None)
