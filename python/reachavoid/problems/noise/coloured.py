"""Noise that is correlated in time."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

from reachavoid.proofs.arithmetic.graph import Node, apply
from reachavoid.proofs.model.noise import Normal
from reachavoid.support.errors import InputError
from reachavoid.support.exact_text import brief_number


@dataclass(frozen=True, repr=False)
class Coloured:
    """A stationary first-order process. At every step its law is `marginal`."""

    kind: ClassVar[str] = "normal"
    width: ClassVar[int] = 1
    marginal: Normal
    autocorrelation: Fraction

    def __post_init__(self) -> None:
        if not -1 <= self.autocorrelation <= 1:
            raise InputError("autocorrelation must lie from -1 to 1")

    def following(self, value: Node, draw: Node) -> Node:
        """The next value, from this one and a fresh draw of the marginal law."""
        mean, rho = self.marginal.mean, self.autocorrelation
        return mean + rho * (value - mean) + apply("sqrt", 1 - rho**2) * (draw - mean)

    def arguments(self) -> dict[str, Any]:
        return self.marginal.arguments() | {"autocorrelation": self.autocorrelation}

    def __repr__(self) -> str:
        return f"{repr(self.marginal)[:-1]}, autocorrelation={brief_number(self.autocorrelation)})"
