"""The embedded engine, and what a program will cost it."""

from dataclasses import dataclass

from reachavoid.methods.sos.collocation import CANDIDATES_PER_POINT
from reachavoid.methods.sos.engines.embedded import conic, interior_point
from reachavoid.methods.sos.engines.embedded.assembly import Places, Shape, assemble, propose
from reachavoid.methods.sos.engines.protocol import Proposal
from reachavoid.proofs.sos.program import Program
from reachavoid.support.clock import OutOfTime, Run

SOLVERS = {"default": interior_point.solve, "clarabel": conic.solve}
BASE_MEMORY = 30e6
PEAK_SPEED = 2e10  # work per second


@dataclass(frozen=True)
class EmbeddedEngine:
    solver: str = "default"
    name: str = "embedded"

    def memory(self, program: Program) -> float:
        entries = peak = 0.0
        for shape, width in _sizes(program):
            points, grams = shape.size, sum(size**2 for size in shape.gram_sizes)
            entries += points * (2 * width + points) + 12 * grams
            peak = max(peak, (3 * CANDIDATES_PER_POINT + 6) * points**2 + 3 * width**2)
            if self.solver == "clarabel":
                entries += 6 * points * grams + 3 * sum(size**4 for size in shape.gram_sizes)
        entries += 4 * sum(count**2 for count in program.sizes)
        return BASE_MEMORY + 8 * (entries + peak)

    def solve(self, program: Program, run: Run) -> Proposal:
        try:
            with run.timing("build"), run.sparing(self.work(program) / PEAK_SPEED):
                assembled = assemble(program, run.poll)
        except OutOfTime:  # not even for one iteration
            return Proposal("time-limit")
        with run.timing("solve"):
            return propose(program, assembled, SOLVERS[self.solver](assembled, run))

    def work(self, program: Program) -> float:
        """About the floating-point operations in one iteration of the default solver."""
        total = 0.0
        for shape, width in _sizes(program):
            points = shape.size
            total += 3e5 + points * (points**2 + 2 * points * width + width**2)
            total += sum(
                4 * b * points**2 + 20 * b**2 * points + 80 * b**3 for b in shape.gram_sizes
            )
        return total


def _sizes(program: Program) -> list[tuple[Shape, int]]:
    """Each identity's shape, and the width of its matrix."""
    spans = map(Places.of(program).span, program.conditions)
    return [(Shape.of(program, c), s.stop - s.start) for c, s in zip(program.conditions, spans)]
