"""The Julia engine, and what a program will cost it."""

import math
from dataclasses import dataclass

from reachavoid.conditions.program import Program
from reachavoid.engines.embedded.assembly import Shape
from reachavoid.engines.julia import worker
from reachavoid.engines.julia.reply import decode
from reachavoid.engines.julia.request import encode
from reachavoid.engines.protocol import Proposal
from reachavoid.run import Run

BASE_MEMORY = 1e9
# Hypatia is told to stop early enough for its last iterate to come back.
SOLVER_SHARE = 0.8


@dataclass(frozen=True)
class JuliaEngine:
    solver: str = "csdp"
    name: str = "julia"

    def memory(self, program: Program) -> float:
        shapes = [Shape.of(program, condition) for condition in program.conditions]
        equations = sum(shape.size for shape in shapes)
        triangles = [size * (size + 1) // 2 for shape in shapes for size in shape.gram_sizes]
        # JuMP and its bridges keep several copies of every coefficient.
        model = 2000 * sum(triangles) + 400 * sum(shape.size**2 for shape in shapes)
        if self.solver == "csdp":  # a dense Schur matrix, and a table of equations by blocks
            return BASE_MEMORY + model + 8 * equations**2 + 12 * equations * len(triangles)
        return BASE_MEMORY + model + 300 * sum(size**2 for size in triangles)  # an LU of Hessians

    def solve(self, program: Program, run: Run) -> Proposal:
        with run.timing("build"):
            request = encode(program.layout, program.degree)
        try:
            with worker.shared.use(run) as julia, run.timing("solve"):
                limit = SOLVER_SHARE * run.remaining if math.isfinite(run.remaining) else None
                message = {"request": request, "solver": self.solver, "time_limit": limit}
                reply = julia.ask(message, run)
        except TimeoutError:
            return Proposal("time-limit")
        proposal, building = decode(reply, program)
        run.spent["build"] += building
        run.spent["solve"] -= building
        return proposal
