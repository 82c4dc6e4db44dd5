"""The Julia engine, and what a program will cost it."""

import math
from dataclasses import dataclass

from reachavoid.methods.sos.engines.embedded.assembly import Shape
from reachavoid.methods.sos.engines.julia import worker
from reachavoid.methods.sos.engines.julia.reply import decode
from reachavoid.methods.sos.engines.julia.request import encode
from reachavoid.methods.sos.engines.protocol import Proposal
from reachavoid.proofs.sos.program import Program
from reachavoid.support.clock import Run

BASE_MEMORY = 1e9
# Small programs all take about as long, some 0.2 s, which is the time to pass JuMP's bridges.
BASE_WORK = 1e6
# Hypatia is told to stop early enough for its last iterate to come back.
SOLVER_SHARE = 0.8


@dataclass(frozen=True)
class JuliaEngine:
    solver: str = "csdp"
    name: str = "julia"

    def memory(self, program: Program) -> float:
        sizes, triangles = _sizes(program)
        equations = sum(sizes)
        # JuMP and its bridges keep several copies of every coefficient.
        model = 2000 * sum(triangles) + 400 * sum(size**2 for size in sizes)
        if self.solver == "csdp":  # a dense Schur matrix, and a table of equations by blocks
            return BASE_MEMORY + model + 8 * equations**2 + 12 * equations * len(triangles)
        return BASE_MEMORY + model + 300 * sum(size**2 for size in triangles)  # an LU of Hessians

    def work(self, program: Program) -> float:
        sizes, triangles = _sizes(program)
        if self.solver == "csdp":
            return BASE_WORK + sum(sizes) ** 3
        return BASE_WORK + 100 * sum(size**3 for size in triangles)

    def solve(self, program: Program, run: Run) -> Proposal:
        with run.timing("build"):
            request = encode(program)
        solving = False
        try:
            with worker.shared.use(run, self.solver) as julia, run.timing("solve"):
                limit = SOLVER_SHARE * run.remaining if math.isfinite(run.remaining) else None
                message = {"request": request, "solver": self.solver, "time_limit": limit}
                solving = True
                reply = julia.ask(message, run)
        except TimeoutError:
            if solving and self.solver == "csdp" and not run.interrupted:
                run.note("CSDP ran out of time; try --solver hypatia, which can be much faster")
            return Proposal("time-limit")
        proposal, building = decode(reply, program)
        run.spent["build"] += building
        run.spent["solve"] -= building
        return proposal


def _sizes(program: Program) -> tuple[list[int], list[int]]:
    """The equations of each condition, and the distinct entries of each Gram matrix."""
    shapes = [Shape.of(program, condition) for condition in program.conditions]
    triangles = [size * (size + 1) // 2 for shape in shapes for size in shape.gram_sizes]
    return [shape.size for shape in shapes], triangles
