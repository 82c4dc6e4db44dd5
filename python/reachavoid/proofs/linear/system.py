"""A model as matrices: x' = A x + c + B z with standard normal z, and sets as faces.

A *variable* is the value of one face's normal at one step: Y = a . x_k. They are numbered step by
step. Side 0 of a variable is a face Y <= bound, and side 1 is a face -Y <= bound.

With windows, x' = A x + c + B z + E e for some e in [-1, 1], as long as the step keeps to its
window. Each range of a window is two faces. Their variable is a state, or else a *guard*: an affine
function of x, z and e, which is numbered after the step's other variables.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.proofs.linear.forms import CONSTANT, Form, affine_forms, combination, dense, rounded
from reachavoid.proofs.linear.remainders import NO_WINDOWS, Linearization, Split, Windows
from reachavoid.proofs.linear.tails import is_gaussian, variance_proxy
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.sets import Sets
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import require_at_most

MAX_REMAINDERS = 10_000
MAX_SLOPES = 25_000_000  # variables times states, which the checker holds in memory


def require_gaussian(model: Model) -> None:
    if not all(map(is_gaussian, model.laws)):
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
        require_gaussian(model)
        forms = affine_forms(nodes, "the dynamics under the controller are")
        return cls.from_forms(model, forms, extras)

    @classmethod
    def from_forms(cls, model: Model, given: Sequence[Form], extras: int) -> "Step":
        """Noise that is not Gaussian gets its `variance_proxy`."""
        n, laws = model.dimension, dict(enumerate(model.laws, model.dimension))
        forms = []
        for form in given:
            means = ((form[key], {CONSTANT: laws[key].mean}) for key in form if key in laws)
            form = combination([(1, form), *means])
            forms.append({k: v for k, v in form.items() if k not in laws or laws[k].variance})
        table = dense(forms, n + len(laws) + extras)
        state, noise, extra, offset = np.split(table, [n, n + len(laws), -1], axis=1)
        noise = noise * [math.sqrt(rounded(variance_proxy(law))) for law in model.laws]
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
    """The sets of one step. `normals` has a row for each direction in which they have a face.
    `forms` has those and then the guards."""

    def __init__(self, sets: Sets, has_target: bool, local: Linearization | None = None) -> None:
        self._rows: dict[tuple[tuple[int, Fraction], ...], int] = {}
        # An empty union becomes the face -1 >= 0, and an obstacle with no face gets 1 >= 0.
        self.safe = tuple(map(self._faces, sets.safe)) or (self._plain(-1),)
        target = tuple(map(self._faces, sets.target))
        self.target = target or ((self._plain(-1),) if has_target else ())
        self.avoid = tuple(self._faces(cell) or self._plain(1) for cell in sets.avoid)
        window = local.window if local else {}
        ranges = (Interval(*window.get(axis, ())) for axis in range(sets.dimension))
        self.window = self._faces(Cell(tuple(ranges))) if window else ()
        self.forms: list[Form] = [dict(normal) for normal in self._rows]
        self.normals = dense(self.forms, sets.dimension)[:, :-1]
        for index, guard in local.guards.items() if local else ():
            row, (low, high) = len(self.forms), window[index]
            self.window += (Face(row, 1, -low, False), Face(row, 0, high, False))
            self.forms.append(guard)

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
    there are no windows."""

    def __init__(self, model: Model, windows: Windows = NO_WINDOWS, start: int = 0) -> None:
        self.model, self.windows = model, windows
        self.outlines, self.steps = outlines(model, start), list[Step]()
        self.guards: dict[int, Step] = {}  # by step, like `steps`
        self.least_gain = Fraction(1)  # of scaled noise, as a share of the gain in `steps`
        times = range(start, start + len(self.outlines) - 1)
        if not windows.steps:
            require_undisturbed(model)
            step = cache(lambda nodes: Step.of(model, nodes))
            self.steps += [step(model.transition(time)) for time in times]
        elif len(windows.steps) != model.horizon:
            raise InputError("there must be a window for each step")
        split = cache(lambda nodes: Split(model, nodes, windows.on_arguments))
        for time, window in zip(times, windows.steps[start:]):
            local = split(model.transition(time)).linearized(window)
            self.outlines[time - start] = Outline(model.sets(time), model.spec.has_target, local)
            self.steps.append(Step.from_forms(model, local.forms, local.remainders))
            guards = list(local.guards.values())
            self.guards[time - start] = Step.from_forms(model, guards, local.remainders)
            self.least_gain = min(self.least_gain, local.least_gain)
        self.gaussian = self.least_gain == 1 and all(map(is_gaussian, model.laws))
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
