"""The safe, target, avoid and initial sets, as shaded regions or as outlines."""

from dataclasses import replace
from itertools import cycle, groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from reachavoid.plotting.view import View
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.proofs.model.sets import cells_at

# Fill and edge, from the Okabe-Ito palette, which colour-blind readers can tell apart.
_COLOURS = {
    "safe": ("#f1f1f1", "#333333"),
    "avoid": ("#f3cdb3", "#d55e00"),
    "target": ("#b8e6d5", "#009e73"),
    "initial": ("#f7ee9a", "#000000"),
}
_REGIONS = [
    ("#b8e6d5", "#009e73"),
    ("#c5e3f6", "#0072b2"),
    ("#eed0e1", "#cc79a7"),
    ("#f8e3b3", "#e69f00"),
]
_MOST_COLUMNS = 150


def draw_sets(ax: Axes, view: View, *, project: bool = False, filled: bool = True) -> None:
    """Draw the sets' slices, or their projections, at each of the view's steps.

    A curved piece is projected as its slice through the middle of its own ranges. The initial set
    is projected wherever a slice would miss it.
    """
    for name in _colours(view):
        style = _style(view, name, filled, over_image=bool(ax.images))
        if len(view.shown) == 2 and name == "initial":
            # A small one would be lost under the runs, and a large one would hide them.
            style["zorder"] = 0.05 if style["facecolor"] != "none" and _starts_widely(view) else 3
        seen: set[Cell] = set()
        moving = len({_cells(view, name, step) for step in view.steps}) > 1
        label, drawn = _label(view, name), False
        for step in view.steps:
            for cell in [cell for cell in _cells(view, name, step) if cell not in seen]:
                seen.add(cell)
                own = style | {"facecolor": to_rgba(style["facecolor"], 0.5)} if moving else style
                corner = _draw_cell(ax, view, cell, own, project)
                if corner is None and name == "initial" and not project:
                    corner = _draw_cell(ax, view, cell, style, project=True)
                    label = "initial (projected)"
                drawn |= corner is not None
                if corner is not None and moving:
                    _name_step(ax, view, corner, step)
                elif corner is not None and name in view.regions and len(view.shown) == 2:
                    _name_region(ax, name, corner)
        if drawn:
            _add_key(ax, label, style)


def draw_sets_over_time(ax: Axes, view: View, last: int) -> None:
    """The sets' projections on one state, which runs upward, from step 0 to `last`."""
    sampled = np.linspace(0, last, min(last + 1, _MOST_COLUMNS)).round().astype(int)
    edges = np.concatenate([[-0.5], (sampled[1:] + sampled[:-1]) / 2, [last + 0.5]])
    for name in _colours(view):
        style, columns = _style(view, name, filled=True, over_image=False), []
        for step in sampled.tolist():
            idle = name == "target" and not (view.regions or view.model.stage(step).target)
            columns.append(() if idle or (name == "initial" and step) else _cells(view, name, step))
        if name != "initial" and len(set(filter(None, columns))) > 1:
            style["linewidth"] = 0
            style["facecolor"] = "#e2e2e2" if name == "safe" else style["facecolor"]
        start, drawn = 0, False
        for cells, same in groupby(columns):
            stop = start + len(list(same))
            for cell in cells:
                for low, high in _stretches(view, cell, project=True):
                    width = max(edges[stop] - edges[start], last / 70 if name == "initial" else 0)
                    ax.add_patch(Rectangle((edges[start], low), width, high - low, **style))
                    drawn = True
            start = stop
        if drawn:
            _add_key(ax, _label(view, name), style)


def _colours(view: View) -> dict[str, tuple[str, str]]:
    """From the bottom layer to the top."""
    below = {name: own for name, own in _COLOURS.items() if name != "initial"}
    return below | dict(zip(view.regions, cycle(_REGIONS))) | {"initial": _COLOURS["initial"]}


def _style(view: View, name: str, filled: bool, over_image: bool) -> dict[str, Any]:
    fill, edge = (colours := _colours(view))[name]
    style: dict[str, Any] = {"facecolor": fill, "edgecolor": edge, "linewidth": 1.2}
    style["zorder"] = 0.4 * list(colours).index(name) / len(colours)
    if name in view.regions:  # They may overlap.
        style["facecolor"] = to_rgba(fill, 0.7)
    if not filled or (over_image and name in ("safe", "initial", *view.regions)):
        style |= {"facecolor": "none", "linewidth": 1.4, "zorder": 3}
        if name == "initial":
            style |= {"edgecolor": "#e6007e", "linewidth": 1.8}
    elif over_image:
        # Hatched, so that no colour of the map can be taken for it.
        style |= {"facecolor": "none", "hatch": "xxx" if name == "avoid" else "///"}
    return style


def _name_region(ax: Axes, name: str, corner: tuple[float, float]) -> None:
    halo = [withStroke(linewidth=3, foreground="white")]
    place: dict[str, Any] = {"textcoords": "offset points", "va": "top", "zorder": 5}
    ax.annotate(name, corner, (3, -3), weight="bold", path_effects=halo, **place)


