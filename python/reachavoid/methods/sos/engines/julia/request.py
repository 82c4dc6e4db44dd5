"""Julia is told the system, the noise's moments and tails and the sets, never the conditions."""

from decimal import Context
from fractions import Fraction
from typing import Any

from reachavoid.methods.sos.published.conditions import PublishedLayout
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Polynomial, fraction, terms
from reachavoid.proofs.model.moments import cut_moments
from reachavoid.proofs.sos import conditions as sound
from reachavoid.proofs.sos.jumps import MAX_HEIGHT
from reachavoid.proofs.sos.patches import Patch
from reachavoid.proofs.sos.program import Program

FORMAT = "reachavoid-julia-request"
# High moments of a wide cut are tiny, and must still be right to this many digits.
MOMENT_BITS, MOMENT_DIGITS = 512, 75


def format_version(program: Program) -> int:
    """A module that knows nothing of jumps must refuse them, and not solve another program."""
    return 2 if program.jumps else 1


def encode(program: Program) -> dict[str, Any]:
    layout, degree, model = program.layout, program.degree, program.layout.model
    loops = [model.closed_loop(step) for step in range(len(model.policies))]
    settings: dict[str, Any]
    if isinstance(layout, PublishedLayout):
        method, settings = "as-published", {"nonnegative": layout.nonnegative}
    else:
        method = "sound"
        settings = {"floor": sound.FLOOR, "drift": layout.drift, "drift_reward": sound.DRIFT_REWARD}
        settings |= {"height": MAX_HEIGHT} if program.jumps else {}
    moments = []
    for axis, (law, ends) in enumerate(zip(model.laws, layout.cut.intervals), model.dimension):
        power = max(0, *(int(f.degrees()[axis]) for loop in loops for f in loop))
        values, _ = cut_moments(law, *ends, power * degree + 1, MOMENT_BITS)
        moments.append([fraction(value) for value in values])
    return {
        "format": FORMAT,
        "version": format_version(program),
        "method": method,
        "settings": settings,
        "form": layout.form,
        "spec": "safety" if model.spec.final_value else "reach-avoid",
        "steps": layout.steps,
        "degree": degree,
        "states": list(model.states),
        "closed_loops": [[_polynomial(f) for f in loop] for loop in loops],
        "noise": {**_box(layout.cut), **_moments(moments)},
        "stages": [
            {
                "envelope": _box(stage.envelope),
                "target": _patches(stage.target),
                "failure": _patches(stage.failure),
                "running": _patches(stage.running),
                **({"faces": faces} if faces else {}),
            }
            for stage, faces in zip(layout.stages, _faces(program))
        ],
        "start": _patches(layout.start),
        "start_failure": _patches(layout.start_failure),
    }


def _moments(rows: list[list[Fraction]]) -> dict[str, Any]:
    """Monomials cancel at a high degree, so Julia then computes with more digits than a float's."""
    digits = Context(prec=MOMENT_DIGITS)
    return {
        "moments": [list(map(float, row)) for row in rows],
        "precise_moments": [
            [str(digits.divide(m.numerator, m.denominator)) for m in row] for row in rows
        ],
    }


def _faces(program: Program) -> list[list[dict[str, Any]]]:
    """By stage, the faces that may have a jump, with bounds on the probability of crossing each.

    The checker accepts multipliers for its own pieces of those bounds only, so they are given.
    """
    crossings: dict[int, dict[str, Any]] = {}
    for condition in program.conditions:
        for term in condition.terms:
            if term.argument is not None:
                step = next(other.step for other in condition.terms if other.step is not None)
                loop = program.layout.model.policy_index(step)
                levels = _box(program.unknowns[term.unknown].envelope)
                crossings[term.unknown] = {"loop": loop, **levels, "pieces": []}
    of_height: dict[int, dict[int, dict[str, Any]]] = {jump.height: {} for jump in program.jumps}
    for condition in program.conditions:
        for term in condition.terms:
            if term.factor is not None:
                box, tail = condition.patch.box, condition.subject
                local = _polynomial(box.pull_back(term.factor))
                bound = [[exponent[: len(box.axes)], value] for exponent, value in local]
                of_height[term.unknown][tail] = crossings[tail]
                crossings[tail]["pieces"].append(
                    {"index": condition.index, **_box(box), "bound": bound}
                )
    faces: list[list[dict[str, Any]]] = [[] for _ in program.layout.stages]
    for jump in program.jumps:
        own = list(of_height[jump.height].values())
        faces[jump.stage].append({"polynomial": _polynomial(jump.face), "crossings": own})
    return faces


def _polynomial(polynomial: Polynomial) -> list[list[Any]]:
    return [[list(exponent), float(coefficient)] for exponent, coefficient in terms(polynomial)]


def _box(box: Box) -> dict[str, list[float]]:
    return {"centre": list(map(float, box.centre)), "radius": list(map(float, box.radius))}


def _patches(patches: tuple[Patch, ...]) -> list[dict[str, Any]]:
    return [{**_box(p.box), "constraints": list(map(_polynomial, p.constraints))} for p in patches]
