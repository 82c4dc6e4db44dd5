"""What Julia is told: the system, the noise's moments and the sets, and never the conditions."""

from typing import Any

from reachavoid.methods.sos.published.conditions import PublishedLayout
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Polynomial, fraction, terms
from reachavoid.proofs.model.moments import cut_moments
from reachavoid.proofs.sos import conditions as sound
from reachavoid.proofs.sos.layout import Layout
from reachavoid.proofs.sos.patches import Patch

FORMAT = "reachavoid-julia-request"
FORMAT_VERSION = 1
# High moments of a wide cut are tiny, and must still be right to a float's precision.
MOMENT_BITS = 512


def encode(layout: Layout, degree: int) -> dict[str, Any]:
    model = layout.model
    loops = [model.closed_loop(step) for step in range(len(model.policies))]
    settings: dict[str, Any]
    if isinstance(layout, PublishedLayout):
        method, settings = "as-published", {"nonnegative": layout.nonnegative}
    else:
        method = "sound"
        settings = {"floor": sound.FLOOR, "drift": layout.drift, "drift_reward": sound.DRIFT_REWARD}
    moments = []
    for axis, (law, ends) in enumerate(zip(model.laws, layout.cut.intervals), model.dimension):
        power = max(0, *(int(f.degrees()[axis]) for loop in loops for f in loop))
        values, _ = cut_moments(law, *ends, power * degree + 1, MOMENT_BITS)
        moments.append([float(fraction(value)) for value in values])
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "method": method,
        "settings": settings,
        "form": layout.form,
        "spec": "safety" if model.safety else "reach-avoid",
        "steps": layout.steps,
        "degree": degree,
        "states": list(model.states),
        "closed_loops": [[_polynomial(f) for f in loop] for loop in loops],
        "noise": {**_box(layout.cut), "moments": moments},
        "stages": [
            {
                "envelope": _box(stage.envelope),
                "target": _patches(stage.target),
                "failure": _patches(stage.failure),
                "running": _patches(stage.running),
            }
            for stage in layout.stages
        ],
        "start": _patches(layout.start),
        "start_failure": _patches(layout.start_failure),
    }


def _polynomial(polynomial: Polynomial) -> list[list[Any]]:
    return [[list(exponent), float(coefficient)] for exponent, coefficient in terms(polynomial)]


def _box(box: Box) -> dict[str, list[float]]:
    return {"centre": list(map(float, box.centre)), "radius": list(map(float, box.radius))}


def _patches(patches: tuple[Patch, ...]) -> list[dict[str, Any]]:
    return [{**_box(p.box), "constraints": list(map(_polynomial, p.constraints))} for p in patches]
