"""What a certificate claims, and whether what was proved supports it.

Any code can make a `Claim`, but a result takes only those that were `issued` within `proofs/`.
"""

import weakref
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from reachavoid.proofs.arithmetic.polynomial import round_down, round_up
from reachavoid.support.errors import CertificateError

SLACK = 0.01  # of the width, given up so that a machine which rounds otherwise proves the claim

Proved = TypeVar("Proved", "Claim", "Ceiling")
_ISSUED: dict[int, tuple[object, object]] = {}  # by identity: the model and the witness


def issued(claim: Proved, model: object = None, witness: object = None) -> Proved:
    """Record that a checker has proved this very object. A copy or an edit is not on record."""
    _ISSUED[id(claim)] = model, witness
    weakref.finalize(claim, _ISSUED.pop, id(claim))
    return claim


def require_issued(claim: "Claim | Ceiling", model: object = None, witness: object = None) -> None:
    if _ISSUED.get(id(claim)) != (model, witness):
        raise CertificateError("the claim is not one that a checker has proved of this problem")


def _implied(weaker: Proved, by: Proved) -> Proved:
    return issued(weaker, *_ISSUED[id(by)]) if id(by) in _ISSUED else weaker


@dataclass(frozen=True)
class Claim:
    """Bounds on the probability from the worst initial state, and whether the controller is
    proved to stay in its input set wherever the run goes on.

    Each bound is true both as a binary number and as its shortest decimal.
    """

    lower_bound: float
    upper_bound: float | None
    inputs_proved: bool

    def with_upper(self, other: "Claim") -> "Claim":
        """This lower bound with the upper bound of another proved claim about the same problem."""
        if other.upper_bound is not None and other.upper_bound < self.lower_bound:
            raise CertificateError("the two proofs contradict each other")
        both = Claim(self.lower_bound, other.upper_bound, self.inputs_proved)
        same = id(self) in _ISSUED and _ISSUED[id(self)][0] is _ISSUED.get(id(other), [None])[0]
        return _implied(both, other) if same else both

    @property
    def width(self) -> float:
        return (1.0 if self.upper_bound is None else self.upper_bound) - self.lower_bound

    def widened(self) -> "Claim":
        """A weaker claim, for a proof that is checked in floating point and is to be saved."""
        slack, upper = SLACK * self.width, self.upper_bound
        lower = round_down(Fraction(max(0.0, self.lower_bound - slack)))
        upper = None if upper is None else round_up(Fraction(min(1.0, upper + slack)))
        return _implied(Claim(lower, upper, self.inputs_proved), self)


@dataclass(frozen=True, eq=False)
class Ceiling:
    """No controller that keeps to the input set does better than `bound` from the worst initial
    state. `proof` is a mesh recipe, as a file holds it."""

    bound: float
    proof: dict[str, Any]

    def widened(self, gap: float) -> "Ceiling":
        """As a claim is, for this gap to the best that a controller is thought to reach."""
        bound = round_up(Fraction(min(1.0, self.bound + SLACK * max(0.0, gap))))
        return _implied(Ceiling(bound, self.proof), self)


@dataclass(frozen=True)
class StatedClaim:
    """A claim as a file states it, in exact decimals. It is not yet proved."""

    lower_bound: Decimal
    upper_bound: Decimal
    inputs_proved: bool

    def shortfall(self, proved: Claim) -> str | None:
        """The part of this claim that does not follow from the proved one."""
        lower, upper = proved.lower_bound, 1.0 if proved.upper_bound is None else proved.upper_bound
        if self.lower_bound > max(Decimal(lower), Decimal(repr(lower))):
            return (
                f"it claims a lower bound of {self.lower_bound!s:.60}, "
                f"but its proof gives only {lower}"
            )
        if self.upper_bound < min(Decimal(upper), Decimal(repr(upper))):
            return (
                f"it claims an upper bound of {self.upper_bound!s:.60}, "
                f"but its proof gives only {upper}"
            )
        if self.inputs_proved and not proved.inputs_proved:
            return "it claims that the controller stays in its input set, which could not be proved"
        return None
