"""Polytopes, one for each step, such that staying in them is enough for success, or needed."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array, rational, ring
from reachavoid.proofs.geometry.cells import Cell, Inequality
from reachavoid.proofs.geometry.effort import Effort, Undecided, weight
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.linear.forms import CONSTANT, Form, combination
from reachavoid.proofs.linear.moments import FAR, Marginals
from reachavoid.proofs.linear.system import Face, Outline, Polytope, System
from reachavoid.proofs.model.constants import bits
from reachavoid.support.errors import CertificateError

EXACT_EFFORT = 300_000  # for the faces that no noise reaches, from one initial cell


@dataclass(frozen=True)
class Route:
    """For each step that must be safe: a safe piece, and for each obstacle a face to stay behind.
    Then a piece of the target. A reach-avoid run enters it at the step after those."""

    choices: tuple[tuple[int, ...], ...]
    target: int | None


class Polytopes:
    """Some faces at each step."""

    def __init__(self, system: System, faces: list[Polytope]) -> None:
        self.system, self.faces = system, faces
        self.table = np.vstack(list(map(Outline.bounds, system.outlines, faces)))

    def bounds(self, marginals: Marginals, cell: Cell) -> Array:
        """The bounds by variable and side, less faces that no run from the cell can cross.

        Floats cannot tell whether a variable with no variance touches a face or crosses it, and the
        cell's box may cross a face that the cell does not. Both are settled exactly.
        """
        assert cell.box is not None
        bounds, first, effort = self.table.copy(), self.system.first, Effort(EXACT_EFFORT)
        unclear = marginals.thresholds(bounds, cell.box)[0] < FAR
        with suppress(Undecided):
            for variable, side in np.argwhere(unclear & (marginals.deviation[0] == 0)[:, None]):
                time = int(np.searchsorted(first, variable, side="right")) - 1
                row = variable - first[time]
                form = self._from_start(time, row, effort)
                own = (face for face in self.faces[time] if face[:2] == (row, side))
                if form is not None and all(_holds(form, face, cell, effort) for face in own):
                    bounds[variable, side] = np.inf
        return bounds

    def _from_start(self, time: int, row: int, effort: Effort) -> Form | None:
        """The variable as a rational affine function of the initial state alone, or None."""
        form = self.system.outlines[time].forms[row]
        for step in reversed(self.system.steps[:time]):
            if not self._is_plain(form):
                return None
            rows = {key: {key: Fraction(1)} if key == CONSTANT else step.forms[key] for key in form}
            size = max(map(bits, form.values()), default=0)
            effort.spend(weight(size) * (1 + sum(map(len, rows.values()))))
            form = combination((value, rows[key]) for key, value in form.items())
        return form if self._is_plain(form) else None

    def _is_plain(self, form: Form) -> bool:
        noisy = max(form, default=0) >= self.system.model.dimension
        return not noisy and all(isinstance(value, Fraction) for value in form.values())


class Tube(Polytopes):
    """The runs that follow a route. All of them succeed."""

    def __init__(self, system: System, route: Route) -> None:
        spec, outlines, count = system.model.spec, system.outlines, len(route.choices)
        arrives = route.target is not None
        fits = count < len(outlines) if spec.ends_at_target and arrives else count == len(outlines)
        if not fits or (arrives != spec.has_target and not (arrives and spec.ends_at_target)):
            raise CertificateError("its route does not fit the specification")
        try:
            faces = list(map(cache(_passage), outlines, route.choices))
            faces += [()] * (len(outlines) - count)
            if route.target is not None:
                last = min(count, len(outlines) - 1)
                faces[last] += outlines[last].target[route.target]
        except (IndexError, ValueError):
            raise CertificateError("its route does not fit the sets") from None
        super().__init__(system, faces)


def _passage(outline: Outline, choice: tuple[int, ...]) -> Polytope:
    behind = zip(outline.avoid, choice[1:], strict=True)
    clear = tuple(faces[index].flipped() for faces, index in behind)
    return outline.safe[choice[0]] + clear + outline.window


def _holds(form: Form, face: Face, cell: Cell, effort: Effort) -> bool:
    """Whether the face holds on the whole cell, when its variable is this form."""
    assert cell.box is not None
    margin = combination([(2 * face.side - 1, form), (face.bound, {CONSTANT: Fraction(1)})])
    least = constant = margin.pop(CONSTANT, Fraction(0))
    least += sum(v * (cell.box.low if v > 0 else cell.box.high)[k] for k, v in margin.items())
    if least > 0 or (least == 0 and not face.strict):
        return True
    space = ring(len(cell.intervals))
    terms = (rational(value) * space.gen(key) for key, value in margin.items())
    beyond = ~Inequality(sum(terms, space.constant(rational(constant))), face.strict)
    return find_point(Cell(cell.intervals, (*cell.inequalities, beyond)), effort) is None


def hull(system: System, end: int) -> Array:
    """Bounds that a successful run keeps up to step `end`, unless it enters a reach-avoid target
    before that."""
    spec, last = system.model.spec, len(system.steps)
    safe = cache(_safe_hull)
    tables = [
        safe(outline) if time < end + bool(spec.first_success) else outline.bounds(())
        for time, outline in enumerate(system.outlines)
    ]
    if spec.has_target and end == last:
        tables[last] = np.minimum(tables[last], _hull(system.outlines[last], "target"))
    return np.vstack(tables)


def targets(system: System) -> Array:
    """Bounds that hold the target, at every step."""
    own = cache(_hull)
    return np.vstack([own(outline, "target") for outline in system.outlines])


def exits(system: System, end: int) -> Polytopes:
    """The faces of windows, before step `end`, that a safe state can be beyond."""

    def guarded(outline: Outline, face: Face) -> bool:
        parallel = ((f for f in piece if f[:2] == face[:2]) for piece in outline.safe)
        return all(any(f.bound <= face.bound for f in own) for own in parallel)

    faces = [
        tuple(face for face in outline.window if time < end and not guarded(outline, face))
        for time, outline in enumerate(system.outlines)
    ]
    return Polytopes(system, faces)


def _safe_hull(outline: Outline) -> Array:
    half_spaces = (faces[0].flipped() for faces in outline.avoid if len(faces) == 1)
    return np.minimum(_hull(outline, "safe"), outline.bounds(half_spaces))


def _hull(outline: Outline, name: str) -> Array:
    return np.max([outline.bounds(faces) for faces in getattr(outline, name) or [()]], axis=0)
