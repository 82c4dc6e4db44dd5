"""The `sos` and `supermartingale` methods: solve at one degree, or raise it while that pays."""

import math
from dataclasses import replace

from reachavoid.methods.answer import Outcome
from reachavoid.methods.options import Options
from reachavoid.methods.sos.attempts import Attempt, Prover
from reachavoid.methods.sos.capacity import obstacle
from reachavoid.methods.sos.engines.protocol import Engine
from reachavoid.problems.problem import Problem
from reachavoid.proofs.sos.program import Program
from reachavoid.proofs.sos.sizes import expansion
from reachavoid.support.clock import Run

DEGREES = (2, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 52, 64)
# With no time limit, work and not the clock ends the search, so that it is repeatable. Degree 4
# gets more, since degree 2 alone is seldom of use. The seconds rein in the slower solvers.
WORK, WORK_FOR_DEGREE_4, SECONDS = 5e9, 1.5e11, 120
# A degree has paid if it closes this share of the distance to 1.
WORTHWHILE = 0.02
NEARLY_CERTAIN = 0.99999


def prove(problem: Problem, options: Options, run: Run) -> Outcome:
    if options.degree is not None:
        return attempt(problem, options, options.degree, run).outcome
    jumps = options.jumps
    if jumps is None:
        jumps = options.method != "supermartingale" and options.engine != "julia"
    return _climb(Prover(problem, options, jumps, run), options.threshold, run)


def attempt(problem: Problem, options: Options, degree: int, run: Run) -> Attempt:
    jumps = bool(options.jumps)
    prover = Prover(problem, options, jumps, run)
    if jumps and not prover.program(degree).jumps:
        run.note("no jumps are used: they need a flat face that additive noise can cross")
    return prover.attempt(degree)


def _climb(prover: Prover, threshold: float | None, run: Run) -> Outcome:
    """Raise the degree until the threshold is proved, the gain stops, or the budget ends."""

    def clock() -> float:
        """Starting Julia counts as building, and says nothing about the next degree."""
        return run.elapsed - run.spent["build"]

    began = clock()
    best = last = prover.attempt(DEGREES[0])
    idle, reason = 0, None
    for degree in DEGREES[1:]:
        reason = _satisfied(prover, best.bound, idle, threshold) or _too_costly(
            prover, last.program, degree, clock() - began
        )
        if reason:
            break
        began = clock()
        try:
            last = prover.attempt(degree)
        except KeyboardInterrupt:
            run.interrupted, reason = True, f"degree {degree} was interrupted"
            break
        paid = last.bound - best.bound > WORTHWHILE * (1 - best.bound)
        # Low degrees often prove nothing at all, which says little about higher ones.
        idle = 0 if paid or best.bound < WORTHWHILE else idle + 1
        best = max(best, last, key=lambda attempt: attempt.bound)
    run.note(
        f"chose degree {best.program.degree}{' with jumps' if best.program.jumps else ''}, after"
        f" trying up to {last.program.degree}: {reason or 'no higher degree is tried'}"
    )
    if not run.expired:
        return best.outcome
    return replace(best.outcome, status="interrupted" if run.interrupted else "time-limit")


def _satisfied(prover: Prover, bound: float, idle: int, threshold: float | None) -> str | None:
    if threshold is not None and bound >= threshold:
        return "the threshold is proved"
    if prover.constant is not None:
        return "no degree would change the bound"
    if threshold is None and bound >= NEARLY_CERTAIN:
        return "the bound is nearly 1"
    return "the bound has stopped improving" if idle == 2 else None


def _too_costly(prover: Prover, last: Program, degree: int, seconds: float) -> str | None:
    program, remaining = prover.program(degree), prover.run.remaining
    if reason := obstacle(program, prover.engine):
        return f"degree {degree} is too large, as {reason}"
    work = _work(prover.engine, program)
    expected = seconds * work / _work(prover.engine, last)
    if math.isfinite(remaining):
        return f"no time is left for degree {degree}" if expected >= remaining else None
    if work > (WORK_FOR_DEGREE_4 if degree == 4 else WORK) or expected > SECONDS:
        return f"degree {degree} would take long; allow it with --time-limit or --degree"
    return None


def _work(engine: Engine, program: Program) -> float:
    """Per iteration, with the checker's expansions spread over a typical solve."""
    return engine.work(program) + 200.0 * len(program.layout.stages) * expansion(program)
