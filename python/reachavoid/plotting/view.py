"""Which part of the state space a picture shows: one or two states, with the others held fixed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from reachavoid.problems.text.spelling import resolve
from reachavoid.problems.values import exact
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.display import state_text
from reachavoid.support.errors import InputError

_MARGIN = 0.05
_GRID = {1: 1201, 2: 301}


@dataclass(frozen=True, eq=False)
class View:
    """`shown` indexes the states on the axes. The others keep their value in `anchor`."""

    model: Model
    shown: tuple[int, ...]
    anchor: Array
    limits: tuple[tuple[float, float], ...]

    @classmethod
    def of(
        cls,
        model: Model,
        states: str | Sequence[str] | None,
        at: Mapping[str, float] | None = None,
        *,
        paths: Sequence[Array] = (),
        middle: Array | None = None,
    ) -> "View":
        """By default the first two states, through `middle` or the middle of the initial set."""
        names = [states] if isinstance(states, str) else states or model.states[:2]
        shown = tuple(_index(model, name) for name in names)
        if len(shown) > 2 or len(set(shown)) < len(shown):
            raise InputError("states: name one state, or two different ones")
        start = [np.mean(_ends(model.initial[:1], i)) for i in range(model.dimension)]
        anchor = np.array(start if middle is None else middle)
        for name, value in (at or {}).items():
            if _index(model, name) in shown:
                raise InputError(f"at: {name} is on an axis, so it cannot be held fixed")
            anchor[_index(model, name)] = float(exact(value))
        return cls(model, shown, anchor, tuple(_limits(model, i, paths) for i in shown))

    @property
    def names(self) -> list[str]:
        return [self.model.states[i] for i in self.shown]

    @property
    def hidden(self) -> list[int]:
        return [i for i in range(self.model.dimension) if i not in self.shown]

    @property
    def where(self) -> str:
        """For a title: where a slice is taken."""
        fixed = state_text((self.model.states[i] for i in self.hidden), self.anchor[self.hidden])
        return f"at {fixed}" if fixed else ""

    def grid(self) -> tuple[list[Array], Array]:
        """The coordinates along each axis, and the states, of shape ([vertical,] horizontal, n)."""
        ticks = [np.linspace(low, high, _GRID[len(self.shown)]) for low, high in self.limits]
        mesh = np.meshgrid(*ticks)
        points = np.tile(self.anchor, (*mesh[0].shape, 1))
        points[..., self.shown] = np.stack(mesh, axis=-1)
        return ticks, points

    def frame(self, ax: Axes) -> None:
        ax.set(xlabel=self.names[0], xlim=self.limits[0])
        if len(self.shown) == 2:
            ax.set(ylabel=self.names[1], ylim=self.limits[1])


def own_axes(ax: Axes | None) -> Axes:
    return axes_row(None, 1)[0] if ax is None else ax


def axes_row(axes: Iterable[Axes] | None, count: int) -> list[Axes]:
    """The given axes, or those of a new pyplot figure, which a notebook shows."""
    if axes is None:
        import matplotlib.pyplot as plt

        size = (6.8, 4.8) if count == 1 else (2.4 * count + 7, 4.4)
        axes = plt.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    row = list(axes)
    if len(row) != count:
        raise InputError(f"expected {count} axes, not {len(row)}")
    return row


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def _index(model: Model, name: str) -> int:
    return model.states.index(resolve("state", name, model.states))


def _ends(cells: Iterable[Cell], axis: int) -> list[float]:
    intervals = (cell.intervals[axis] for cell in cells)
    return [float(end) for i in intervals for end in (i.low, i.high) if end is not None]


def _limits(model: Model, axis: int, paths: Sequence[Array]) -> tuple[float, float]:
    """A window around all the sets, and around the paths as far as they do not run away."""
    ends = _ends(model.safe + model.initial + model.target + model.avoid, axis)
    low, high = min(ends), max(ends)
    free = len(_ends(model.safe, axis)) < 2 * len(model.safe)
    if paths:
        visited = np.concatenate([runs[np.isfinite(runs[..., axis]), axis] for runs in paths])
        if free:
            visited = np.quantile(visited, [0.005, 0.995])
        else:
            visited = visited.clip(low - (high - low) / 4, high + (high - low) / 4)
        low, high = visited.min(initial=low), visited.max(initial=high)
    room = (0.5 if free and not paths else _MARGIN) * ((high - low) or abs(high) or 1)
    return low - room, high + room
