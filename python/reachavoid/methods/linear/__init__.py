"""Lower and upper bounds for affine closed loops with Gaussian noise, in any number of states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import ANY, Answers, Ending, Method, Prospect
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.support.limits import require_at_most

if TYPE_CHECKING:
    from reachavoid.methods.certificate import Certificate
    from reachavoid.problems.problem import Problem
    from reachavoid.proofs.claim import StatedClaim


class Linear(Method):
    name = "linear"
    options: ClassVar = {"certificate": ("time-varying",), "tolerance": ANY}
    automatic = True
    windowed: ClassVar[bool] = False

    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        from reachavoid.proofs.linear.system import System

        try:
            system = System(problem.model)
        except InputError as error:
            return Prospect(obstacle=str(error))
        return Prospect(seconds=min(5.0, 0.5 + int(system.first[-1]) / 50))

    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        from reachavoid.methods.linear.search import answers

        return answers(problem, options, run, self.windowed)

    def reprove(self, problem: Problem, proof: dict[str, Any], claim: StatedClaim) -> Certificate:
        from reachavoid.methods.linear.certificate import reprove

        return reprove(problem, proof, self.windowed)

    def advice(self, answer: Answer, options: Options) -> str:
        return "a smaller --tolerance"

    def remarks(self, ending: Ending) -> list[str]:
        best = ending.best
        if best.certificate is None or best.width <= 0.05:
            return []
        if best.certificate.problem.model.spec.ends_at_target:
            return [
                "the lower bound counts only the runs that are in the target at one chosen step"
            ]
        return []


class Linearized(Linear):
    """The same proof for nearly affine dynamics, with what is left over as a bounded remainder."""

    name = "linearized"
    stands_in_for = "linear"
    windowed = True

    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        from reachavoid.proofs.linear.remainders import nonlinear_parts
        from reachavoid.proofs.linear.system import MAX_REMAINDERS, outlines, require_gaussian

        model = problem.model
        try:
            require_gaussian(model)
            steps = range(len(outlines(model)) - 1)
            parts = sum(len(nonlinear_parts(model, model.transition(step))) for step in steps)
            require_at_most(parts, MAX_REMAINDERS, "nonlinear terms over all steps")
        except InputError as error:
            return Prospect(obstacle=str(error))
        return Prospect(seconds=3.0 + parts / 100)
