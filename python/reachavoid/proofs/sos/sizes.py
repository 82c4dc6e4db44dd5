"""How large a polynomial certificate may be."""

from reachavoid.proofs.arithmetic.chebyshev import basis_size
from reachavoid.proofs.sos.layout import TIME_VARYING
from reachavoid.proofs.sos.program import Program
from reachavoid.support.errors import LimitError
from reachavoid.support.limits import MAX_HORIZON, require_at_most

MAX_DEGREE = 200
MAX_VARYING_STEPS = 1000
MAX_BASIS = 6000
MAX_EXPANSION = 2_000_000


def require_steps(form: str, steps: int | None) -> None:
    if form == TIME_VARYING and (steps or 0) > MAX_VARYING_STEPS:
        raise LimitError(
            f"a time-varying certificate has at most {MAX_VARYING_STEPS} steps, not {steps};"
            " use --certificate time-invariant"
        )
    require_at_most(steps or 0, MAX_HORIZON, "steps")


def expansion(program: Program) -> int:
    """At most how many terms R(f(x, w)) has, which the checker writes out."""
    model = program.layout.model
    in_state, in_noise, in_both = (program.degree * d for d in program.dynamics_degrees)
    separately = basis_size(model.dimension, in_state) * basis_size(len(model.laws), in_noise)
    return min(separately, basis_size(model.variables.noise.stop, in_both))


def excess(program: Program) -> str | None:
    """The limit that the program is past, if any."""
    degree = program.degree * max(1, program.dynamics_degrees[0])
    if degree > MAX_DEGREE:
        return f"its conditions have degree {degree}, and the limit is {MAX_DEGREE}"
    if (size := basis_size(program.layout.model.dimension, degree)) > MAX_BASIS:
        return f"its conditions have {size:,} coefficients, and the limit is {MAX_BASIS:,}"
    if (terms := expansion(program)) > MAX_EXPANSION:
        return f"its expectations have {terms:,} terms, and the limit is {MAX_EXPANSION:,}"
    return None


def require_checkable(program: Program) -> None:
    if reason := excess(program):
        raise LimitError(f"the certificate is too large: {reason}")
