"""The one way in which a bound becomes certified, for `verify` and `check` alike.

A method's checker is a generator under `@certifies`. It takes the model and an untrusted proof,
and yields findings, each of which is true by itself. So the caller may stop it at any time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import wraps
from typing import Concatenate, Generic, ParamSpec, TypeVar

from reachavoid.proofs.arithmetic.polynomial import round_down, round_up
from reachavoid.proofs.claim import Claim, issued
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.witness import reportable
from reachavoid.proofs.input_constraint import inputs_proved
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError

Evidence = TypeVar("Evidence")
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Finding(Generic[Evidence]):
    """The probability is at least `lower` from every initial state, and at most `upper` from one,
    which is `witness` if that is known. `evidence` is whatever else the method wants to keep."""

    lower: Fraction | float
    upper: Fraction | float | None
    witness: Point | None
    evidence: Evidence


@dataclass(frozen=True)
class Checked(Generic[Evidence]):
    """A finding with its claim. `witness` is None unless floats name it by their decimals."""

    finding: Finding[Evidence]
    claim: Claim
    witness: tuple[float, ...] | None

    @property
    def width(self) -> float:
        return self.claim.width

    def widened(self) -> "Checked[Evidence]":
        return replace(self, claim=self.claim.widened())


def certifies(
    checker: Callable[Concatenate[Model, Arguments], Iterator[Finding[Evidence]]],
) -> Callable[Concatenate[Model, Arguments], Iterator[Checked[Evidence]]]:
    """Add what every certificate needs: the input constraint, and a witness in the initial set."""

    @wraps(checker)
    def check(
        model: Model, /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Iterator[Checked[Evidence]]:
        admissible = inputs_proved(model)
        for finding in checker(model, *args, **kwargs):
            upper, witness = 1 if finding.upper is None else finding.upper, finding.witness
            if not (finding.lower <= upper and finding.lower <= 1 and upper >= 0):  # or NaN
                raise CertificateError("the checker's bounds are not an interval")
            if witness is not None and not any(cell.holds(witness) for cell in model.initial):
                raise CertificateError("the witness is not an initial state")
            claim = Claim(
                round_down(Fraction(max(0, finding.lower))),
                None if finding.upper is None else round_up(Fraction(min(1, upper))),
                admissible,
            )
            state = tuple(map(float, witness)) if witness and reportable(witness) else None
            yield Checked(finding, issued(claim, model, state), state)

    return check
