"""The `sos` and `supermartingale` methods: solve at one degree, or raise it while that pays."""

import math
from dataclasses import replace

from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers, Ending
from reachavoid.methods.sos.attempts import Attempt, Prover
from reachavoid.methods.sos.capacity import obstacle
from reachavoid.methods.sos.certificate import SosCertificate
from reachavoid.methods.sos.engines.protocol import Engine
from reachavoid.problems.problem import Problem
from reachavoid.proofs.sos.program import Program
from reachavoid.proofs.sos.sizes import expansion
from reachavoid.support.clock import OutOfTime, Run

DEGREES = (2, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 52, 64)
# With no time limit, work and not the clock ends the search, so that it is repeatable. Degree 4
# gets more, since degree 2 alone is seldom of use. The seconds rein in the slower solvers.
WORK, WORK_FOR_DEGREE_4, SECONDS = 5e9, 1.5e11, 120
# A degree has paid if it closes this share of the distance to 1.
WORTHWHILE = 0.02
# Time grows with this power of the work, since larger programs use the processor better.
TIME_POWER = 0.8
USEFUL_SHARE = 0.5  # of its time, after which a solve that is stopped has most of its bound


def answers(problem: Problem, options: Options, run: Run) -> Answers:
    if options.degree is not None:
        yield replace(attempt(problem, options, options.degree, run).answer, final=True)
        return None
    jumps = options.method != "supermartingale" if options.jumps is None else options.jumps
    prover = Prover(problem, options, jumps, run)
    if options.jumps is None and options.engine == "julia" and _jumps_too_costly(prover):
        run.note("using no jumps, which would take this solver long; see --jumps and --solver")
        prover = Prover(problem, options, False, run)
    return (yield from _climb(prover, run))


def attempt(problem: Problem, options: Options, degree: int, run: Run) -> Attempt:
    jumps = bool(options.jumps)
    prover = Prover(problem, options, jumps, run)
    if jumps and not prover.program(degree).jumps:
        run.note("no jumps are used: they need a flat face that additive noise can cross")
    return prover.attempt(degree)


def account(ending: Ending) -> str:
    """Which degree the search chose, and why it went no higher."""
    best = ending.best.certificate
    assert isinstance(best, SosCertificate)
    return (
        f"chose degree {best.degree}{' with jumps' if best.jumps else ''}, after"
        f" trying up to {ending.last.degree}: {ending.reason}"
    )


def _climb(prover: Prover, run: Run) -> Answers:
    """Raise the degree until the gain stops, or the budget ends."""

    def clock() -> float:
        """Starting Julia counts as building, and says nothing about the next degree."""
        return run.elapsed - run.spent["build"]

    began = clock()
    last = prover.attempt(DEGREES[0])
    yield last.answer
    if prover.constant is not None:
        return "no degree would change the bound"
    best, idle = last.bound, 0
    for degree in DEGREES[1:]:
        if idle == 2:
            return "the bound has stopped improving"
        if reason := _too_costly(prover, last.program, degree, clock() - began):
            return reason
        began = clock()
        last = prover.attempt(degree)
        yield last.answer
        paid = last.bound - best > WORTHWHILE * (1 - best)
        # Low degrees often prove nothing at all, which says little about higher ones.
        idle = 0 if paid or best < WORTHWHILE else idle + 1
        best = max(best, last.bound)
    return "no higher degree is tried"


def _jumps_too_costly(prover: Prover) -> bool:
    """Each face adds some 70 equations to a stage, and CSDP's cost is the cube of their number."""
    program, engine = prover.program(4), prover.engine
    costly = obstacle(program, engine) or _work(engine, program) > WORK_FOR_DEGREE_4
    return bool(program.jumps and costly)


def _too_costly(prover: Prover, last: Program, degree: int, seconds: float) -> str | None:
    program, remaining = prover.program(degree), prover.run.remaining
    if reason := obstacle(program, prover.engine):
        return f"degree {degree} is too large, as {reason}"
    work = _work(prover.engine, program)
    expected = seconds * (work / _work(prover.engine, last)) ** TIME_POWER
    if USEFUL_SHARE * expected >= remaining:
        raise OutOfTime(f"no time is left for degree {degree}, which takes about {expected:,.1f} s")
    if math.isfinite(remaining):
        return None
    if work > (WORK_FOR_DEGREE_4 if degree == 4 else WORK) or expected > SECONDS:
        return f"degree {degree} would take long; allow it with --time-limit or --degree"
    return None


def _work(engine: Engine, program: Program) -> float:
    """Per iteration, with the checker's expansions spread over a typical solve."""
    return engine.work(program) + 200.0 * len(program.layout.stages) * expansion(program)
