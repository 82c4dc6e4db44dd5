"""What a candidate's own polynomials prove, and which conditions they break.

A candidate does not say where to cut the noise, so several cuts are sampled. For the promising ones
the missing multipliers are found, each polynomial is shifted by a constant, and the checker runs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reachavoid.methods.options import Options
from reachavoid.methods.sos.candidates.candidate import Candidate
from reachavoid.methods.sos.candidates.fitting import Fitted, checked_program
from reachavoid.methods.sos.candidates.multipliers import find_multipliers
from reachavoid.methods.sos.candidates.violations import Violation, lowest_values, violations
from reachavoid.methods.sos.capacity import obstacle
from reachavoid.methods.sos.certificate import SosCertificate, certify
from reachavoid.methods.sos.engines.embedded.engine import EmbeddedEngine
from reachavoid.methods.sos.noise_cut import cut_noise
from reachavoid.methods.sos.planning import lay_out, plan
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import degree
from reachavoid.proofs.sos.checker import Proof
from reachavoid.proofs.sos.layout import Layout
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.errors import InputError, LimitError

DROPPED = (1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)  # by the cut, at each step
DRIFTS = (1e-7, 1e-5, 1e-3)  # for all time; the least that outlasts the solver's errors is best
RAISED_DEGREES = (0, 2, 4)  # multipliers for other descriptions of a set may need these
CLOSE_ENOUGH = 5e-4
WORK, WORK_TO_RAISE = 3e11, 2e10  # per iteration of the solver


@dataclass
class Examination:
    """With no certificate the polynomials prove 0. `violations` is None if none were sought."""

    certificate: SosCertificate | None = None
    violations: list[Violation] | None = None
    dropped: float = 0.0  # by the cut under which the violations hold

    @property
    def bound(self) -> float:
        return 0.0 if self.certificate is None else self.certificate.claim.lower_bound


def examine(problem: Problem, candidate: Candidate, run: Run) -> Examination:
    """The best that is known when `run` expires, at the latest."""
    found = Examination()
    try:
        with run.timing("build"):
            promising = _survey(problem, candidate, found, run)
        for more in RAISED_DEGREES:
            for estimate, fitted in promising[: 1 if more else None]:
                worthwhile = estimate > (found.bound + CLOSE_ENOUGH if found.bound else 0)
                if worthwhile and (raised := _raised(fitted, more)):
                    _prove(problem, raised, found, run)
    except OutOfTime:
        run.note("the time ran out, so the polynomials may prove more; raise --time-limit")
    return found


def _survey(
    problem: Problem, candidate: Candidate, found: Examination, run: Run
) -> list[tuple[float, Fitted]]:
    """Each cut with about what it would prove, the best first.

    The violations are those under the cut that has the fewest, and so are not the cut's doing.
    """
    # R(x, H) is left out: the checker takes the expectation of R(x, H - 1) on the initial set.
    polynomials = candidate.exact_polynomials[: candidate.steps or 1]
    needed, surveyed, refusal = max(1, *map(degree, polynomials)), [], None
    fewest = (math.inf, 0, 0.0)
    for layout in _layouts(problem, candidate, run):
        _require_affordable(layout, needed, run)
        run.report("searching for violated conditions")
        try:
            fitted = Fitted.of(layout, polynomials, needed)
        except LimitError as error:
            refusal = error
            continue
        lowest = lowest_values(fitted, run)
        broken, dropped = violations(candidate, fitted, lowest), 1 - fitted.mass
        if (rank := (sum(v.amount > CLOSE_ENOUGH for v in broken), len(broken), dropped)) < fewest:
            fewest, found.violations, found.dropped = rank, broken, dropped
        margins = {place: value for place, (value, _) in lowest.items()}
        surveyed.append((fitted.best_shifts(margins)[1], fitted))
    if refusal and not surveyed:
        raise refusal
    return sorted(surveyed, key=lambda pair: -pair[0])


def _layouts(problem: Problem, candidate: Candidate, run: Run) -> Iterator[Layout]:
    """The one that `verify` would choose, and then others from the widest cut on."""
    model = problem.model
    k = candidate.steps - 1 if candidate.steps and model.horizon is None else None
    try:
        usual = plan(problem, Options("sos", certificate=candidate.kind, steps=k), Run())
    except InputError as error:
        run.note(f"the conditions cannot be examined: {error}")
        return
    yield usual
    for cut in dict.fromkeys(cut_noise(model.laws, dropped) for dropped in DROPPED):
        try:
            if cut != usual.cut:
                yield lay_out(model, usual.form, usual.steps, cut)
        except InputError:  # no box holds the runs with so much noise
            continue


def _require_affordable(layout: Layout, needed: int, run: Run) -> None:
    program, engine = checked_program(layout, needed), EmbeddedEngine()
    if reason := obstacle(program, engine):
        raise LimitError(f"the candidate, of degree {needed}, is too large: {reason}")
    if engine.work(program) > WORK and math.isinf(run.remaining):
        raise LimitError(
            f"the candidate, of degree {needed}, is too large to audit in minutes;"
            " allow it with --time-limit"
        )


def _raised(fitted: Fitted, more: int) -> Fitted | None:
    """The same polynomials in a program of higher degree, if that is cheap."""
    if not more:
        return fitted
    program = checked_program(fitted.program.layout, fitted.program.degree + more)
    if obstacle(program, EmbeddedEngine()) or EmbeddedEngine().work(program) > WORK_TO_RAISE:
        return None
    pairs = zip(fitted.coefficients, program.sizes)  # a lower degree's basis comes first
    return Fitted(program, [np.pad(c, (0, size - len(c))) for c, size in pairs])


def _prove(problem: Problem, fitted: Fitted, found: Examination, run: Run) -> None:
    run.poll()
    program = fitted.program
    with run.timing("solve"):
        multipliers = find_multipliers(fitted, run)
    for drift in DRIFTS if program.layout.steps is None else DRIFTS[:1]:
        shifts, _ = fitted.best_shifts(multipliers.margins, drift)
        shifted = [np.r_[c[0] + shift, c[1:]] for c, shift in zip(fitted.coefficients, shifts)]
        proof = Proof(program.layout, program.degree, False, shifted, multipliers.factors)
        run.report("checking the candidate's polynomials")
        with run.timing("check"):
            certificate = certify(problem, proof)
        if certificate.claim.lower_bound > found.bound:
            found.certificate = certificate
        if certificate.claim.lower_bound > 0:
            return
