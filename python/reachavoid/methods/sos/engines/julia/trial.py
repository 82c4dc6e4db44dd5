"""A small problem, which shows that an installation works, and has Julia compile its solvers."""

from reachavoid.methods.options import Options
from reachavoid.methods.sos.attempts import Prover
from reachavoid.methods.sos.engines.julia import worker
from reachavoid.methods.sos.engines.julia.request import encode
from reachavoid.problems.loading import as_problem
from reachavoid.support.clock import Run
from reachavoid.support.errors import EngineError

PROBLEM, HORIZON, DEGREE = "linear-unstable", 4, 4
TOLERANCE = 1e-3


def warm_up(solver: str) -> None:
    """Start Julia if need be, and leave it little to compile while a later program is timed."""
    run = Run()
    with worker.shared.use(run) as julia:
        if solver not in julia.compiled:
            # Jumps bring in the conditions on Chebyshev bases.
            program = Prover(as_problem(PROBLEM, 2), Options("sos"), True, run).program(DEGREE)
            julia.ask({"request": encode(program), "solver": solver, "time_limit": None}, run)
            julia.compiled.add(solver)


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
