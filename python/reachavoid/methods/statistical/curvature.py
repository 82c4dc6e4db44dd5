"""How far each smooth function can bend away from its tangent.

Values and slopes come from the table of functions. One that is missing here gets only its range,
from its entry in that table, which is true but slow and wide.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from reachavoid.proofs.arithmetic.functions import value


class Argument(NamedTuple):
    """It lies from `low` to `high`, within `reach` of the point where the tangent touches."""

    point: Any
    reach: Any
    low: Any
    high: Any

    @property
    def nearest(self) -> Any:
        """Its least distance from 0."""
        return np.maximum(0.0, np.maximum(self.low, -self.high))


class Curvature(NamedTuple):
    """Bounds on the second derivative, where the function is `defined` all over the argument."""

    least: Any
    most: Any
    defined: Any = np.True_
    monotone: bool = True
    scale: Any = 0.0
    """The computed value may err by a few units of 2^-53 of this, beside those of its own size."""


def _wave(x: Argument, f: Any) -> Curvature:
    """f'' = -f, and |f'| <= 1."""
    scale = np.abs(x.point) * (1 + x.reach) + x.reach
    return Curvature(-f - x.reach, -f + x.reach, monotone=False, scale=scale)


def _tan(x: Argument, f: Any) -> Curvature:
    """|f''| = 2 |sin| / |cos|^3."""
    cosine = np.abs(np.cos(x.point)) - x.reach - 1e-14 * np.abs(x.point)
    most = 2 * (np.abs(np.sin(x.point)) + x.reach) / (cosine * cosine * cosine)
    return Curvature(-most, most, cosine > 0, monotone=False)


def _tanh(x: Argument, f: Any) -> Curvature:
    """f'' = -2 f (1 - f^2), and |f''| < 0.77."""
    near = np.tanh(x.nearest)
    factor = 2 * (1 - near * near) + 1e-14
    least, most = factor * np.minimum(1.0, x.high), factor * np.maximum(-1.0, x.low)
    return Curvature(np.maximum(-0.77, -least), np.minimum(0.77, -most), scale=x.reach)


def _atan(x: Argument, f: Any) -> Curvature:
    """f'' = -2 x / (1 + x^2)^2, and |f''| < 0.65."""
    square = 1 + x.nearest * x.nearest
    factor = -2 / (square * square)
    return Curvature(np.maximum(-0.65, factor * x.high), np.minimum(0.65, factor * x.low))


def _reciprocal(x: Argument, f: Any) -> Curvature:
    near = np.where(x.low > 0, x.low, x.high)
    bend = 2 / (near * near * near)
    return Curvature(bend, bend, (x.low > 0) | (x.high < 0))


def _whole_power(x: Argument, f: Any, n: int) -> Curvature:
    if n == 2:
        return Curvature(2.0, 2.0, monotone=False)
    low, high = (n * (n - 1) * value("pow", end, n - 2) for end in (x.low, x.high))
    least, most = (low, high) if n % 2 else (0.0, np.maximum(low, high))
    return Curvature(least, most, monotone=bool(n % 2), scale=n * np.abs(f))


def _power(x: Argument, f: Any, p: Any) -> Curvature:
    """For a constant p. x^p = exp(p log x) magnifies the rounding of p log x, up to 750."""
    bend = p * (p - 1) * np.float_power(np.where(p < 2, x.low, x.high), p - 2)
    return Curvature(bend, bend, (x.low > 0) | ((x.low >= 0) & (p > 0)), scale=750 * np.abs(f))


CURVATURES: dict[str, Callable[..., Curvature]] = {
    "sin": _wave,
    "cos": _wave,
    "tan": _tan,
    "tanh": _tanh,
    "atan": _atan,
    "exp": lambda x, f: Curvature(0.0, np.exp(x.high)),
    "log": lambda x, f: Curvature(-1 / (x.low * x.low), 0.0, x.low > 0),
    "sqrt": lambda x, f: Curvature(-0.25 / (x.low * np.sqrt(x.low)), 0.0, x.low >= 0),
    "div": _reciprocal,
    "pow": _whole_power,
    "power": _power,
}
"""From the argument, the value at its point, and any constant argument. "div" is 1 / x."""
