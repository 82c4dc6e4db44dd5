"""Which part of the state space a picture shows: one or two states, with the others held fixed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from reachavoid.problems.domain import running
from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import random_states
from reachavoid.problems.text.spelling import resolve
from reachavoid.problems.values import exact
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, union_mask
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.display import state_text
from reachavoid.support.errors import InputError

_MARGIN = 0.05
_GRID = {1: 1201, 2: 301}
_PROBE = 65
_SNAPSHOTS = 5


@dataclass(frozen=True, eq=False)
class View:
    """`shown` indexes the states on the axes. The others keep their value in `anchor`.

    `steps` are the times at which the sets are drawn: one, or several to show how they move.
    """

    model: Model
    shown: tuple[int, ...]
    anchor: Array
    limits: tuple[tuple[float, float], ...]
    steps: tuple[int, ...] = (0,)
    regions: Mapping[str, tuple[Cell, ...]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        states: str | Sequence[str] | None,
        at: Mapping[str, float] | None = None,
        *,
        paths: Sequence[Array] = (),
        middle: Array | None = None,
        steps_left: int | None = None,
    ) -> "View":
        """By default the states that the sets use most, through `middle` or the initial set."""
        model, regions = problem.lowered.stated, problem.lowered.regions
        fixed = {_index(model, name): float(exact(value)) for name, value in (at or {}).items()}
        names = [states] if isinstance(states, str) else states or ()
        shown = tuple(_index(model, name) for name in names) or _telling(problem, fixed)
        if len(shown) > 2 or len(set(shown)) < len(shown):
            raise InputError("states: name one state, or two different ones")
        anchor = _initial_state(model) if middle is None else np.array(middle)
        for axis, value in fixed.items():
            if axis in shown:
                raise InputError(f"at: {model.states[axis]} is on an axis, so it cannot be fixed")
            anchor[axis] = value
        steps = [0]
        if paths and model.spec.timed:
            last = model.horizon or max(runs.shape[1] for runs in paths) - 1
            steps = np.unique(np.linspace(0, last, _SNAPSHOTS).round().astype(int)).tolist()
        elif isinstance(steps_left, Integral) and 0 <= steps_left <= (model.horizon or 0):
            steps = [(model.horizon or 0) - steps_left]
        view = cls(model, shown, anchor, (), tuple(steps), regions)
        return replace(view, limits=tuple(_limits(view, axis, paths) for axis in shown))

    @property
    def names(self) -> list[str]:
        return [self.model.states[i] for i in self.shown]

    @property
    def hidden(self) -> list[int]:
        return [i for i in range(self.model.dimension) if i not in self.shown]

    @property
    def restricted(self) -> bool:
        """Whether some set or region depends on a state that is shown."""
        cells = sum(self.regions.values(), self.model.sets(0).pieces)
        return any(_uses(cell, axis) for cell in cells for axis in self.shown)

    @property
    def where(self) -> str:
        """For a title: where a slice is taken."""
        hidden = self.hidden
        fixed = state_text((self.model.states[i] for i in hidden[:3]), self.anchor[hidden])
        more = f", and {len(hidden) - 3} more fixed" if len(hidden) > 3 else ""
        return f"at {fixed}{more}" if fixed else ""

    def ticks(self, count: int | None = None) -> list[Array]:
        """The coordinates along each axis. One is the anchor's, as a set may be that thin."""
        lines = [np.linspace(*ends, count or _GRID[len(self.shown)]) for ends in self.limits]
        for line, x in zip(lines, self.anchor[list(self.shown)]):
            if line[0] < x < line[-1]:
                line[np.argmin(abs(line - x))] = x
        return lines

    def grid(self, count: int | None = None) -> tuple[list[Array], Array]:
        """The ticks, and the states, of shape ([vertical,] horizontal, n)."""
        ticks = self.ticks(count)
        mesh = np.meshgrid(*ticks)
        points = np.tile(self.anchor, (*mesh[0].shape, 1))
        points[..., self.shown] = np.stack(mesh, axis=-1)
        return ticks, points

    def running(self, points: Array) -> NDArray[np.bool_]:
        """Where a run has neither succeeded nor failed, at the view's first step."""
        sets = self.model.stage(self.steps[0])
        return running(sets, points)

    def frame(self, ax: Axes) -> None:
        ax.set(xlabel=self.names[0], xlim=self.limits[0])
        ax.locator_params(axis="x", nbins=6)
        if len(self.shown) == 2:
            ax.set(ylabel=self.names[1], ylim=self.limits[1])


