"""What the table knows of one operation."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb

from reachavoid.proofs.arithmetic.intervals import Enclosure

UNDEFINED = arb("nan")


@dataclass(frozen=True)
class Function:
    arity: int
    value: Callable[..., Any]
    """On float arrays, NaN where undefined. Proves nothing."""
    derivative: Callable[..., tuple[Any, ...]]
    """`derivative(f, *args)` gives a partial derivative for each argument, one-sided at a kink.
    `f(op, *args)` is `graph.apply` for graphs, and `value` for arrays."""
    ball: Callable[..., arb]
    """On finite balls. The result holds every value, and is not finite if one may be undefined."""
    exact: Callable[..., Fraction | int | None]
    """On fractions: the value if it is known to be rational, else None."""
    enclosure: Callable[..., Enclosure]
    """On intervals of floats. `program` says which intervals each one is given."""


def only_at(argument: int, result: int) -> Callable[[Fraction], int | None]:
    """`exact`, for a function with one rational value at a rational argument."""
    return lambda x: result if x == argument else None
