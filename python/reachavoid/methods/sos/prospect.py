"""Whether SOS programs apply to a model, and their cost, before any is planned."""

from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Prospect
from reachavoid.proofs.arithmetic.chebyshev import basis_size
from reachavoid.proofs.model.lowered import Model

USUAL_DEGREE = 8
USUAL_STEPS = 30
USUAL_GAP = 0.05  # to the truth
SECONDS_PER_STAGE = 0.3
SECONDS_PER_OPERATION = 2e-8  # over all iterations of a solve, for the cube of the basis
JULIA_START = 30.0


def assess(model: Model, options: Options) -> Prospect:
    """The seconds are an order of magnitude, for affine dynamics."""
    if model.polynomial_obstacle:
        return Prospect(obstacle=model.polynomial_obstacle)
    stages = 1 if options.certificate == "time-invariant" else model.horizon or USUAL_STEPS
    size = min(basis_size(model.dimension, min(options.degree or USUAL_DEGREE, 1000)), 10**9)
    seconds = stages * (SECONDS_PER_STAGE + SECONDS_PER_OPERATION * size**3)
    return Prospect(
        seconds=seconds + (JULIA_START if options.engine == "julia" else 0), width=USUAL_GAP
    )
