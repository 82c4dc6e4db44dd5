"""`export_julia`: a problem as the Julia module reads it."""

from collections.abc import Mapping
from typing import Any

from reachavoid.methods.options import Options
from reachavoid.methods.sos.engines.julia.export import export, write_request
from reachavoid.problems.loading import ProblemLike, as_problem
from reachavoid.support.clock import Run
from reachavoid.support.files import PathLike


def export_julia(
    problem: ProblemLike,
    out: PathLike | None = None,
    *,
    method: str = "sos",
    certificate: str | None = None,
    degree: int | None = None,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    jumps: bool | None = None,
    frame: float | None = None,
    nonnegative: str | None = None,
) -> dict[str, Any]:
    """The request that Julia's `ReachAvoid.solve` takes, also written to `out` if that is given.

    It needs no Julia. The other arguments are those of `verify`.
    """
    options = Options(
        method=method,
        certificate=certificate,
        degree=degree,
        steps=steps,
        jumps=jumps,
        frame=frame,
        nonnegative=nonnegative,
    )
    request = export(as_problem(problem, horizon, parameters), options, Run())
    if out is not None:
        write_request(out, request)
    return request
