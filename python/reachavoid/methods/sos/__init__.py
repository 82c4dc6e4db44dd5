"""Polynomial certificates: choosing a program, solving it, and having it checked."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import SOLVERS, Options, default_engine
from reachavoid.methods.protocol import ANY, Answers, Ending, Method, Prospect
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

if TYPE_CHECKING:
    from reachavoid.methods.certificate import Certificate
    from reachavoid.problems.problem import Problem
    from reachavoid.proofs.claim import StatedClaim


PROGRAM_OPTIONS = dict.fromkeys(("certificate", "degree", "steps", "engine", "solver"), ANY)
ACCURACY_ADVICE = "a lower --degree, or another --solver or --engine"


class EngineMethod(Method):
    """A method that hands SOS programs to an engine."""

    def settle(self, options: Options, horizon: float) -> Options:
        if options.steps is not None and (
            math.isfinite(horizon) or options.certificate == "time-invariant"
        ):
            raise InputError(
                "--steps applies only to a time-varying certificate with --horizon inf; drop it"
            )
        engine = options.engine or default_engine()
        if options.solver is not None and options.solver not in SOLVERS[engine]:
            owner = next(name for name, solvers in SOLVERS.items() if options.solver in solvers)
            raise InputError(
                f"the {engine} engine has no solver {options.solver}; choose --engine {owner}, "
                f"or --solver {' or '.join(SOLVERS[engine])}"
            )
        return replace(options, engine=engine)

    def assess(self, problem: Problem, options: Options, run: Run) -> Prospect:
        from reachavoid.methods.sos.prospect import assess

        return assess(problem.model, options)

    def advice(self, answer: Answer, options: Options) -> str:
        return ACCURACY_ADVICE if answer.lost_in_check else "a higher --degree"


class Sos(EngineMethod):
    name = "sos"
    options: ClassVar = {**PROGRAM_OPTIONS, "jumps": ANY}
    automatic = True

    def answers(self, problem: Problem, options: Options, run: Run) -> Answers:
        from reachavoid.methods.sos.degree_search import answers

        return answers(problem, options, run)

    def reprove(self, problem: Problem, proof: dict[str, Any], claim: StatedClaim) -> Certificate:
        from reachavoid.methods.sos.certificate import reprove

        return reprove(problem, self.name, proof)

    def advice(self, answer: Answer, options: Options) -> str:
        ways = [super().advice(answer, options)]
        if answer.lost_in_check:
            return ways[0]
        plain = options.jumps is False or (options.jumps is None and options.degree is not None)
        if plain:
            ways.insert(0, "--jumps")
        elif options.jumps is None:
            ways = ["a higher --degree with --jumps"]
        if answer.kind == "time-invariant":
            ways.append("--certificate time-varying")
        return " or ".join(ways)

    def remarks(self, ending: Ending) -> list[str]:
        from reachavoid.methods.sos.degree_search import account

        return [] if ending.last.final else [account(ending)]


class Supermartingale(Sos):
    name = "supermartingale"
    options: ClassVar = {
        **dict.fromkeys(("degree", "engine", "solver"), ANY),
        "certificate": ("time-invariant",),
        "jumps": (False,),
    }
    automatic = False

    def advice(self, answer: Answer, options: Options) -> str:
        return EngineMethod.advice(self, answer, options)
