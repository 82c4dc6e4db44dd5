"""`verify`: settle the options, choose a method, and run it."""

from collections.abc import Callable, Mapping
from typing import Any

from reachavoid.api.result import Result
from reachavoid.methods.options import Options
from reachavoid.methods.search.loop import solve
from reachavoid.problems.loading import ProblemLike, as_problem
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.progress import Log, shows_progress
from reachavoid.support.validation import positive, threshold_of


@shows_progress
def verify(
    problem: ProblemLike,
    *,
    method: str = "auto",
    certificate: str | None = None,
    degree: int | None = None,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    jumps: bool | None = None,
    engine: str | None = None,
    solver: str | None = None,
    threshold: float | None = None,
    risk: float | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    frame: float | None = None,
    nonnegative: str | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    from_samples: bool | None = None,
    scheduler: Any = None,
    progress: Callable[[str], None] | bool | None = None,
) -> Result:
    """Prove bounds on the probability from the worst initial state, under the problem's controller.

    Args:
        problem: A `Problem`, the path of a problem file, or the name of a bundled one.
        method: "auto" (the best bounds of those that apply), "piecewise", "mesh", "linear",
            "linearized", "sos", "statistical", "supermartingale", or
            "as-published" (the paper's programs, which give an objective and no bound).
        certificate: "time-varying" (the default) or "time-invariant".
        degree: The certificate's degree. By default the method chooses it.
        horizon: A whole number or `math.inf`, in place of the problem's.
        parameters: Values by name, in place of those of the problem's parameters.
        steps: The paper's k: a time-varying certificate for an infinite horizon has k + 1 steps.
        jumps: Whether an SOS certificate may drop by a constant beyond each face of the sets, which
            is far tighter. By default it may, unless `degree` is given.
        engine: "embedded" or "julia", for SOS programs. REACHAVOID_ENGINE changes the default.
        solver: "default" or "clarabel" on the embedded engine; "csdp" or "hypatia" on Julia.
        threshold: Asks whether the probability is at least this; see `Result.verdict`.
        risk: The same as a threshold of 1 - risk, with no loss of digits.
        time_limit: Seconds after which the best checked result is returned. Without it, "auto"
            does the work of about 30 on one core, and gives the same bounds under any load.
        tolerance: The width of the interval to reach. By default it is 0.001, and a tenth of the
            probability of failure where that is less and affordable.
        frame: For "as-published", the width of the unsafe frame around the safe set.
        nonnegative: For "as-published", where R >= 0: "everywhere" (the default) or "sets".
        confidence: How sure the bounds in `Result.statistical` are, 1 - 1e-9 by default. They are
            not proved, and "auto" adds them only where proofs leave more than 0.02.
        seed: The seed of their draws, 0 by default.
        from_samples: For "statistical": bound the probability under the unknown law behind
            measured noise, its sampling error included.
        scheduler: For "statistical": the address of a Dask scheduler, or a `distributed.Client`,
            to draw there.
        progress: True shows the method, the best bounds so far and the time left. A function,
            such as `print`, is called with a line of text now and then.

    Raises:
        InputError: The problem or an option cannot be used. No option is ever ignored.
        EngineError: The engine is unavailable or has failed.
    """
    run = start(time_limit, progress)
    options = Options(
        method=method,
        certificate=certificate,
        degree=degree,
        steps=steps,
        jumps=jumps,
        engine=engine,
        solver=solver,
        threshold=threshold_of(threshold, risk),
        tolerance=tolerance,
        frame=frame,
        nonnegative=nonnegative,
        confidence=confidence,
        seed=seed,
        from_samples=from_samples,
        scheduler=scheduler,
    )
    problem = as_problem(problem, horizon, parameters)
    problem.require_controller()
    return Result.of(problem, solve(problem, options, run), options, run)


def start(time_limit: float | None, progress: Callable[[str], None] | bool | None) -> Run:
    """Start the clock of a public call."""
    if isinstance(progress, bool):
        progress = Log() if progress else None
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of a line of text, such as print, or True")
    return Run(None if time_limit is None else positive("time_limit", time_limit), progress)
