"""An SOS program as data: polynomials, scalars, and sums of them that must be >= 0 on patches."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from reachavoid.conditions.layout import Layout
from reachavoid.model.patches import Patch
from reachavoid.polynomials.exact import Polynomial, degree


@dataclass(frozen=True)
class Term:
    """sign * R_stage(x), or with a step, sign * E_W[R_stage(f(x, w))] under its controller."""

    sign: int
    stage: int
    step: int | None = None


@dataclass(frozen=True, eq=False)
class Condition:
    """terms + constant + sum of coefficient * scalar >= 0 on the patch.

    A condition that is not `confined` uses its patch's box for scaling only, and holds wherever
    the patch's constraints do. Its terms and scalars lie in at most two neighbouring stages.
    """

    role: str
    stage: int
    index: int
    patch: Patch
    terms: tuple[Term, ...] = ()
    constant: float = 0
    scalars: Mapping[str, float] = field(default_factory=dict)
    confined: bool = True

    @property
    def key(self) -> str:
        return f"{self.role}/{self.stage}/{self.index}"

    @property
    def weights(self) -> tuple[Polynomial, ...]:
        """The condition is proved as sum_k weights[k] * (a sum of squares)."""
        weights = self.patch.weights
        return weights if self.confined else weights[:1] + weights[1 + len(self.patch.box.axes) :]


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise sum of objective[s] * s, over the scalars and a polynomial per stage.

    `scalars` gives the stage that each scalar belongs to.
    """

    layout: Layout
    degree: int
    conditions: tuple[Condition, ...]
    scalars: Mapping[str, int]
    objective: Mapping[str, float]

    def identity_degree(self, condition: Condition) -> int:
        """The even degree at which the condition is matched with its sums of squares."""
        degrees = [
            self.degree * (1 if term.step is None else self.dynamics_degrees[0])
            for term in condition.terms
        ]
        needed = max(self.degree, *degrees, *map(degree, condition.weights))
        return needed + needed % 2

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
