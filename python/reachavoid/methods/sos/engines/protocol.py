"""What every engine is given, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.sos.program import Program
from reachavoid.support.clock import Run


@dataclass(frozen=True)
class Proposal:
    """An unchecked solution. It has no polynomials when the solver found none.

    All bases are those of `polynomials.chebyshev`, on the axes with width. `polynomials[i]` holds
    the coefficients of unknown i on its envelope. By condition key, on the box of its patch:

    - `factors` has a matrix L per weight, whose sum of squares is |L' basis(t)|^2;
    - `moments` has the dual functional on the basis of the identity's degree, signed so that
      adding p to the condition raises the optimum by about moments . p.
    """

    status: str
    objective: float | None = None
    polynomials: tuple[Array, ...] = ()
    scalars: Mapping[str, float] = field(default_factory=dict)
    factors: Mapping[str, tuple[Array, ...]] = field(default_factory=dict)
    moments: Mapping[str, Array] = field(default_factory=dict)


class Engine(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def solver(self) -> str: ...

    def memory(self, program: Program) -> float:
        """Estimate the bytes that `solve` needs, without building anything large."""
        ...

    def work(self, program: Program) -> float:
        """Estimate the floating-point operations in one iteration of the solver."""
        ...

    def solve(self, program: Program, run: Run) -> Proposal:
        """Time its phases in `run`, and return when `run` expires at the latest."""
        ...
