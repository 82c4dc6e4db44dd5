"""A problem as the Julia module reads it, for those who call the module themselves."""

import json
from dataclasses import replace
from typing import Any

from reachavoid.methods.options import Options
from reachavoid.methods.registry import named
from reachavoid.methods.search.choice import choose
from reachavoid.methods.sos import EngineMethod
from reachavoid.methods.sos.engines.julia.request import encode
from reachavoid.methods.sos.planning import plan
from reachavoid.methods.sos.published.conditions import published_program
from reachavoid.methods.sos.published.method import modest_degree, plan_published
from reachavoid.problems.problem import Problem
from reachavoid.proofs.sos.checker import program_for
from reachavoid.proofs.sos.sizes import excess
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.files import PathLike, write_atomically


def export(problem: Problem, options: Options, run: Run) -> dict[str, Any]:
    method = "sos" if options.method == "auto" else options.method
    if not isinstance(named(method), EngineMethod):
        raise InputError(f"the {method} method has no SOS program to export; use --method sos")
    problem.require_controller()
    model, options = (
        problem.model,
        choose(problem, replace(options, method=method, engine="julia"), run),
    )
    degree = modest_degree(model, options, run)
    if method == "as-published":
        program = published_program(plan_published(model, options, run), degree)
    else:
        program = program_for(plan(problem, options, run), degree, bool(options.jumps))
    if reason := excess(program):
        raise LimitError(f"degree {degree} is too large, as {reason}")
    return encode(program)


def write_request(path: PathLike, request: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(request, allow_nan=False) + "\n")
