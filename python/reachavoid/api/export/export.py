"""`export`: a controller as C99 or plain Python, under a header that says what is proved of it."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from reachavoid import __version__
from reachavoid.api.check import load_certificate
from reachavoid.api.export import LANGUAGES
from reachavoid.api.export.formulas import Formulas
from reachavoid.api.export.languages import C, Language, Python
from reachavoid.api.export.networks import network_code
from reachavoid.api.export.routine import Routine
from reachavoid.api.export.tables import Tables
from reachavoid.api.result import Result
from reachavoid.methods.certificate import Certificate
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.loading import ProblemLike, as_problem, is_json, load
from reachavoid.problems.problem import Problem
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike, write_atomically
from reachavoid.support.validation import one_of

_ROUNDING = (
    "The claim is about exact arithmetic. This code rounds each constant and each operation to a "
    "double, and relies on the accuracy of the math library. So an input differs slightly from the "
    "exact one, and by more where terms cancel. It may lie that far outside its set, unless it is "
    "clipped. Within rounding of a switch, or of the face of a table's cell, the other side may be "
    "taken. Do not compile with fast-math options.",
    "Nor are errors of measurement, delays or a plant that differ from those of the problem. "
    "The inputs mean nothing where the run has ended. They are NaN at a state that is not finite, "
    "and where their expression is undefined: test for that before you apply them.",
)


def export(
    source: ProblemLike,
    out: PathLike | None = None,
    *,
    language: str | None = None,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> str:
    """The source code of a controller, which is also written to `out` if that is given.

    In C it is `void controller(int step, const double *state, double *input)`, and in Python
    `controller(step, state)`, which returns a list. Both keep the problem's order of names.
    With sensors or memory there are `controller_start` and `controller_step` in its place.

    Args:
        source: A problem, a result, a certificate or its file. A file is checked first, since the
            header states its claim.
        language: "c" or "python". By default it is Python for an `out` that ends in .py, else C.
        horizon, parameters: In place of the problem's. If they change it, no claim is stated.

    Raises:
        InputError: There is no controller, or it leaves its input set.
        CertificateError: The checker rejects the file.
    """
    if language is None:
        language = "python" if out is not None and Path(out).suffix.lower() == ".py" else "c"
    writer = C() if one_of("language", language, LANGUAGES) == "c" else Python()
    problem = as_problem(source, horizon, parameters)
    if not problem.inputs:
        raise InputError("the system has no inputs, so there is no controller to export")
    problem.require_controller()
    unchanged = (horizon is None and not parameters) or problem == load(source)
    certificate = _certificate(source) if unchanged else None
    admissible = prove_inputs(problem.model, problem.controller)
    routine, steps = (
        Routine.of(problem),
        None if problem.horizon == math.inf else int(problem.horizon),
    )
    body = Formulas(routine.policy, steps) if routine.policy.written else Tables(routine.policy)
    update = Formulas(routine.update, steps)
    written_out = body.steps and update.steps and max(body.steps, update.steps)
    header = _header(problem, routine, certificate, admissible, written_out)
    text = writer.comment(header) + "\n" + _code(writer, routine, body, update, len(problem.inputs))
    if out is not None:
        write_atomically(out, text)
    return text


def _code(
    language: Language, routine: Routine, body: Formulas | Tables, update: Formulas, inputs: int
) -> str:
    read, memory = len(routine.read), routine.memory
    name, seen = ("controller", read) if routine.plain else ("inputs_for", read + len(memory))
    data, lines = body.code(language)
    functions = [language.function(name, lines, seen, inputs)]
    if memory:
        more, lines = update.code(language, "memory_")
        data += more
        known = read + len(memory) + inputs
        functions.append(language.function("next_memory", lines, known, len(memory)))
    if memory or not routine.plain:
        functions.append(language.stepper(name, read, list(memory.values()), inputs))
    roots = update.roots + (body.roots if isinstance(body, Formulas) else [])
    weights, networks = network_code(language, roots)
    return language.program(data + weights, networks + functions)


def _certificate(source: ProblemLike) -> Certificate | None:
    if isinstance(source, Result):
        return source.certificate
    if isinstance(source, Certificate):
        return source
    return (
        load_certificate(source)
        if isinstance(source, str | os.PathLike) and is_json(source)
        else None
    )


def _header(
    problem: Problem,
    routine: Routine,
    certificate: Certificate | None,
    admissible: bool,
    steps: int | None,
) -> list[str]:
    """The first two lines hold nothing from the problem, as Python may read an encoding there."""
    if steps is None:
        when = "step counts from 0. It enters as a double."
    elif steps == 1:
        when = "step is not used."
    else:
        when = f"step counts from 0 to {steps - 1}. Outside that range, the nearest step is used."
    read = "state" if routine.plain else "sensors"
    calls = "Call controller_start once, and then controller_step once in every step."
    arguments = [
        *([] if routine.plain else [calls]),
        when,
        *(f"{read}[{index}] is {name}" for index, name in enumerate(routine.read)),
        *(f"memory[{index}] is {name}" for index, name in enumerate(routine.memory)),
        *(f"input[{index}] is {name}" for index, name in enumerate(problem.inputs)),
    ]
    claim = ["No probability is claimed. Export a certificate to have its claim stated here."]
    if certificate is not None:
        claim = [
            "From every initial state, the probability of meeting the specification is at least "
            f"{certificate.claim.lower_bound!r}, certified by the {certificate.method} method."
        ]
    claim.append(
        f"The inputs are {'' if admissible else 'NOT '}proved to stay in their set wherever the "
        "run goes on."
    )
    sections = {
        "Arguments": arguments,
        "Problem": str(problem).split("\n"),
        "Claim": [*claim, *(f"Note: {remark}." for remark in problem.remarks)],
        "Not covered": list(_ROUNDING),
    }
    lines = [f"A controller, exported by reachavoid {__version__}."]
    for title, section in sections.items():
        lines += ["", title, *(f"  {line}" for line in section)]
    return lines
