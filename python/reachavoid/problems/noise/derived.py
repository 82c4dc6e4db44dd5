"""Laws that are functions of the basic ones, so that no checker needs to know them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any, ClassVar

from reachavoid.problems.noise.laws import Exponential, Normal, Uniform
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.values import exact, freeze
from reachavoid.proofs.arithmetic.graph import PI, Node, apply
from reachavoid.proofs.model.noise import Law
from reachavoid.support.errors import InputError
from reachavoid.support.exact_text import brief_number


@dataclass(frozen=True, repr=False)
class Derived:
    """One variable, which is `value` of independent variables with the laws `parts`."""

    kind: ClassVar[str]
    positive: ClassVar[tuple[str, ...]] = ()
    width: ClassVar[int] = 1

    def __post_init__(self) -> None:
        freeze(self, **{key: exact(value) for key, value in self.arguments().items()})
        for key in self.positive:
            if getattr(self, key) <= 0:
                raise InputError(f"{key} must be above 0")

    @staticmethod
    def read(key: str, value: Any, parser: Parser | None) -> Fraction:
        return exact(value, parser)

    @property
    def parts(self) -> Sequence[Law]:
        raise NotImplementedError

    def value(self, *parts: Node) -> Node:
        raise NotImplementedError

    def mix(self, variables: Sequence[Node]) -> tuple[list[Node], Sequence[Law]]:
        return [self.value(*variables)], self.parts

    def arguments(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={brief_number(x)}" for key, x in self.arguments().items())
        return f"{type(self).__name__}({listed})"


@dataclass(frozen=True, repr=False, kw_only=True)
class LogNormal(Derived):
    """exp(z), where z is normal with the mean `mu` and the deviation `std`."""

    kind, positive = "lognormal", ("std",)
    std: Any
    mu: Any = 0

    @property
    def parts(self) -> Sequence[Law]:
        return [Normal(std=self.std, mean=self.mu)]

    def value(self, *parts: Node) -> Node:
        return apply("exp", *parts)


@dataclass(frozen=True, repr=False)
class Weibull(Derived):
    """P(w > t) = exp(-(t / scale)^shape), for t >= 0."""

    kind, positive = "weibull", ("shape", "scale")
    shape: Any
    scale: Any = 1

    @property
    def parts(self) -> Sequence[Law]:
        return [Exponential(1)]

    def value(self, *parts: Node) -> Node:
        return self.scale * parts[0] ** (1 / self.shape)


@dataclass(frozen=True, repr=False)
class StudentT(Derived):
    """mean + scale t, where t has Student's law with `df` degrees of freedom."""

    kind, positive = "student-t", ("df", "scale")
    df: Any
    scale: Any = 1
    mean: Any = 0

    @property
    def parts(self) -> Sequence[Law]:
        return [Exponential(1), Uniform(0, 1)]

    def value(self, *parts: Node) -> Node:
        """The polar form: t is one coordinate of a point with a uniform angle, whose radius r has
        P(r > s) = (1 + s^2 / df)^(-df / 2) (Bailey, Mathematics of Computation 62, 1994)."""
        square = self.df * (apply("exp", 2 / self.df * parts[0]) - 1)
        radius = apply("sqrt", apply("max", square, 0))
        return self.mean + self.scale * radius * apply("cos", PI * parts[1])


DERIVED: dict[str, Any] = {law.kind: law for law in (LogNormal, Weibull, StudentT)}