def _name_step(ax: Axes, view: View, corner: tuple[float, float], step: int) -> None:
    """Above a piece that moves. Labels that would overlap become one."""
    room = np.ptp(view.limits, axis=1) * (0.12, 0.04)
    for label in ax.texts:
        if isinstance(label, Annotation) and (abs(np.subtract(label.xy, corner)) < room).all():
            if str(step) not in label.get_text().replace(",", "").split():
                label.set_text(f"{label.get_text()}, {step}")
            return
    ax.annotate(
        f"step {step}", corner, (0, 2), textcoords="offset points", va="bottom", size="x-small"
    )


def _starts_widely(view: View) -> bool:
    sides = (np.diff(_spans(view, cell)) / np.diff(view.limits) for cell in view.model.initial)
    return any(np.prod(shares) > 0.02 for shares in sides)


def _cells(view: View, name: str, step: int) -> tuple[Cell, ...]:
    if name in view.regions:
        return cells_at(view.regions[name], step, view.model.states)
    return view.model.initial if name == "initial" else getattr(view.model.sets(step), name)


def _label(view: View, name: str) -> str:
    return "target (last step)" if name == "target" and view.model.spec.last_step_differs else name


def _add_key(ax: Axes, label: str, style: dict[str, Any]) -> None:
    ax.add_artist(Rectangle((np.nan, np.nan), 0, 0, label=label, **style))


def _anchored(view: View, cell: Cell, project: bool) -> View | None:
    """The view through which the cell is seen, or None if a slice misses it."""
    anchor = view.anchor.copy()
    for axis in view.hidden:
        low, high = _clipped(cell.intervals[axis], -np.inf, np.inf)
        if project:
            anchor[axis] = np.clip(
                (low + high) / 2 if high - low < np.inf else anchor[axis], low, high
            )
        elif not low <= anchor[axis] <= high:
            return None
    return replace(view, anchor=anchor)


def _spans(view: View, cell: Cell) -> list[tuple[float, float]]:
    """Free ends lie beyond the window, so that no edge is drawn for them."""
    return [
        _clipped(cell.intervals[axis], 2 * low - high, 2 * high - low)
        for axis, (low, high) in zip(view.shown, view.limits)
    ]


def _stretches(view: View, cell: Cell, project: bool) -> list[tuple[float, float]]:
    """Over one state: the ends of each unbroken stretch of the cell."""
    if (seen := _anchored(view, cell, project)) is None:
        return []
    if not cell.inequalities:
        return _spans(view, cell)
    (ticks,), points = seen.grid()
    changes = np.flatnonzero(np.diff(cell.mask(points), prepend=False, append=False))
    return list(zip(ticks[changes[::2]], ticks[changes[1::2] - 1]))


def _draw_cell(
    ax: Axes, view: View, cell: Cell, style: dict[str, Any], project: bool
) -> tuple[float, float] | None:
    """Its top left point, or None if the cell does not meet the view."""
    if len(view.shown) == 1:
        stretches = _stretches(view, cell, project)
        for low, high in stretches:
            ax.axvspan(low, high, **style)
        return (stretches[0][0], 1.0) if stretches else None
    if (seen := _anchored(view, cell, project)) is None:
        return None
    if cell.inequalities:
        return _draw_curved(ax, seen, cell, style)
    (left, right), (bottom, top) = _spans(view, cell)
    ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, **style))
    (x_low, x_high), (y_low, y_high) = view.limits
    if max((right - left) / (x_high - x_low), (top - bottom) / (y_high - y_low)) < 0.01:
        ax.plot(left, bottom, "s", mfc=style["facecolor"], mec=style["edgecolor"], zorder=3)
    return max(left, x_low), min(top, y_high)


def _draw_curved(
    ax: Axes, view: View, cell: Cell, style: dict[str, Any]
) -> tuple[float, float] | None:
    """The cell is where the least of its constraints is non-negative."""
    ticks, points = view.grid()
    margins = list(np.moveaxis(evaluate([g.node for g in cell.inequalities], points), -1, 0))
    for axis, (low, high) in zip(view.shown, _spans(view, cell)):
        margins += [points[..., axis] - low, high - points[..., axis]]
    depth = np.min([_in_pixels(margin) for margin in margins], axis=0)
    if not depth.max() > 0:
        return None
    layer, edge = style["zorder"], style["edgecolor"]
    if style["facecolor"] != "none":
        ax.contourf(*ticks, depth, [0, 4], colors=[style["facecolor"]], zorder=layer)
    elif "hatch" in style:
        hatched = ax.contourf(*ticks, depth, [0, 4], colors="none", hatches=[style["hatch"]])
        hatched.set(edgecolor=edge, linewidth=0, zorder=layer)
    if depth.min() < 0:
        ax.contour(*ticks, depth, [0], colors=[edge], linewidths=style["linewidth"], zorder=layer)
    rows, columns = np.nonzero(depth > 0)
    corner = np.argmax(rows - columns)
    return ticks[0][columns[corner]], ticks[1][rows[corner]]


@np.errstate(all="ignore")
def _in_pixels(margin: Array) -> Array:
    """Constraints with equal slopes meet in a sharp corner. Where one is undefined, it fails."""
    depth = margin / (np.hypot(*np.gradient(margin)) + 1e-300)
    return np.where(np.isnan(depth), np.where(margin >= 0, 1, -1), depth).clip(-3, 3)


def _clipped(interval: Interval, low: float, high: float) -> tuple[float, float]:
    return (
        low if interval.low is None else float(interval.low),
        high if interval.high is None else float(interval.high),
    )
