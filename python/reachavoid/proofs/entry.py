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
from reachavoid.proofs.claim import Claim
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.witness import reportable
from reachavoid.proofs.input_constraint import inputs_proved
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError

SLACK = 0.01  # of the width, given up so that a machine which rounds otherwise proves the claim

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
    """A finding about a model, as a claim. Only `certifies` makes these."""

    model: Model
    finding: Finding[Evidence]
    inputs_proved: bool

    @property
    def claim(self) -> Claim:
        lower, upper = self.finding.lower, self.finding.upper
        return Claim(
            round_down(Fraction(max(0, lower))),
            None if upper is None else round_up(Fraction(min(1, upper))),
            self.inputs_proved,
        )

    @property
    def witness(self) -> tuple[float, ...] | None:
        """The witness, if floats name it exactly by their shortest decimals."""
        point = self.finding.witness
        return tuple(map(float, point)) if point and reportable(point) else None

    @property
    def width(self) -> float:
        upper = self.finding.upper
        return float(1 if upper is None else upper) - float(self.finding.lower)

    def widened(self) -> "Checked[Evidence]":
        """A weaker claim, for a proof that is checked in floating point and is to be saved."""
        lower, upper, slack = self.finding.lower, self.finding.upper, SLACK * max(0.0, self.width)
        lower = max(0.0, min(lower - slack, lower))
        upper = None if upper is None else min(1.0, max(upper + slack, upper))
        return replace(self, finding=replace(self.finding, lower=lower, upper=upper))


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
            yield Checked(model, finding, admissible)

    return check
