"""Mesh certificates: lower and upper bounds for any dynamics, noise and sets, with few states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import ANY, Answers, Method, Prospect
from reachavoid.support.clock import Run
from reachavoid.support.limits import MAX_MESH_STATES

if TYPE_CHECKING:
    from reachavoid.methods.certificate import Certificate
    from reachavoid.problems.problem import Problem
    from reachavoid.proofs.claim import StatedClaim

_SECONDS = (1.5, 4.0, 60.0, 1e3, 1e4, 1e5)  # typical, by the number of states


class Mesh(Method):
    name = "mesh"
    options: ClassVar = {"certificate": ("time-varying",), "tolerance": ANY}
    automatic = True
    gives_map = True

    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        n = problem.model.dimension + len(problem.model.variables.parameters)
        if n > MAX_MESH_STATES:
            what = "states and interval parameters" if n > problem.model.dimension else "states"
            return Prospect(f"it takes up to {MAX_MESH_STATES} {what}, and there are {n}")
        return Prospect(seconds=_SECONDS[n - 1])

    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        from reachavoid.methods.mesh.refinement import answers

        return answers(problem, options, run)

    def reprove(self, problem: Problem, proof: dict[str, Any], claim: StatedClaim) -> Certificate:
        from reachavoid.methods.mesh.certificate import reprove

        return reprove(problem, proof)

    def advice(self, answer: Answer, options: Options) -> str:
        return "a smaller --tolerance" if answer.status == "optimal" else "a longer --time-limit"
