"""The `sos` and `supermartingale` methods: solve at one degree, or raise it while that pays."""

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
_MOST_OPERATIONS = 1.5e11  # in an iteration at degree 4, for jumps that nobody asked of Julia
_SLOWNESS = {"default": 1, "clarabel": 10, "csdp": 5, "hypatia": 3}
# A degree has paid if it closes this share of the distance to 1.
WORTHWHILE = 0.02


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
    """Raise the degree until the gain stops."""
    best, idle = 0.0, 0
    for degree in DEGREES:
        if idle == 2:
            return "the bound has stopped improving"
        program = prover.program(degree)
        if degree > DEGREES[0] and (reason := obstacle(program, prover.engine)):
            return f"degree {degree} is too large, as {reason}"
        yield (work := _work(prover.engine, program) if prover.constant is None else 0.0)
        last = prover.attempt(degree)
        run.count(work)
        yield last.answer
        if last.answer.status == "time-limit":
            raise OutOfTime
        if prover.constant is not None:
            return "no degree would change the bound"
        paid = last.bound - best > WORTHWHILE * (1 - best)
        # Low degrees often prove nothing at all, which says little about higher ones.
        idle = 0 if paid or best < WORTHWHILE else idle + 1
        best = max(best, last.bound)
    return "no higher degree is tried"


def _jumps_too_costly(prover: Prover) -> bool:
    """Each face adds some 70 equations to a stage, and CSDP's cost is the cube of their number."""
    program, engine = prover.program(4), prover.engine
    costly = obstacle(program, engine) or _operations(engine, program) > _MOST_OPERATIONS
    return bool(program.jumps and costly)


def _work(engine: Engine, program: Program) -> float:
    """A fit to timings. The power is below 1 since larger programs use the processor better."""
    solving = (_operations(engine, program) / 1.5e8) ** 0.6 * _SLOWNESS[engine.solver]
    return float(solving + 2e-3 * len(program.conditions))


def _operations(engine: Engine, program: Program) -> float:
    """Per iteration, with the checker's expansions spread over a typical solve."""
    return engine.work(program) + 200.0 * len(program.layout.stages) * expansion(program)
