"""A model as matrices: x' = A x + c + B z with standard normal z, and sets as faces.

A *variable* is the value of one face's normal at one step: Y = a . x_k. They are numbered step by
step. Side 0 of a variable is a face Y <= bound, and side 1 is a face -Y <= bound.

With windows, x' = A x + c + B z + E e for some e in [-1, 1], as long as x is in its step's window.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic import evaluation
from reachavoid.proofs.arithmetic.graph import Node, propagate
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.proofs.linear.remainders import Window, linearized
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Normal
from reachavoid.proofs.model.sets import Sets
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import require_at_most

# The coefficients of an affine function that are not zero. Each is a Fraction, or else a Node with
# no variable, such as the cosine of a constant input.
Form: TypeAlias = dict[int, Any]
CONSTANT = -1  # the key of its constant term
LARGEST = 10**30
MAX_REMAINDERS = 10_000
MAX_SLOPES = 25_000_000  # variables times states, which the checker holds in memory


def affine_forms(nodes: Sequence[Node], what: str) -> list[Form]:
    def rule(node: Node, args: list[Any]) -> Form:
        if node.op == "const":
            return {CONSTANT: node.value} if node.value else {}
        if not node.variables:
            return {CONSTANT: node}
        if node.op == "var":
            return {node.value: Fraction(1)}
        if node.op == "add":
            return combination((1, form) for form in args)
        if node.op == "mul" and not all(arg.variables for arg in node.args):
            factor, form = args[::-1] if node.args[0].variables else args
            return combination([(factor.get(CONSTANT, 0), form)])
        raise InputError(f"{what} not affine")

    return propagate(nodes, rule)


def combination(terms: Iterable[tuple[Any, Form]]) -> Form:
    total: Form = {}
    for factor, form in terms:
        if factor == 1 and not total:
            total = dict(form)
            continue
        for key, value in form.items():
            if value := total.pop(key, 0) + factor * value:
                total[key] = value
    return total


def rounded(value: Fraction | Node) -> float:
    """Within one rounding, or 1e-320 more."""
    if isinstance(value, Node):
        ends = evaluation.bounds(value, (), 2048)
        if ends is None or (ends[1] - ends[0]) * 10**320 > 1:
            raise InputError("a coefficient is not defined")
        value = ends[0]
    if abs(value.numerator) > LARGEST * value.denominator:
        raise LimitError(f"a coefficient or bound is above {LARGEST:.0e}; change the units")
    return float(value)


def dense(forms: Sequence[Form], variables: int) -> Array:
    """A row of floats for each form, with the constant last."""
    matrix = np.zeros((len(forms), variables + 1))
    for row, form in zip(matrix, forms):
        row[list(form)] = list(map(rounded, form.values()))
    return matrix


def require_gaussian(model: Model) -> None:
    if not all(isinstance(law, Normal) or not law.variance for law in model.laws):
        raise InputError("the noise is not Gaussian")


def require_undisturbed(model: Model) -> None:
    if model.disturbances:
        raise InputError("the problem has disturbances or parameters with a range")


@dataclass(frozen=True, eq=False)
class Step:
    """`forms` is exact, in the states and the centred noise. Each float is within 4 roundings."""

    forms: list[Form]
    matrix: Array
    offset: Array
    noise: Array
    extra: Array

    @classmethod
    def of(cls, model: Model, nodes: Sequence[Node], extras: int = 0) -> "Step":
        """From nodes in (x, w) and so many further variables, which give the columns of `extra`."""
        n, laws = model.dimension, dict(enumerate(model.laws, model.dimension))
        require_gaussian(model)
        forms = []
        for form in affine_forms(nodes, "the dynamics under the controller are"):
            means = ((form[key], {CONSTANT: laws[key].mean}) for key in form if key in laws)
            form = combination([(1, form), *means])
            forms.append({k: v for k, v in form.items() if k not in laws or laws[k].variance})
        table = dense(forms, n + len(laws) + extras)
        state, noise, extra, offset = np.split(table, [n, n + len(laws), -1], axis=1)
        noise = noise * [math.sqrt(rounded(law.variance)) for law in model.laws]
        return cls(forms, state.copy(), offset[:, 0].copy(), noise, extra.copy())


class Face(NamedTuple):
    row: int
    side: int
    bound: Fraction
    strict: bool

    def flipped(self) -> "Face":
        """The complement."""
        return Face(self.row, 1 - self.side, -self.bound, not self.strict)


Polytope: TypeAlias = tuple[Face, ...]


class Outline:
    """The sets of one step. `normals` has a row for each direction in which they have a face."""

    def __init__(self, sets: Sets, has_target: bool, window: Window | None = None) -> None:
        self._rows: dict[tuple[tuple[int, Fraction], ...], int] = {}
        # An empty union becomes the face -1 >= 0, and an obstacle with no face gets 1 >= 0.
        self.safe = tuple(map(self._faces, sets.safe)) or (self._plain(-1),)
        target = tuple(map(self._faces, sets.target))
        self.target = target or ((self._plain(-1),) if has_target else ())
        self.avoid = tuple(self._faces(cell) or self._plain(1) for cell in sets.avoid)
        ranges = (Interval(*(window or {}).get(axis, ())) for axis in range(sets.dimension))
        self.window = self._faces(Cell(tuple(ranges))) if window else ()
        self.forms: list[Form] = [dict(normal) for normal in self._rows]
        self.normals = dense(self.forms, sets.dimension)[:, :-1]

    def bounds(self, faces: Iterable[Face]) -> Array:
        """The least bound by row and side, to the nearest float. It is inf with no face."""
        table = np.full((len(self.forms), 2), np.inf)
        for row, side, bound, _ in faces:
            table[row, side] = min(table[row, side], rounded(bound))
        return table

    def _faces(self, cell: Cell) -> Polytope:
        forms = affine_forms([g.node for g in cell.inequalities], "a set's inequality is")
        if any(isinstance(value, Node) for form in forms for value in form.values()):
            raise InputError("a set's inequality is not defined at some step")
        found = [self._face(form, g.strict) for form, g in zip(forms, cell.inequalities)]
        for axis, ends in enumerate(cell.intervals):
            for sign, end, strict in (
                (1, ends.low, ends.low_open),
                (-1, ends.high, ends.high_open),
            ):
                if end is not None:
                    found.append(self._face({axis: Fraction(sign), CONSTANT: -sign * end}, strict))
        return tuple(found)

    def _plain(self, value: int) -> Polytope:
        return (self._face({CONSTANT: Fraction(value)}, False),)

    def _face(self, form: Form, strict: bool) -> Face:
        """The face form >= 0. Parallel faces share a row, whose largest entry is 1."""
        terms = sorted((key, value) for key, value in form.items() if key != CONSTANT)
        lead = max((value for _, value in terms), key=abs, default=Fraction(1))
        row = self._rows.setdefault(tuple((k, v / lead) for k, v in terms), len(self._rows))
        return Face(row, int(lead > 0), form.get(CONSTANT, 0) / abs(lead), strict)


class System:
    """The closed loop from step `start` to the horizon. Raises InputError if it is not linear, and
    there are no windows. Those are for the steps from 0 to the last but one."""

    def __init__(self, model: Model, windows: Sequence[Window] = (), start: int = 0) -> None:
        self.model, self.windows = model, tuple(windows)
        self.outlines, self.steps = outlines(model, start), list[Step]()
        times = range(start, start + len(self.outlines) - 1)
        if not windows:
            require_undisturbed(model)
            step = cache(lambda nodes: Step.of(model, nodes))
            self.steps += [step(model.transition(time)) for time in times]
        elif len(windows) != model.horizon:
            raise InputError("there must be a window for each step")
        for time, window in zip(times, windows[start:]):
            self.outlines[time - start] = Outline(model.sets(time), model.spec.has_target, window)
            self.steps.append(Step.of(model, *linearized(model, model.transition(time), window)))
        self.remainders = sum(step.extra.shape[1] for step in self.steps)
        require_at_most(self.remainders, MAX_REMAINDERS, "nonlinear terms over all steps")
        # The variables of step k are first[k] <= v < first[k + 1].
        self.first = np.cumsum([0, *(len(outline.forms) for outline in self.outlines)])
        if self.first[-1] * (model.dimension + 1) > MAX_SLOPES:
            raise LimitError(f"{self.first[-1]:,} faces over all steps are too many")


def outlines(model: Model, start: int = 0) -> list[Outline]:
    if model.horizon is None:
        raise InputError("the horizon is infinite")
    outline = cache(lambda sets: Outline(sets, model.spec.has_target))
    return [outline(model.sets(time)) for time in range(start, model.horizon + 1)]
