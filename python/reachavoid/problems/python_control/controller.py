"""A model as a controller: its states are the memory, and its outputs the plant's inputs."""

import math
from collections.abc import Sequence
from typing import Any

from reachavoid.problems.python_control.equations import as_model, equations_of, labels, sizes
from reachavoid.problems.system import System
from reachavoid.problems.text.spelling import numbered
from reachavoid.problems.values import exact
from reachavoid.proofs.arithmetic.graph import constant, substitute, variable
from reachavoid.proofs.arithmetic.notation import exact_text
from reachavoid.support.errors import InputError


def is_model(value: object) -> bool:
    return any(
        str(kind.__module__).startswith(("control.", "scipy.signal"))
        for kind in type(value).__mro__
    )


def closed_by(system: System, given: Any) -> tuple[System, dict[str, str]]:
    """The system with the controller's memory, and an expression for each input."""
    model, period = as_model(given), system.sampling and float(system.sampling.dt)
    (n, _, _), dt = sizes(model), model.dt
    if n and not dt:
        raise InputError("it is in continuous time; sample it first, as control.c2d(K, dt) does")
    if dt and dt is not True and period and not math.isclose(dt, period, rel_tol=1e-9):
        raise InputError(f"it is sampled every {dt:g}, and the plant every {period:g}")
    readable = tuple(system.sensors or system.states)
    known = (*readable, *system.inputs, *system.definitions, *system.parameters, *system.memory)
    read = _matched("reads", labels(model, "input", "_"), known, readable)
    driven = _matched("gives", labels(model, "output", "_"), system.inputs, system.inputs)
    memory = labels(model, "state", "memory")
    if not set(memory).isdisjoint((*known, *system.states, *system.noises)):
        memory = tuple(f"{name}_controller" for name in memory)

    found, time = equations_of(model), variable(n + len(read))
    if system.time is None and any(time.value in node.variables for own in found for node in own):
        raise InputError("it depends on the time; give the system a step counter, with time=...")
    seconds = {time: constant(exact(period or 1 if dt in (True, None, 0) else dt)) * time}
    names = (*memory, *read, system.time or "")
    nexts, outputs = ([exact_text(x, names) for x in substitute(own, seconds)] for own in found)
    entries = {name: own.to_dict() for name, own in system.memory.items()}
    entries |= {name: {"start": 0, "next": text} for name, text in zip(memory, nexts)}
    return system.with_tables(memory=entries) if n else system, dict(zip(driven, outputs))


def _matched(
    verb: str, given: Sequence[str], known: Sequence[str], in_order: Sequence[str]
) -> Sequence[str]:
    """By name, or by position where the model has no names."""
    if set(given) <= set(known):
        return given
    if given == numbered("_", len(given)) and len(given) == len(in_order):
        return in_order
    own = f"{len(given)} signals" if given == numbered("_", len(given)) else ", ".join(given)
    raise InputError(
        f"it {verb} {own}, and the system has {', '.join(in_order)}; match their names"
    )
