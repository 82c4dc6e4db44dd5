"""`audit`: what somebody else's certificate claims, what it proves, and whether it is right."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

from reachavoid.api.result import Result
from reachavoid.api.verify import start, verify
from reachavoid.methods.certificate import Certificate
from reachavoid.methods.sos.candidates.candidate import Candidate
from reachavoid.methods.sos.candidates.examination import Examination, examine
from reachavoid.methods.sos.candidates.file import from_document, load_candidate
from reachavoid.methods.sos.candidates.violations import Violation
from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.loading import ProblemLike, as_problem
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import round_up
from reachavoid.support.clock import Run
from reachavoid.support.display import aligned, decimal_down, decimal_up, digits_for, state_text
from reachavoid.support.errors import EngineError, InputError
from reachavoid.support.files import PathLike
from reachavoid.support.progress import shows_progress

EXAMINING_SHARE = 0.6  # of a time limit
LEAST_SECONDS = 0.01
SOLVERS_ERROR = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """`lower_bound` is what the candidate's own polynomials prove, by `certificate`.

    `reference` is the result of `verify`, if it had one. `verdict` judges `claimed_bound` by both.
    `violations` come from a search in floating point, the largest first. They are None if the
    conditions could not be examined.
    """

    problem: Problem
    candidate: Candidate
    certificate: Certificate | None
    violations: tuple[Violation, ...] | None
    reference: Result | None
    seconds: dict[str, float]
    notes: tuple[str, ...]

    @property
    def claimed_bound(self) -> float:
        return float(self._claim)

    @property
    def lower_bound(self) -> float:
        return 0.0 if self.certificate is None else self.certificate.claim.lower_bound

    @property
    def upper_bound(self) -> float | None:
        return None if self.reference is None else self.reference.upper_bound

    @property
    def interval(self) -> tuple[float, float]:
        """The probability is certified to lie in this, by any means."""
        lower = max(self.lower_bound, (self.reference and self.reference.lower_bound) or 0.0)
        return lower, 1.0 if self.upper_bound is None else self.upper_bound

    @property
    def verdict(self) -> str:
        """The claim is true ("proved"), false ("refuted") or undecided ("unknown")."""
        lower, upper = self.interval
        if self._claim <= Fraction(lower):
            return "proved"
        return "refuted" if self._claim > Fraction(upper) else "unknown"

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        horizon = self.problem.horizon
        return {
            "claimed_bound": self.claimed_bound,
            "lower_bound": self.lower_bound,
            "upper_bound": self.upper_bound,
            "certified": True,
            "verdict": self.verdict,
            "violations": None if self.violations is None else list(map(asdict, self.violations)),
            "interval": list(self.interval),
            "witness": None if self.reference is None else self.reference.witness,
            "certificate": self.candidate.kind,
            "degree": self.candidate.degree,
            "horizon": "inf" if math.isinf(horizon) else horizon,
            "seconds": dict(self.seconds),
            "notes": list(self.notes),
        }

    def summary(self) -> str:
        """The audit as the command prints it: all but the notes."""
        return aligned(self._rows())

    def __repr__(self) -> str:
        return aligned(self._rows() + [("note", note) for note in self.notes])

    @property
    def _claim(self) -> Fraction:
        return self.candidate.claim(self.problem.horizon)

    def _rows(self) -> list[tuple[str, str]]:
        lower, upper = self.interval
        digits = digits_for(lower, upper, min(max(self.claimed_bound, 0.0), 1.0))
        means = "" if self.reference is None else f", with the {self.reference.method} method"
        meaning = {"proved": "true", "refuted": "false", "unknown": "undecided"}[self.verdict]
        if self.verdict == "proved" and self.lower_bound < self.claimed_bound - SOLVERS_ERROR:
            meaning += ", though its polynomials do not prove it"
        return [
            ("candidate", f"{self.candidate.kind}, degree {self.candidate.degree}"),
            ("it claims", f"{self.claimed_bound:.{digits + 2}g} (unchecked)"),
            *self._violation_rows(),
            ("it proves", f"{decimal_down(self.lower_bound, digits)} (certified)"),
            (
                "probability",
                f"in [{decimal_down(lower, digits)}, {decimal_up(upper, digits)}]"
                f" (certified{means})",
            ),
            ("verdict", f"{self.verdict}: the claim is {meaning}"),
        ]

    def _violation_rows(self) -> list[tuple[str, str]]:
        """The worst of each condition."""
        if not self.violations:
            return [("violates", "not examined" if self.violations is None else "nothing found")]
        by_condition: dict[str, list[Violation]] = {}
        for violation in self.violations:
            by_condition.setdefault(violation.condition, []).append(violation)
        return [
            (
                "violates",
                f"{name}: {worst.requires}\nby {worst.amount:.4g} at"
                f" {state_text(worst.state, worst.state.values(), exact=True)}"
                + (f", and at {len(rest)} more step{'s' * (len(rest) > 1)}" if rest else ""),
            )
            for name, (worst, *rest) in by_condition.items()
        ]


@shows_progress
def audit(
    problem: ProblemLike,
    candidate: Candidate | Result | Mapping[str, Any] | PathLike,
    *,
    horizon: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | bool | None = None,
) -> Audit:
    """Judge polynomials that are held to be a certificate. It needs no Gram matrices and no Julia.

    `candidate` is a `Candidate`, its file, that file's contents, or a result of `as-published`.
    The other arguments are those of `verify`.

    Raises:
        InputError: The candidate is malformed, past a limit, or does not fit the problem.
    """
    run = start(time_limit, progress)
    problem = as_problem(problem, horizon, parameters)
    problem.require_controller()
    candidate = _as_candidate(candidate, problem)
    with run.timing("check"):
        prove_inputs(problem.model)
    _remark_on_reading(candidate, problem, run)
    found = _examined(problem, candidate, run)
    reference = _reference(problem, candidate.claim(problem.horizon), run)
    if reference and problem.inputs and not reference.inputs_proved:
        run.note("the controller is not proved to stay in its input set")
    broken = None if found.violations is None else tuple(found.violations)
    notes = (*problem.remarks, *run.notes)
    return Audit(problem, candidate, found.certificate, broken, reference, run.seconds(), notes)


def _as_candidate(given: object, problem: Problem) -> Candidate:
    if isinstance(given, Result):
        if given.candidate is None:
            raise InputError("the result has no candidate; only `as-published` gives one")
        given = given.candidate
    if isinstance(given, Candidate):
        return given.about(problem)
    if isinstance(given, Mapping):
        return from_document(given, problem, "the candidate")
    if isinstance(given, str | os.PathLike):
        return load_candidate(given, problem)
    raise InputError(f"expected a Candidate or the path of one, not {type(given).__name__}")


def _remark_on_reading(candidate: Candidate, problem: Problem, run: Run) -> None:
    names = candidate.variables or problem.states
    if any(name != state and name in problem.states for name, state in zip(names, problem.states)):
        pairs = ", ".join(f"{name} is {state}" for name, state in zip(names, problem.states))
        run.note(f"variables are matched with states by their order: {pairs}")
    costly = not candidate.steps and candidate.offset(1) > candidate.offset(0)
    if costly and math.isinf(problem.horizon):
        run.note("beta is positive, so for an infinite horizon the candidate claims nothing")


def _examined(problem: Problem, candidate: Candidate, run: Run) -> Examination:
    if obstacle := problem.model.polynomial_obstacle:
        run.note(f"the conditions cannot be examined: {obstacle}")
        return Examination()
    limit = None if run.time_limit is None else EXAMINING_SHARE * run.time_limit
    share = Run(limit, run.progress, notes=run.notes, spent=run.spent, started=run.started)
    found = examine(problem, candidate, share)
    if found.dropped > 1e-6 and {"step", "start"} & {v.condition for v in found.violations or ()}:
        run.note(f"E leaves out the noise's tails, of probability {found.dropped:.2g}, as failures")
    return found


def _reference(problem: Problem, claim: Fraction, run: Run) -> Result | None:
    """What `verify` does by default. It narrows its interval until that decides the claim."""
    threshold = round_up(claim) if 0 < claim <= 1 else None
    try:
        limit = None if run.time_limit is None else max(run.remaining, LEAST_SECONDS)
        options: dict[str, Any] = {"time_limit": limit, "progress": run.progress}
        try:
            result = verify(problem, threshold=threshold, **options)
        except EngineError:  # Julia may be the default engine, and an audit needs none
            result = verify(problem, threshold=threshold, engine="embedded", **options)
    except (InputError, EngineError) as error:
        run.note(f"`verify` has no bounds to judge the claim by: {error}")
        return None
    for phase in run.spent:
        run.spent[phase] += result.seconds[phase]
    if not result.certified:  # statistical bounds and their witness have no place in an audit
        run.note("`verify` has proved no bounds to judge the claim by")
        return None
    return result
