"""The table of operations: all that we know of each one stands in its entry."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

UNDEFINED = arb("nan")


@dataclass(frozen=True)
class Function:
    """One operation of the graph."""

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


FUNCTIONS: dict[str, Function] = {}


def value(op: str, *args: Any) -> Any:
    """One operation on floats or arrays."""
    return FUNCTIONS[op].value(*args)


def _only_at(argument: int, result: int) -> Callable[[Fraction], int | None]:
    return lambda x: result if x == argument else None


FUNCTIONS["add"] = Function(2, np.add, lambda f, x, y: (1, 1), operator.add, operator.add)
FUNCTIONS["mul"] = Function(2, np.multiply, lambda f, x, y: (y, x), operator.mul, operator.mul)
FUNCTIONS["div"] = Function(
    2,
    value=lambda x, y: x / np.where(y == 0, np.nan, y),
    derivative=lambda f, x, y: (f("div", 1, y), -f("div", x, y * y)),
    ball=operator.truediv,
    exact=lambda x, y: x / y if y else None,
)


def _whole_power(x: Any, n: int) -> Any:
    """By squaring, which is many times faster on arrays than `pow`."""
    if n < 2:
        return x**n
    half = _whole_power(x, n // 2)
    return half * half * x if n % 2 else half * half


def _exact_power(x: Fraction, n: int) -> Fraction | None:
    bits = max(abs(x.numerator), x.denominator).bit_length() - 1
    return x**n if bits * n <= 100_000 else None


# The exponent of "pow" is a whole number, at least 2. It follows the argument in every call.
FUNCTIONS["pow"] = Function(
    1, _whole_power, lambda f, x, n: (n * f("pow", x, n - 1),), _whole_power, _exact_power
)


def _power_ball(x: arb, y: arb) -> arb:
    if x > 0 or (y.is_exact() and y.is_integer()):
        return x**y
    return arb(0) if x == 0 and y > 0 else UNDEFINED


# A negative base needs a whole exponent, and the base 0 one that is not negative.
FUNCTIONS["power"] = Function(
    2,
    value=lambda x, y: np.where(
        ((x == 0) & (y < 0)) | np.isnan(x) | np.isnan(y), np.nan, np.float_power(x, y)
    ),
    derivative=lambda f, x, y: (y * f("power", x, y - 1), f("power", x, y) * f("log", x)),
    ball=_power_ball,
    exact=lambda x, y: x if x == 1 or (x == 0 and y > 0) else None,
)
FUNCTIONS["sin"] = Function(1, np.sin, lambda f, x: (f("cos", x),), arb.sin, _only_at(0, 0))
FUNCTIONS["cos"] = Function(1, np.cos, lambda f, x: (-f("sin", x),), arb.cos, _only_at(0, 1))
FUNCTIONS["tan"] = Function(
    1, np.tan, lambda f, x: (1 + f("tan", x) ** 2,), arb.tan, _only_at(0, 0)
)
FUNCTIONS["atan"] = Function(1, np.arctan, lambda f, x: (1 / (1 + x**2),), arb.atan, _only_at(0, 0))

# The angle lies in (-pi, pi], and is 0 at the origin. Adding 0.0 turns -0.0 into 0.0.
FUNCTIONS["atan2"] = Function(
    2,
    value=lambda y, x: np.arctan2(y + 0.0, x + 0.0),
    derivative=lambda f, y, x: (f("div", x, x**2 + y**2), -f("div", y, x**2 + y**2)),
    ball=arb.atan2,
    exact=lambda y, x: 0 if y == 0 and x >= 0 else None,
)
FUNCTIONS["exp"] = Function(1, np.exp, lambda f, x: (f("exp", x),), arb.exp, _only_at(0, 1))
FUNCTIONS["log"] = Function(
    1,
    value=lambda x: np.log(np.where(x == 0, np.nan, x)),
    derivative=lambda f, x: (f("div", 1, x),),
    ball=arb.log,
    exact=_only_at(1, 0),
)


def _exact_root(x: Fraction) -> Fraction | None:
    root = Fraction(math.isqrt(abs(x.numerator)), math.isqrt(x.denominator))
    return root if root * root == x else None


FUNCTIONS["sqrt"] = Function(
    1, np.sqrt, lambda f, x: (f("div", 1, 2 * f("sqrt", x)),), arb.sqrt, _exact_root
)
FUNCTIONS["tanh"] = Function(
    1, np.tanh, lambda f, x: (1 - f("tanh", x) ** 2,), arb.tanh, _only_at(0, 0)
)
FUNCTIONS["abs"] = Function(1, np.abs, lambda f, x: (f("if", x, 1, -1),), abs, abs)
FUNCTIONS["min"] = Function(
    2, np.minimum, lambda f, x, y: (f("if", y - x, 1, 0), f("if", y - x, 0, 1)), arb.min, min
)
FUNCTIONS["max"] = Function(
    2, np.maximum, lambda f, x, y: (f("if", x - y, 1, 0), f("if", x - y, 0, 1)), arb.max, max
)

# Only the branch that is taken need be defined, so its balls need not be finite.
FUNCTIONS["if"] = Function(
    3,
    value=lambda g, x, y: np.where(g >= 0, x, np.where(g < 0, y, np.nan)),
    derivative=lambda f, g, x, y: (0, f("if", g, 1, 0), f("if", g, 0, 1)),
    ball=lambda g, x, y: x if g >= 0 else y if g < 0 else x.union(y),
    exact=lambda g, x, y: x if g >= 0 else y,
)
