"""Refuse a program that is too large for its engine, before anything is built."""

from dataclasses import replace

from reachavoid.methods.sos.engines.protocol import Engine
from reachavoid.proofs.sos import sizes
from reachavoid.proofs.sos.program import Program
from reachavoid.support.errors import LimitError
from reachavoid.support.limits import memory_budget


def obstacle(program: Program, engine: Engine) -> str | None:
    if reason := sizes.excess(program):
        return reason
    needed, free = engine.memory(program), memory_budget()
    if needed > free:
        return f"it needs about {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB can be used"
    return None


def require_room(program: Program, engine: Engine) -> None:
    if reason := obstacle(program, engine):
        fitting = 0
        while not obstacle(replace(program, degree=fitting + 2), engine):
            fitting += 2
        advice = f"the largest degree that fits is {fitting}" if fitting else "no degree fits"
        raise LimitError(f"degree {program.degree} is too large, as {reason}; {advice}")
