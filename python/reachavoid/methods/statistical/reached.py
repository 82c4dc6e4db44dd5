"""The states that a box of starts has reached on one draw, carried from step to step.

They are x = c + A e + r. Here e is the place in the box, from -1 to 1 along each axis, and the
remainder r lies in a box, or in the ellipsoid r' P^-1 r <= 1. A step is evaluated once, as an
affine form in x - c. That gives its Jacobian J, and a rest of segments g_k and a box d. Then

    A' = J A,    P' = t (J P J' / s + sum of g_k g_k' / s_k),    t = s + sum of s_k,

where the sides of d count among the g_k. P' holds the sum of the sets for any positive s and s_k.
Their sizes, in units of each state's spread, make it least. So r follows J, and a box only |J|.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from reachavoid.methods.statistical.arithmetic import Enclosing
from reachavoid.methods.statistical.forms import TINY, Bounds, Form
from reachavoid.methods.statistical.margins import State
from reachavoid.simulation.tracing import is_literal

_SMALLEST = 1e-140  # of an ellipsoid's axes, whose squares must not underflow


@dataclass(frozen=True)
class Settings:
    """How runs are enclosed. That decides their cost, and how many are left in doubt."""

    boxes: bool
    """Whether starts may have width. Otherwise there are only rounding errors to enclose."""
    slopes: bool = True
    """Whether A follows the box's width in the states. Otherwise a box remainder holds it."""
    ellipsoid: bool = False
    intervals: bool = False
    """Whether interval arithmetic runs alongside."""
    forking: bool = False
    absorbing: bool = False
    """Whether states with noise of their own are rounded at each step, as a simulation is."""
    margins: bool = False
    """Whether runs are in plain floats, and only keep a margin from faces and jumps."""
    spreads: tuple[float, ...] = ()
    steps: int = 2000
    """How far an infinite horizon is followed."""


