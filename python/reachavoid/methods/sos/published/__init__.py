"""The paper's programs as printed. They give an objective, and never a bound."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from reachavoid.methods.options import Options
from reachavoid.methods.protocol import ANY, Answers
from reachavoid.methods.sos import PROGRAM_OPTIONS, EngineMethod
from reachavoid.support.clock import Run

if TYPE_CHECKING:
    from reachavoid.problems.problem import Problem


class AsPublished(EngineMethod):
    name = "as-published"
    options: ClassVar = {**PROGRAM_OPTIONS, "frame": ANY, "nonnegative": ANY, "jumps": (False,)}
    certifies = False
    gives_candidate = True

    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        from reachavoid.methods.sos.published.method import prove

        yield prove(problem, options, run)
        return None
