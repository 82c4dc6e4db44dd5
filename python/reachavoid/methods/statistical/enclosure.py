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
from functools import cache, cached_property
from typing import Any

import numpy as np

from reachavoid.methods.statistical.arithmetic import ABSORBED, Enclosing
from reachavoid.methods.statistical.dependence import ancestors, depth, own_noise
from reachavoid.methods.statistical.forks import Forks, on_all_paths
from reachavoid.methods.statistical.forms import TINY, Bounds, Form
from reachavoid.methods.statistical.margins import Margins, State
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.specification import Outcomes as Possible
from reachavoid.simulation.draws import Numbers, Seeds
from reachavoid.simulation.native import lowered
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED, Outcomes
from reachavoid.simulation.step import Log, Step, Stretch
from reachavoid.simulation.stepper import GOING, OUTCOME, Patience, Stepper, needs_supply
from reachavoid.simulation.tracing import Program, Trace, is_literal
from reachavoid.support.errors import LimitError

LONGEST_RUN = 20_000  # steps of an infinite horizon
_SMALLEST = 1e-140  # of an ellipsoid's axes, whose squares must not underflow
_MOST_FAILED_CELLS = 100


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


class Enclosure:
    """SUCCEEDED and FAILED hold for every start (x, d) in a box, whatever the disturbances do."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        axes: Sequence[int],
        starts_well: bool,
        logs: Mapping[int, Log],
    ) -> None:
        """Starts have width along `axes`. If `starts_well`, no initial state has failed already,
        whatever its box overlaps."""
        self.model, self.settings, self._starts_well, self._logs = (
            model,
            settings,
            starts_well,
            logs,
        )
        variables, n = model.variables, model.dimension
        self._places = [*variables.states, *variables.uncertain]
        self._axes = [self._places[axis] for axis in axes] if settings.boxes else []
        sources = ancestors(model)
        wide = {*self._axes, *(variables.disturbances if settings.boxes else ())}
        if not (settings.slopes or settings.ellipsoid):
            self._axes = [axis for axis in self._axes if axis >= n]
        absorbed = own_noise(model, logs) if settings.absorbing else {}
        self._absorbed = {i: std for i, std in absorbed.items() if wide.isdisjoint(sources[i])}
        self._carried = [i for i in range(n) if not (i in self._absorbed or settings.margins)]
        # The entries of A and P that can be other than 0.
        rows: list[Hashable] = ["going", "outcome", "length", "lost", "won", "choices", "forks"]
        rows += [("c", i) for i in range(n)]
        rows += [("A", i, k) for i in self._carried for k in self._axes if k in sources[i]]
        if settings.ellipsoid:
            pairs = ((i, j) for i in self._carried for j in self._carried if i <= j)
            rows += [("P", i, j) for i, j in pairs if not sources[i].isdisjoint(sources[j])]
        else:
            rows += [("r", i) for i in self._carried]
        bounded = [*(self._carried if settings.intervals else ()), *variables.uncertain]
        rows += [(end, i) for i in bounded for end in ("low", "high")]
        self._rows = {name: row for row, name in enumerate(rows)}
        self._supplied = [
            j for j, law in enumerate(model.laws) if needs_supply(law) and j not in logs
        ]
        self._stepper = Stepper(model, self._traced, self._supplied)

    @property
    def rows(self) -> int:
        return len(self._rows)

    @cached_property
    def size(self) -> int:
        """The instructions of a step."""
        return len(lowered(self._stepper.code()).instructions)

    def outcomes(
        self, corners: Array, boxes: Numbers, seeds: Seeds, effort: float, poll: Any
    ) -> tuple[Outcomes, float]:
        """Run i takes `corners[boxes[i]]` through `seeds[i]`. Also give the nominal seconds."""
        works, steps = [], self.model.horizon or self.settings.steps
        # Chaos would tell NumPy from compiled code, and a record must repeat.
        effort = 1e300 if self._absorbed else effort

        def follow(runs: Numbers, choices: Array) -> tuple[Outcomes, Numbers]:
            rows = self._first_rows(corners, boxes[runs])
            rows[self._rows["choices"]] = choices
            rows, work = self._stepper.follow(
                rows, seeds[runs], Patience(steps, steps), effort, poll
            )
            works.append(work)
            return rows[OUTCOME].astype(np.int8), rows[self._rows["forks"]].astype(np.int64)

        return on_all_paths(len(seeds), follow), sum(works)

    def _first_rows(self, corners: Array, boxes: Numbers) -> Array:
        """The first step's slack covers the rounding of these."""
        rows = np.zeros((len(self._rows), len(boxes)))
        rows[GOING] = 1
        own = corners if len(corners) == 1 else corners[boxes]
        for i, (low, high) in zip(self._places, own.T):
            entries: dict[Hashable, Array] = {
                ("low", i): low,
                ("high", i): high,
                ("c", i): 0.5 * low + 0.5 * high,
            }
            width = ("A", i, i) if i in self._axes else ("r", i)
            for name, values in (entries | {width: 0.5 * high - 0.5 * low}).items():
                if name in self._rows:
                    rows[self._rows[name]] = values
        return rows

    def _traced(self, stretch: Stretch) -> Program:
        model, settings, trace = self.model, self.settings, Trace()
        old = {name: trace.source("row", row) for name, row in self._rows.items()}
        going, slack = (
            old["going"] > 0,
            2.0**-51 * (depth(model, stretch.first) + len(old) ** 0.5 * 4),
        )
        reached = _Reached(old, self._axes, self._carried, settings, slack)
        forks = Forks(old["choices"], old["forks"], going & np.bool_(settings.forking))
        symbols = settings.boxes and settings.ellipsoid
        kind = Margins if settings.margins else Enclosing
        arithmetic = kind(
            trace, reached.measure, slack, settings.intervals, forks, symbols, bool(self._absorbed)
        )
        x = [reached.state(i, arithmetic) for i in model.variables.states]
        d = [reached.uncertain(i, arithmetic) for i in model.variables.uncertain]
        step = Step(stretch, arithmetic, x, d)
        failing, succeeding, running = self._classified(step, stretch.first)
        if self._starts_well:
            failing = failing & (trace.source("step") > 0)
        new, doubt = dict(old), np.False_
        if stretch.first != model.horizon:
            step.draw(self._supplied, self._logs)
            inputs, moved = step.move()
            new |= reached.after(moved, arithmetic)
            doubt = np.isnan(sum(np.abs(form.centre) for form in (*inputs, *moved)))
            for i, std in self._absorbed.items():
                doubt = doubt | np.invert(
                    moved[i].radius < ABSORBED * (np.abs(moved[i].centre) + np.array([std]))
                )
        doubt = (doubt & running) | forks.hopeless
        lost, won = (old["lost"] > 0) | failing | doubt, (old["won"] > 0) | succeeding | doubt
        outcome = np.where(lost, np.where(won, UNDECIDED, FAILED), SUCCEEDED)
        moves = np.where(going & running & ~(lost & won), 1.0, 0.0)
        new |= {"going": moves, "length": old["length"] + moves}
        new |= {"outcome": np.where(going & (moves == 0), outcome, old["outcome"])}
        new |= {"lost": np.where(lost, 1.0, 0.0), "won": np.where(won, 1.0, 0.0)}
        new |= {"choices": forks.choices, "forks": forks.count}
        return trace.program(list(new.values()))

    def _classified(self, step: Step, time: int) -> Possible:
        """A box may be partly in the target and partly safe, or lie across two safe cells."""
        found, sets = step.classify(), self.model.stage(time)
        last = time == self.model.horizon and self.model.spec.has_target
        if not self.settings.boxes or last or len(sets.safe) + len(sets.target) < 2:
            return found
        try:
            failed = sets.failed
        except LimitError:
            return found
        if len(failed) > _MOST_FAILED_CELLS:
            return found
        return found._replace(failing=found.failing & step.locate(failed)[0])


class _Reached:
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