class Reached:
    """c, A and the remainder, as traced rows by name. A missing entry is 0."""

    def __init__(
        self,
        rows: Mapping[Hashable, Any],
        axes: Sequence[int],
        carried: Sequence[int],
        settings: Settings,
        slack: float,
    ) -> None:
        self._rows, self._axes, self._carried = dict(rows), axes, carried
        self._settings, self._slack = settings, slack
        self._deviation, self._remainder = cache(self._total), cache(self._axis_of_remainder)

    def _entry(self, *name: Any) -> Any:
        return self._rows.get(name, 0.0)

    def _shape(self, i: int, j: int) -> Any:
        return self._entry("P", min(i, j), max(i, j))

    def _axis_of_remainder(self, i: int) -> Any:
        return np.sqrt(self._shape(i, i)) if self._settings.ellipsoid else self._entry("r", i)

    def _total(self, i: int) -> Any:
        return sum(np.abs(self._entry("A", i, k)) for k in self._axes) + self._remainder(i)

    def state(self, i: int, arithmetic: Enclosing) -> Form:
        centre = self._rows["c", i]
        if self._settings.margins:
            return State(centre, self._settings.spreads[i])
        if i not in self._carried:
            form = arithmetic.number(centre)
            return replace(form, bounds=form.ends if self._settings.intervals else None)
        bounded = self._settings.intervals
        return self._symbol(i, centre, self._bounds(i) if bounded else None)

    def uncertain(self, i: int, arithmetic: Enclosing) -> Form:
        """An interval parameter is an axis of the box. A disturbance is new at every step."""
        low, high = bounds = self._bounds(i)
        centre, radius = 0.5 * low + 0.5 * high, 0.5 * high - 0.5 * low
        if i in self._axes:
            self._rows["A", i, i] = radius
            return self._symbol(i, centre, bounds)
        form = arithmetic.number(centre, bounds)
        return arithmetic.widened(form, radius) if self._settings.boxes else form

    def _bounds(self, i: int) -> Bounds:
        return Bounds(self._rows["low", i], self._rows["high", i])

    def _symbol(self, i: int, centre: Any, bounds: Bounds | None) -> Form:
        deviation = self._deviation(i)
        error = self._slack * (np.abs(centre) + deviation)
        return Form(centre, error, {i: 1.0}, lambda: deviation, bounds)

    def measure(self, slopes: Mapping[int, Any]) -> Any:
        """The most that the sum of slope * symbol can be."""
        own = {i: slope for i, slope in slopes.items() if i >= 0}
        total = sum(np.abs(slope) for i, slope in slopes.items() if i < 0)
        if len(own) < 2 or not self._settings.boxes:
            return total + sum(np.abs(slope) * self._deviation(i) for i, slope in own.items())
        total = total + sum(np.abs(self._along(own, k)) for k in self._axes)
        if not self._settings.ellipsoid:
            return total + self._box_remainder(own)
        return total + np.sqrt(np.maximum(0.0, self._quadratic(own, own)))

    def _along(self, slopes: Mapping[int, Any], axis: int) -> Any:
        return sum(_times(slope, self._entry("A", i, axis)) for i, slope in slopes.items())

    def _box_remainder(self, slopes: Mapping[int, Any]) -> Any:
        return sum(_times(np.abs(slope), self._remainder(i)) for i, slope in slopes.items())

    def _quadratic(self, left: Mapping[int, Any], right: Mapping[int, Any]) -> Any:
        """left' P right."""
        columns = (sum(_times(a, self._shape(i, j)) for i, a in left.items()) for j in right)
        return sum(map(_times, right.values(), columns))

    def after(self, moved: Sequence[Form], arithmetic: Enclosing) -> dict[Hashable, Any]:
        """The rows of the next step."""
        forms, new = list(moved), dict[Hashable, Any]()
        for i in self._carried if self._settings.intervals else ():
            forms[i] = arithmetic.tightened(x := forms[i], x.ends)
            new["low", i], new["high", i] = x.ends
        new |= {("c", i): form.centre for i, form in enumerate(forms)}
        jacobian = {i: {j: s for j, s in forms[i].slopes.items() if j >= 0} for i in self._carried}
        new |= {("A", i, k): self._along(jacobian[i], k) for i in jacobian for k in self._axes}
        if self._settings.ellipsoid:
            new |= self._ellipsoid({i: forms[i] for i in jacobian}, jacobian)
        else:
            new |= {
                ("r", i): self._box_remainder(jacobian[i]) + forms[i].error + TINY for i in jacobian
            }
        assert all(name in self._rows or is_literal(entry, 0) for name, entry in new.items())
        return {name: entry for name, entry in new.items() if name in self._rows}

    def _ellipsoid(
        self, forms: Mapping[int, Form], jacobian: Mapping[int, Mapping[int, Any]]
    ) -> dict[Hashable, Any]:
        spread = {i: np.array([self._settings.spreads[i]]) for i in forms}
        pairs = [(i, j) for i in forms for j in forms if ("P", i, j) in self._rows]
        # Rounding can take slack sqrt(P_ii P_jj) from an entry. This on the diagonal repays it.
        repaid = len(forms) * self._slack
        moved = {}
        for i, j in pairs:
            longer, shorter = sorted((jacobian[i], jacobian[j]), key=len, reverse=True)
            moved[i, j] = self._quadratic(longer, shorter)
        for i in forms:
            size = self._box_remainder(jacobian[i])
            moved[i, i] = moved[i, i] + repaid * size * size
        parts = [moved]
        for symbol in sorted({k for form in forms.values() for k in form.slopes if k < 0}):
            g = {i: form.slopes[symbol] for i, form in forms.items() if symbol in form.slopes}
            parts.append({(i, j): g[i] * g[j] for i in g for j in g if i <= j})
        traces = [sum(part.get((i, i), 0.0) * spread[i] ** -2 for i in forms) for part in parts]
        sizes = [np.sqrt(trace + _SMALLEST**2) for trace in traces]
        sides = {i: form.error + _SMALLEST for i, form in forms.items()}
        total = sum(sizes) + sum(sides[i] * (1 / spread[i]) for i in forms)
        new: dict[Hashable, Any] = {("P", i, i): total * sides[i] * spread[i] for i in forms}
        for part, size in zip(parts, sizes):
            factor = total / size
            for pair, entry in part.items():
                new["P", *pair] = new.get(("P", *pair), 0.0) + factor * entry
        return new | {("P", i, i): (1 + 2 * repaid) * new["P", i, i] for i in forms}


def _times(slope: Any, entry: Any) -> Any:
    return 0.0 if is_literal(entry, 0) else slope * entry
