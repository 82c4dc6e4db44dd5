"""Bounds for every initial state that hold with a stated confidence. They are not proofs."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import STATISTICAL_TOLERANCE
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import ANY, Answers, Method, Prospect
from reachavoid.support.clock import Run

if TYPE_CHECKING:
    from reachavoid.problems.problem import Problem

DEFAULT_CONFIDENCE = 0.999999999
_USUAL_SECONDS = 5.0  # to a width of 0.01, on one nominal core


class Sampling(Method):
    name = "statistical"
    options: ClassVar = dict.fromkeys(
        ("tolerance", "confidence", "seed", "from_samples", "scheduler"), ANY
    )
    certifies = False

    def settle(self, options: Options, horizon: float) -> Options:
        confidence = options.confidence or DEFAULT_CONFIDENCE
        return replace(options, confidence=confidence, seed=options.seed or 0)

    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        return Prospect(seconds=_USUAL_SECONDS, width=STATISTICAL_TOLERANCE)

    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        from reachavoid.methods.statistical.answers import answers

        return answers(problem, options, run)

    def advice(self, answer: Answer, options: Options) -> str:
        if options.threshold is not None and options.tolerance is None:
            return "a longer --time-limit"
        return "a smaller --tolerance, with a --time-limit that allows for it"
