"""Hand a program to an engine."""

from reachavoid.conditions.program import Program
from reachavoid.engines.protocol import Engine, Proposal
from reachavoid.errors import EngineError
from reachavoid.run import Run


def solve(program: Program, engine: Engine, run: Run) -> Proposal:
    """The engine's proposal. A failure is an error; every other status is left to the caller."""
    run.report(f"solving at degree {program.degree}")
    proposal = engine.solve(program, run)
    if proposal.status == "failed":
        raise EngineError(f"the {engine.solver} solver failed at degree {program.degree}")
    return proposal
