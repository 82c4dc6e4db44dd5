"""What a certificate claims, and whether what was proved supports it."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from reachavoid.support.errors import CertificateError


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
        return Claim(self.lower_bound, other.upper_bound, self.inputs_proved)


@dataclass(frozen=True, eq=False)
class Ceiling:
    """No controller that keeps to the input set does better than `bound` from the worst initial
    state. `proof` is a mesh recipe, as a file holds it."""

    bound: float
    proof: dict[str, Any]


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
