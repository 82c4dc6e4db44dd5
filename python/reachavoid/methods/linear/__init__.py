"""Lower and upper bounds for closed loops that are affine but for switches, with Gaussian noise."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import ANY, Answers, Ending, Method, Prospect
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

if TYPE_CHECKING:
    from reachavoid.methods.certificate import Certificate
    from reachavoid.problems.problem import Problem
    from reachavoid.proofs.claim import StatedClaim


class Linear(Method):
    name = "linear"
    options: ClassVar = {"certificate": ("time-varying",), "tolerance": ANY}
    automatic = True
    smooth: ClassVar[bool] = False  # whether it takes more than switches between affine branches

    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        from reachavoid.methods.linear.prospect import prospect

        try:
            return prospect(problem.model, self.smooth)
        except InputError as error:
            return Prospect(obstacle=str(error))

    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        from reachavoid.methods.linear.search import answers

        return answers(problem, options, run, self.name)

    def reprove(self, problem: Problem, proof: dict[str, Any], claim: StatedClaim) -> Certificate:
        from reachavoid.methods.linear.certificate import reprove

        return reprove(problem, proof, self.name)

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
    smooth = True