def _index(model: Model, name: str) -> int:
    return model.states.index(resolve("state", name, model.states))


def _telling(problem: Problem, fixed: Collection[int]) -> tuple[int, ...]:
    """The plant's two free states on which the most pieces depend, the earlier among equals."""
    lowered, plant = problem.lowered, range(len(problem.states))
    if len(plant) <= 2:
        return tuple(plant)
    cells = sum(lowered.regions.values(), lowered.stated.sets(0).pieces)
    ranked = sorted(plant, key=lambda i: (i in fixed, -sum(_uses(cell, i) for cell in cells)))
    return tuple(sorted(ranked[:2]))


def _uses(cell: Cell, axis: int) -> bool:
    return bool(_stated_ends(cell, axis)) or any(
        axis in g.node.variables for g in cell.inequalities
    )


def _initial_state(model: Model) -> Array:
    """The middle of the first initial piece, or another state if that is not initial."""
    middle = np.array([np.mean(_stated_ends(model.initial[0], i)) for i in range(model.dimension)])
    if union_mask(model.initial, middle):
        return middle
    return random_states(model, 1, np.random.default_rng(0))[0]


def _stated_ends(cell: Cell, axis: int) -> list[float]:
    interval = cell.intervals[axis]
    return [float(end) for end in (interval.low, interval.high) if end is not None]


def _ends(view: View, cell: Cell, axis: int) -> list[float]:
    """Where a piece ends along an axis. If no range says so, ever larger windows are probed."""
    stated = _stated_ends(cell, axis)
    if len(stated) == 2 or not any(axis in g.node.variables for g in cell.inequalities):
        return stated
    for radius in 4.0 ** np.arange(-3, 6):
        window = tuple((x - radius, x + radius) for x in view.anchor[list(view.shown)])
        points = replace(view, limits=window).grid(_PROBE)[1]
        offsets = points[cell.mask(points)][:, axis] - view.anchor[axis]
        if offsets.size and abs(offsets).max() < 0.99 * radius:
            spacing = 2 * radius / _PROBE
            return [
                view.anchor[axis] + x for x in (offsets.min() - spacing, offsets.max() + spacing)
            ]
    return stated


def _limits(view: View, axis: int, paths: Sequence[Array]) -> tuple[float, float]:
    """A window around all the sets, and around the paths as far as they do not run away."""
    sets = [view.model.sets(step) for step in view.steps]
    safe = [_ends(view, cell, axis) for each in sets for cell in each.safe]
    free = not safe or any(len(own) < 2 for own in safe)
    others = [cell for each in sets for cell in each.target + each.avoid]
    others += [cell for cells in view.regions.values() for cell in cells]
    # Sets that move may have left the initial set far behind.
    if free or not (view.steps[0] and view.model.spec.timed):
        others += view.model.initial
    ends = [end for own in (*safe, *(_ends(view, cell, axis) for cell in others)) for end in own]
    low, high = min(ends), max(ends)
    if paths:
        visited = np.concatenate([runs[np.isfinite(runs[..., axis]), axis] for runs in paths])
        if free:
            visited = np.quantile(visited, [0.005, 0.995])
        else:
            visited = visited.clip(low - (high - low) / 4, high + (high - low) / 4)
        low, high = visited.min(initial=low), visited.max(initial=high)
    room = (0.5 if free and not paths else _MARGIN) * ((high - low) or abs(high) or 1)
    return low - room, high + room
