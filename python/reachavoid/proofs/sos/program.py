"""An SOS program as data: polynomials, scalars, and sums of them that must be >= 0 on patches."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.chebyshev import basis_size
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree
from reachavoid.proofs.sos.layout import Layout
from reachavoid.proofs.sos.patches import Patch


@dataclass(frozen=True)
class Unknown:
    """A polynomial to be found, in the basis of its envelope. On a point it is a constant."""

    envelope: Box
    stage: int


@dataclass(frozen=True, eq=False)
class Term:
    """sign * p(x) for an unknown p, or one of three variants.

    With a step it is sign * E_W[p(f(x, w))] under that step's controller. With an argument it is
    sign * p(argument(x)), and with a factor sign * factor(x) * p(x).
    """

    sign: int
    unknown: int
    step: int | None = None
    argument: Polynomial | None = None
    factor: Polynomial | None = None


@dataclass(frozen=True, eq=False)
class Jump:
    """The stage's polynomial is lowered where face(x) >= 0, by the constant unknown `height`."""

    stage: int
    face: Polynomial
    height: int


@dataclass(frozen=True, eq=False)
class Condition:
    """terms + constant + sum of coefficient * scalar >= 0 on the patch.

    A condition that is not `confined` uses its patch's box for scaling only, and holds wherever
    the patch's constraints do. Its terms and scalars lie in at most two neighbouring stages.
    `subject` is the unknown that it is chiefly about, which for most is a stage's polynomial.
    """

    role: str
    subject: int
    index: int
    patch: Patch
    terms: tuple[Term, ...] = ()
    constant: float = 0
    scalars: Mapping[str, float] = field(default_factory=dict)
    confined: bool = True

    @property
    def key(self) -> str:
        return f"{self.role}/{self.subject}/{self.index}"

    @property
    def weights(self) -> tuple[Polynomial, ...]:
        """The condition is proved as sum_k weights[k] * (a sum of squares)."""
        weights = self.patch.weights
        return weights if self.confined else weights[:1] + weights[1 + len(self.patch.box.axes) :]


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise sum of objective[s] * s, over the scalars and the unknown polynomials.

    The unknowns are one per stage, and then the extras. `scalars` gives each scalar's stage.
    """

    layout: Layout
    degree: int
    conditions: tuple[Condition, ...]
    scalars: Mapping[str, int]
    objective: Mapping[str, float]
    extras: tuple[Unknown, ...] = ()
    jumps: tuple[Jump, ...] = ()

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        stages = (Unknown(stage.envelope, i) for i, stage in enumerate(self.layout.stages))
        return (*stages, *self.extras)

    @cached_property
    def sizes(self) -> list[int]:
        """The number of coefficients of each unknown."""
        return [basis_size(len(unknown.envelope.axes), self.degree) for unknown in self.unknowns]

    def identity_degree(self, condition: Condition) -> int:
        """The even degree at which the condition is matched with its sums of squares."""
        degrees = [self.degree, *map(degree, condition.weights)]
        for term in condition.terms:
            if term.step is not None:  # an argument comes with a step, and has no higher degree
                degrees.append(self.degree * self.dynamics_degrees[0])
            if term.factor is not None:  # a factor multiplies a constant
                degrees.append(degree(term.factor))
        return max(degrees) + max(degrees) % 2

    @cached_property
    def dynamics_degrees(self) -> tuple[int, int, int]:
        """The closed loop's degree in the state, in the noise, and in both together."""
        model = self.layout.model
        splits = [
            (int(sum(exponent[: model.dimension])), int(sum(exponent[model.dimension :])))
            for step in range(len(model.policies))
            for f in model.closed_loop(step)
            for exponent in f.monoms()
        ] or [(0, 0)]
        return max(x for x, _ in splits), max(w for _, w in splits), max(map(sum, splits))
