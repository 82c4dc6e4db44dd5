"""Piecewise certificates: lower and upper bounds for additive Gaussian noise and box sets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import ANY, Answers, Method, Prospect
from reachavoid.support.clock import Run

if TYPE_CHECKING:
    from reachavoid.methods.certificate import Certificate
    from reachavoid.problems.problem import Problem
    from reachavoid.proofs.claim import StatedClaim


class Piecewise(Method):
    name = "piecewise"
    options: ClassVar = {"certificate": ("time-varying",), "degree": ANY, "tolerance": ANY}
    automatic = True
    gives_map = True

    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        from reachavoid.methods.piecewise.refinement import assess

        return assess(problem, options, run)

    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        from reachavoid.methods.piecewise.refinement import answers

        return answers(problem, options, run)

    def reprove(self, problem: Problem, proof: dict[str, Any], claim: StatedClaim) -> Certificate:
        from reachavoid.methods.piecewise.certificate import reprove

        return reprove(problem, proof, claim)

    def advice(self, answer: Answer, options: Options) -> str:
        return "a smaller --tolerance"
