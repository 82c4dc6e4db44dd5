"""A small problem, solved and checked, which shows that an installation works."""

from reachavoid.methods.options import Options
from reachavoid.methods.sos.attempts import Prover
from reachavoid.problems.loading import as_problem
from reachavoid.support.clock import Run
from reachavoid.support.errors import EngineError

PROBLEM, HORIZON, DEGREE = "linear-unstable", 4, 4
TOLERANCE = 1e-3


def try_solver(solver: str, run: Run) -> float:
    """Its checked bound, which must be that of the embedded engine."""
    problem = as_problem(PROBLEM, HORIZON)

    def bound(options: Options) -> float:
        return Prover(problem, options, False, run).attempt(DEGREE).bound

    failed = f"Julia starts, but {solver} fails on a small problem"
    try:
        found = bound(Options("sos", engine="julia", solver=solver))
    except EngineError as error:
        raise EngineError(f"{failed}: {error}") from error
    if abs(found - (expected := bound(Options("sos", engine="embedded")))) > TOLERANCE:
        raise EngineError(f"{failed}: its checked bound is {found:.4f}, not {expected:.4f}")
    return found
