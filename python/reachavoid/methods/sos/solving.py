"""Hand a program to an engine."""

from reachavoid.methods.sos.engines.protocol import Engine, Proposal
from reachavoid.proofs.sos.program import Program
from reachavoid.support.clock import Run
from reachavoid.support.errors import EngineError


def solve(program: Program, engine: Engine, run: Run) -> Proposal:
    """The engine's proposal. A failure is an error; every other status is left to the caller."""
    run.report(f"solving at degree {program.degree}")
    proposal = engine.solve(program, run)
    if proposal.status == "failed":
        raise EngineError(f"the {engine.solver} solver failed at degree {program.degree}")
    return proposal
