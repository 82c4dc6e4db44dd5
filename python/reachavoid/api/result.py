"""What `verify`, `synthesize` and `check` return, as an object, as JSON and as text."""

import html
import math
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from reachavoid.methods.advice import advice
from reachavoid.methods.answer import Answer, Statistical
from reachavoid.methods.certificate import Certificate
from reachavoid.methods.options import Options
from reachavoid.problems.controller import Controller
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import round_up
from reachavoid.proofs.claim import require_issued
from reachavoid.support.clock import Run
from reachavoid.support.display import (
    aligned,
    decimal_down,
    decimal_up,
    digits_for,
    risk_up,
    state_text,
)

if TYPE_CHECKING:
    from reachavoid.methods.sos.candidates.candidate import Candidate
    from reachavoid.methods.statistical.record import Record

_LOW_RISK = 0.9  # from this lower bound on, the risk is the more telling figure
_SMALL_RISK = 0.99  # likewise, for statistical bounds


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Bounds on the probability from the worst initial state, and how they were found.

    The bounds are the claim of `certificate`, so there are none without a checked proof.
    `objective` is the solver's unchecked optimum. `witness` is an initial state from which the
    probability is at most `upper_bound`. `initial_bound` is the lower bound before synthesis.
    `candidate` has the unchecked polynomials of `as-published`. `statistical` has bounds that
    hold with a stated confidence; with no certificate, `witness` belongs to them. `record` has
    all that is needed to repeat them, and can be saved. `parameters` are those that were tuned.
    `effort` and `initial_estimate`, the probability before tuning, are simulated.
    """

    problem: Problem
    certificate: Certificate | None
    status: str
    method: str
    kind: str
    degree: int | None
    objective: float | None
    engine: str | None
    solver: str | None
    threshold: float | None
    witness: dict[str, float] | None
    seconds: dict[str, float]
    notes: tuple[str, ...]
    initial_bound: float | None = None
    synthesized: bool = False
    candidate: "Candidate | None" = None
    statistical: Statistical | None = None
    record: "Record | None" = None
    _sampling_decides: bool = False  # whether the user asked for statistical bounds
    parameters: dict[str, float] | None = None
    effort: float | None = None
    initial_estimate: float | None = None

    @classmethod
    def of(cls, problem: Problem, answer: Answer, options: Options, run: Run) -> "Result":
        if (proved := answer.certificate) is not None:
            require_issued(proved.claim, problem.model, proved.witness)
            if proved.ceiling is not None:
                require_issued(proved.ceiling)
        witness = answer.witness if proved is None else proved.witness
        return cls(
            problem=problem,
            certificate=answer.certificate,
            candidate=answer.candidate,
            statistical=answer.statistical,
            record=answer.record,
            _sampling_decides=options.method == "statistical",
            status=answer.status,
            method=answer.method,
            kind=answer.kind,
            degree=answer.degree,
            objective=answer.objective,
            engine=answer.engine,
            solver=answer.solver,
            threshold=options.threshold,
            witness=None if witness is None else problem.lowered.named_start(witness),
            seconds=run.seconds(),
            notes=(
                *(answer.record or problem).remarks,
                *run.notes,
                *advice(problem, answer, options),
            ),
        )

    @property
    def certified(self) -> bool:
        return self.certificate is not None

    @property
    def lower_bound(self) -> float | None:
        return None if self.certificate is None else self.certificate.claim.lower_bound

    @property
    def upper_bound(self) -> float | None:
        return None if self.certificate is None else self.certificate.claim.upper_bound

    @property
    def ceiling(self) -> float | None:
        """Certified: no controller, with any memory, does better from the worst initial state."""
        proved = self.certificate and self.certificate.ceiling
        return proved.bound if proved else None

    @property
    def inputs_proved(self) -> bool:
        """Whether the controller is proved to stay in its input set wherever the run goes on."""
        return self.certificate is not None and self.certificate.claim.inputs_proved

    @property
    def horizon(self) -> float:
        return self.problem.horizon

    @property
    def controller(self) -> Controller | None:
        return self.problem.controller

    @property
    def coefficients(self) -> tuple[dict[tuple[int, ...], float], ...] | None:
        """Of the candidate of `as-published`, by the powers of each monomial."""
        return None if self.candidate is None else self.candidate.coefficients

    @property
    def verdict(self) -> str | None:
        """Is the probability at least the threshold, read as an exact decimal?"""
        if self.threshold is None:
            return None
        sampled = self.statistical if self._sampling_decides else None
        bounds = sampled or self
        lower, upper = bounds.lower_bound, bounds.upper_bound
        if lower is not None and Fraction(lower) >= Fraction(repr(self.threshold)):
            return "accepted" if sampled else "proved"
        if upper is not None and round_up(Fraction(upper)) < self.threshold:
            return "rejected" if sampled else "refuted"
        return "refuted" if self.inputs_proved and self._out_of_reach else "unknown"

    @property
    def _out_of_reach(self) -> bool:
        """Whether the threshold is above the ceiling."""
        return self.ceiling is not None and round_up(Fraction(self.ceiling)) < (self.threshold or 0)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        finite = self.objective is not None and math.isfinite(self.objective)
        fields = {
            "lower_bound": self.lower_bound,
            "upper_bound": self.upper_bound,
            "ceiling": self.ceiling,
            "certified": self.certified,
            "statistical": self.statistical and asdict(self.statistical),
            "objective": self.objective if finite else None,
            "verdict": self.verdict,
            "status": self.status,
            "method": self.method,
            "certificate": self.kind,
            "degree": self.degree,
            "horizon": "inf" if math.isinf(self.horizon) else self.horizon,
            "engine": self.engine,
            "solver": self.solver,
            "seconds": dict(self.seconds),
            "threshold": self.threshold,
            "witness": self.witness,
            "inputs_proved": self.inputs_proved,
            "initial_bound": self.initial_bound,
            "controller": self.problem.to_dict().get("controller") or None,
            "parameters": self.parameters,
            "effort": self.effort,
            "notes": list(self.notes),
        }
        if self.coefficients is not None:
            fields["coefficients"] = [
                [{"powers": list(powers), "value": value} for powers, value in each.items()]
                for each in self.coefficients
            ]
        return fields

    def summary(self) -> str:
        """The result as the command prints it: all but the notes."""
        return aligned(self._rows())

    def __repr__(self) -> str:
        return aligned(self._rows() + self._note_rows())

    def _repr_html_(self) -> str:
        left = 'style="text-align:left;white-space:pre-wrap"'
        rows = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in self._rows() + self._note_rows()
        )
        return f"<table>{rows}</table>"

    def _note_rows(self) -> list[tuple[str, str]]:
        return [("note", note) for note in self.notes]

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("probability", self._question()), *self._bound_rows()]
        if self.ceiling is not None:
            digits = digits_for(self.lower_bound or 0.0, self.ceiling, self.threshold)
            shown = decimal_up(self.ceiling, digits)
            rows.append(("ceiling", f"{shown} (certified: no controller does better)"))
        if self.verdict is not None:
            rows.append(("verdict", self._verdict_text()))
        if self.initial_bound is not None:
            before = decimal_down(self.initial_bound, digits_for(self.initial_bound, None))
            rows.append(("before", f"lower bound {before}"))
        elif self.initial_estimate is not None:
            rows.append(("before", f"about {self.initial_estimate:.3f} (an estimate)"))
        elif self.synthesized:
            rows.append(("before", "no admissible controller"))
        if self.synthesized and self.controller:
            rows.append(("controller", str(self.controller)))
        if tuned := self.parameters:
            rows.append(("parameters", state_text(tuned, tuned.values(), exact=True)))
        if self.effort is not None:
            rows.append(("effort", f"{self.effort:.3g} (a simulated mean square of the inputs)"))
        sampled = None if self.certified else self.statistical
        how = [self.method, f"{sampled.runs:,} runs" if sampled else self.kind]
        if self.degree is not None:
            how.append(f"degree {self.degree}")
        if self.engine is not None:
            how.append(f"{self.engine} engine")
        if self.solver not in (None, "default"):
            how.append(str(self.solver))
        upper = self.certificate and self.certificate.upper
        other = f"; upper bound by {upper.method}" if upper and upper.method != self.method else ""
        rows.append(("method", ", ".join(how) + other))
        return [*rows, ("status", f"{self.status}, in {self.seconds['total']:.2f} s")]

    def _question(self) -> str:
        return f"of {self.problem.event()}, from the worst initial state"

    def _bound_rows(self) -> list[tuple[str, str]]:
        if (found := self.statistical) and not self.certified:
            digits = digits_for(found.lower_bound, found.upper_bound, self.threshold)
            risk = f"fails with probability at most {risk_up(found.lower_bound)} (statistical)"
            return [
                ("lower bound", f"{decimal_down(found.lower_bound, digits)} (statistical)"),
                ("upper bound", f"{decimal_up(found.upper_bound, digits)} (statistical)"),
                *([("risk", risk)] if found.lower_bound >= _SMALL_RISK else []),
                ("confidence", f"{found.confidence!r} for both together; this is not a proof"),
            ]
        lower, upper = self.lower_bound, self.upper_bound
        if lower is None:
            rows = [("lower bound", "none")]
            if self.objective is not None:
                rows.append(("objective", f"{self.objective:.4f} (unchecked: not a bound)"))
            return rows
        digits = digits_for(lower, upper, self.threshold)
        rows = [("lower bound", f"{decimal_down(lower, digits)} (certified)")]
        if upper is not None:
            rows.append(("upper bound", f"{decimal_up(upper, digits)} (certified)"))
        if lower >= _LOW_RISK:
            rows.append(("risk", f"fails with probability at most {risk_up(lower)}"))
        if found:
            digits = digits_for(found.lower_bound, found.upper_bound)
            ends = decimal_down(found.lower_bound, digits), decimal_up(found.upper_bound, digits)
            text = f"{' to '.join(ends)}, with confidence {found.confidence!r}; this is not a proof"
            rows.append(("statistical", text))
        return rows

    def _verdict_text(self) -> str:
        if self.verdict in ("proved", "accepted"):
            return f"{self.verdict}: the probability is at least {self.threshold}"
        if self.verdict == "unknown":
            neither = "accepted nor rejected" if self._sampling_decides else "proved nor refuted"
            return f"unknown: at least {self.threshold} is neither {neither}"
        if self._out_of_reach:
            return f"refuted: no controller can meet {self.threshold}, which is above the ceiling"
        state = self.witness or {}
        where = f" from {state_text(state, state.values(), exact=True)}" if state else ""
        scope = " for this controller" if self.synthesized else ""
        return f"{self.verdict}{scope}: the probability is below {self.threshold}{where}"
