"""One SOS program at one degree: solve it, and have the answer checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.sos import ACCURACY_ADVICE
from reachavoid.methods.sos.capacity import require_room
from reachavoid.methods.sos.certificate import certify
from reachavoid.methods.sos.engines.protocol import Proposal
from reachavoid.methods.sos.engines.selection import select_engine
from reachavoid.methods.sos.planning import plan
from reachavoid.methods.sos.sensitivity import policy_gradient
from reachavoid.methods.sos.solving import solve
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial
from reachavoid.proofs.sos.checker import UNUSED_ROLES, Proof, program_for
from reachavoid.proofs.sos.program import Program
from reachavoid.support.clock import Run
from reachavoid.support.display import decimal_down

SAFER_DRIFT = 5e-4
SECONDS_PER_CONDITION = 2e-4  # for the checker, until it has been timed
PROMPT_SECONDS = 0.2
CHECK_GROWTH = 2.5  # of the checker's time from one degree to the next


@dataclass(frozen=True)
class Attempt:
    program: Program
    proposal: Proposal
    answer: Answer

    @property
    def bound(self) -> float:
        assert self.answer.certificate is not None
        return self.answer.certificate.claim.lower_bound

    def policy_gradient(self, basis: Sequence[Polynomial]) -> Array:
        return policy_gradient(self.program, self.proposal, basis)


class Prover:
    """What attempts at different degrees share.

    `constant` is set where no solver could beat the certificate with that constant value.
    """

    def __init__(self, problem: Problem, options: Options, jumps: bool, run: Run) -> None:
        self.problem, self.run = problem, run
        self.engine = select_engine(options)
        with run.timing("build"):
            self._program = program_for(plan(problem, options, run), 0, jumps)
        self.constant = self._obvious_constant()
        self._check_seconds = SECONDS_PER_CONDITION * len(self._program.conditions)

    def program(self, degree: int) -> Program:
        return replace(self._program, degree=degree)

    def attempt(self, degree: int) -> Attempt:
        program = self.program(degree)
        require_room(program, self.engine)
        best = self._solved(program)
        if best.answer.lost_in_check and program.layout.steps is None and not self.run.expired:
            # The solver's errors have swallowed the drift, and with it the whole bound.
            layout = replace(program.layout, drift=SAFER_DRIFT)
            safer = self._solved(program_for(layout, degree, bool(program.jumps)))
            best = safer if safer.bound > best.bound else best
        return _admitting_loss(best)

    def _solved(self, program: Program) -> Attempt:
        engine, run, degree = self.engine, self.run, program.degree
        proposal = Proposal("optimal")
        if self.constant is None:
            with run.sparing(min(CHECK_GROWTH * self._check_seconds, run.remaining / 4)):
                proposal = solve(program, engine, run)
        unsolved = proposal.status == "time-limit" and not proposal.polynomials
        if unsolved and self._check_seconds > PROMPT_SECONDS:
            program = program_for(program.layout, degree, False)  # the quickest proof of 0
        run.report(f"checking degree {degree}")
        began = run.elapsed
        with run.timing("check"):
            certificate = certify(self.problem, self._proof(program, proposal))
        self._check_seconds = run.elapsed - began
        answer = Answer(
            certificate.method,
            proposal.status,
            certificate,
            certificate.kind,
            degree,
            _objective(program, proposal),
            engine.name,
            engine.solver,
        )
        return Attempt(program, proposal, answer)

    def _proof(self, program: Program, proposal: Proposal) -> Proof:
        stages = len(program.layout.stages)
        polynomials = proposal.polynomials or [
            np.eye(1, size)[0] * ((self.constant or 0) if i < stages else 0)
            for i, size in enumerate(program.sizes)
        ]
        factors = {
            condition.key: proposal.factors[condition.key]
            for condition in program.conditions
            if condition.role not in UNUSED_ROLES and condition.key in proposal.factors
        }
        return Proof(program.layout, program.degree, bool(program.jumps), polynomials, factors)

    def _obvious_constant(self) -> int | None:
        layout, note = self._program.layout, self.run.note
        if any(not patch.constraints for patch in layout.start_failure):
            note("some initial states have already failed")
            return 0
        if layout.start_failure:  # only a solver can show that part of the initial set to be empty
            return None
        if not layout.start:
            return 0
        if not layout.model.spec.final_value:
            if any(stage.target for stage in layout.stages):
                return None
            note("all but the rarest runs stay away from the target in the steps allowed")
            return 0
        if not any(stage.failure for stage in layout.stages):
            return 1
        if layout.steps is None:
            note("sos proves safety for all time only by a box that is never left, and found none")
            return 0
        return None


def _admitting_loss(attempt: Attempt) -> Attempt:
    answer = attempt.answer
    if not answer.lost_in_check or answer.status == "time-limit":
        return attempt
    note = (
        f"the check keeps only {decimal_down(attempt.bound)} of the solver's objective"
        f" {answer.objective:.4f}: at degree {answer.degree} the solver has lost accuracy, and its"
        f" solution misses the conditions; try {ACCURACY_ADVICE}"
    )
    return replace(attempt, answer=replace(answer, status="inaccurate", notes=(note,)))


def _objective(program: Program, proposal: Proposal) -> float | None:
    """The solver's value of the bound, without the reward for the drift."""
    if program.layout.steps is None:
        return proposal.scalars.get("gamma") if proposal.scalars.get("delta", 0) > 0 else None
    return proposal.objective
