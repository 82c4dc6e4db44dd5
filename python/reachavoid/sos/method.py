"""The `sos` and `supermartingale` methods: solve at one degree, or raise it while that pays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reachavoid.checker.inputs import prove_inputs
from reachavoid.checker.sos import UNUSED_ROLES
from reachavoid.conditions.program import Program
from reachavoid.conditions.sound import sound_program
from reachavoid.engines.embedded.engine import work
from reachavoid.engines.protocol import Engine, Proposal
from reachavoid.engines.selection import select_engine
from reachavoid.errors import EngineError
from reachavoid.model.problem import Problem
from reachavoid.options import Options
from reachavoid.outcome import Outcome
from reachavoid.polynomials.chebyshev import basis_size
from reachavoid.polynomials.exact import Array, Polynomial
from reachavoid.run import Run
from reachavoid.sos import sizes
from reachavoid.sos.certificate import certify
from reachavoid.sos.planning import plan
from reachavoid.sos.proof import Proof
from reachavoid.sos.room import obstacle, require_room
from reachavoid.sos.sensitivity import policy_gradient

DEGREES = (2, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 52, 64, 80, 100)
# With no time limit, work and not the clock ends the search, so that it is repeatable.
DEFAULT_WORK = 1.5e10
DEFAULT_SECONDS = 120
# A degree must close this share of the distance to 1, or it has not paid.
WORTHWHILE = 0.01
NEARLY_CERTAIN = 0.99999


@dataclass(frozen=True)
class Attempt:
    """One program, solved and checked."""

    program: Program
    proposal: Proposal
    outcome: Outcome
    bound: float

    def policy_gradient(self, basis: Sequence[Polynomial]) -> Array:
        return policy_gradient(self.program, self.proposal, basis)


def prove(problem: Problem, options: Options, run: Run) -> Outcome:
    if options.degree is not None:
        return attempt(problem, options, options.degree, run).outcome
    return _Prover(problem, options, run).climb(options.threshold)


def attempt(problem: Problem, options: Options, degree: int, run: Run) -> Attempt:
    return _Prover(problem, options, run).attempt(degree)


class _Prover:
    """What attempts at different degrees share."""

    def __init__(self, problem: Problem, options: Options, run: Run) -> None:
        self.problem, self.run = problem, run
        self.engine: Engine = select_engine(options)
        with run.timing("check"):
            self.inputs_proved = prove_inputs(problem.model)
        with run.timing("build"):
            self.program = sound_program(plan(problem, options, run), 0)

    def attempt(self, degree: int) -> Attempt:
        program, engine, run = replace(self.program, degree=degree), self.engine, self.run
        proposal = self._obvious(program)
        if proposal is None:
            require_room(program, engine)
            run.report(f"solving at degree {degree}")
            proposal = engine.solve(program, run)
        if proposal.status == "failed":
            raise EngineError(f"the {engine.solver} solver failed at degree {degree}")
        run.report(f"checking degree {degree}")
        factors = {
            condition.key: proposal.factors[condition.key]
            for condition in program.conditions
            if condition.role not in UNUSED_ROLES and condition.key in proposal.factors
        }
        proof = Proof(
            program.layout, degree, proposal.polynomials or _constant(program, 0), factors
        )
        with run.timing("check"):
            certificate = certify(self.problem, proof, self.inputs_proved)
        outcome = Outcome(
            certificate.method,
            proposal.status,
            certificate,
            certificate.kind,
            degree,
            _objective(program, proposal),
            engine.name,
            engine.solver,
        )
        return Attempt(program, proposal, outcome, certificate.claim.lower_bound)

    def climb(self, threshold: float | None) -> Outcome:
        """Raise the degree until the threshold is proved, the gain stops, or the budget ends."""
        run, began = self.run, self.run.elapsed
        best = last = self.attempt(DEGREES[0])
        idle, reason = 0, "it is the highest that is tried"
        for degree in DEGREES[1:]:
            if stop := self._reason_to_stop(best, last, degree, run.elapsed - began, threshold):
                reason = stop
                break
            began = run.elapsed
            last = self.attempt(degree)
            paid = last.bound - best.bound > WORTHWHILE * (1 - best.bound)
            # Low degrees often prove nothing at all, which says little about higher ones.
            idle = 0 if paid or best.bound < WORTHWHILE else idle + 1
            best = max(best, last, key=lambda attempt: attempt.bound)
            if idle == 2:
                reason = "the bound has stopped improving"
                break
        tried = last.program.degree
        run.note(f"chose degree {best.program.degree}, after trying up to {tried}: {reason}")
        return replace(best.outcome, status="time-limit") if run.expired else best.outcome

    def _reason_to_stop(
        self, best: Attempt, last: Attempt, degree: int, seconds: float, threshold: float | None
    ) -> str | None:
        following = replace(self.program, degree=degree)
        if self._obvious(last.program) is not None:
            return "no degree would change the bound"
        if threshold is not None and best.bound >= threshold:
            return "the threshold is proved"
        if threshold is None and best.bound >= NEARLY_CERTAIN:
            return "the bound cannot get much closer to 1"
        if reason := obstacle(following, self.engine):
            return f"degree {degree} is too large, as {reason}"
        expected = seconds * _work(following) / _work(last.program)
        if math.isfinite(self.run.remaining):
            return "the time is up" if expected > self.run.remaining else None
        if _work(following) > DEFAULT_WORK or expected > DEFAULT_SECONDS:
            return f"degree {degree} would take long; allow it with --time-limit or --degree"
        return None

    def _obvious(self, program: Program) -> Proposal | None:
        """A constant certificate, where no solver could do better."""
        layout = program.layout
        if any(not patch.constraints for patch in layout.start_failure):
            self.run.note("some initial states have already failed")
            return Proposal("optimal")
        if layout.steps == 0 or not (layout.start or layout.start_failure):
            return Proposal("optimal")
        if not layout.model.safety:
            return None if any(stage.target for stage in layout.stages) else self._out_of_reach()
        exposed = any(stage.failure for stage in layout.stages)
        if layout.steps is None:
            if exposed:
                self.run.note("sos proves safety for all time only by a box that is never left")
            return Proposal("optimal", polynomials=_constant(program, not exposed))
        if exposed or layout.start_failure:
            return None
        return Proposal("optimal", polynomials=_constant(program, 1))

    def _out_of_reach(self) -> Proposal:
        self.run.note("the target lies outside the states that runs reach in the steps allowed")
        return Proposal("optimal")


def _constant(program: Program, value: float) -> tuple[Array, ...]:
    counts = (basis_size(len(s.envelope.axes), program.degree) for s in program.layout.stages)
    return tuple(value * np.eye(1, count)[0] for count in counts)


def _objective(program: Program, proposal: Proposal) -> float | None:
    """The solver's value of the bound, without the reward for the drift."""
    if program.layout.steps is None:
        return proposal.scalars.get("gamma") if proposal.scalars.get("delta", 0) > 0 else None
    return proposal.objective


def _work(program: Program) -> float:
    """Per iteration, with the checker's expansions spread over a typical solve."""
    return work(program) + 200.0 * len(program.layout.stages) * sizes.expansion(program)
