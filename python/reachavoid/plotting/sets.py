"""The safe, target, avoid and initial sets, as shaded regions or as outlines."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from reachavoid.plotting.view import View
from reachavoid.proofs.arithmetic.polynomial import Array, evaluate
from reachavoid.proofs.geometry.cells import Cell, Interval

# Fill and edge, from the Okabe-Ito palette, which colour-blind readers can tell apart.
_COLOURS = {
    "safe": ("#f1f1f1", "#333333"),
    "avoid": ("#f3cdb3", "#d55e00"),
    "target": ("#b8e6d5", "#009e73"),
    "initial": ("#f7ee9a", "#000000"),
}


def draw_sets(
    ax: Axes, view: View, *, project: bool = False, filled: bool = True, upright: bool = False
) -> None:
    """Draw the sets' slices, or their projections. With `upright`, the one state runs upward.

    A curved piece is projected as its slice through the middle of its own ranges.
    """
    for order, (name, (fill, edge)) in enumerate(_COLOURS.items()):
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": edge, "linewidth": 1.4}
        style["zorder"] = 0.1 * order
        if len(view.shown) == 2 and name == "initial":
            style["zorder"] = 3
        if name == "safe" and ax.images:
            style["facecolor"] = "none"
        if not filled:
            style |= {"facecolor": "none", "linewidth": 1.6, "zorder": 3}
        if not filled and name == "initial":
            style["linestyle"] = "--"
        drawn = [
            _draw_cell(ax, view, cell, style, project, upright)
            for cell in getattr(view.model, name)
        ]
        if any(drawn):
            ax.add_artist(Rectangle((np.nan, np.nan), 0, 0, label=name, **style))


def add_legend(ax: Axes) -> None:
    """Below the axes, where it hides nothing, with each label once."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles))
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.13),
        ncols=min(len(entries), 5),
        frameon=False,
        fontsize="small",
    )


def _draw_cell(
    ax: Axes, view: View, cell: Cell, style: dict[str, Any], project: bool, upright: bool
) -> bool:
    """Whether the cell meets the view."""
    ticks, points = view.grid()
    for axis in view.hidden:
        low, high = _clipped(cell.intervals[axis], -np.inf, np.inf)
        if project:
            middle = (low + high) / 2 if high - low < np.inf else view.anchor[axis]
            points[..., axis] = np.clip(middle, low, high)
        elif not low <= view.anchor[axis] <= high:
            return False
    # Free ends lie beyond the window, so that no edge is drawn for them.
    spans = [
        _clipped(cell.intervals[axis], 2 * low - high, 2 * high - low)
        for axis, (low, high) in zip(view.shown, view.limits)
    ]
    if len(spans) == 1:
        found = _stretches(ticks[0], cell.mask(points)) if cell.inequalities else spans
        for low, high in found:
            (ax.axhspan if upright else ax.axvspan)(low, high, **style)
        return bool(found)
    if cell.inequalities:
        return _draw_curved(ax, view, cell, ticks, points, spans, style)
    (left, right), (bottom, top) = spans
    if left == right and bottom == top:
        ax.plot(left, bottom, "s", mfc=style["facecolor"], mec=style["edgecolor"], zorder=3)
    else:
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, **style))
    return True


def _draw_curved(
    ax: Axes,
    view: View,
    cell: Cell,
    ticks: list[Array],
    points: Array,
    spans: list[tuple[float, float]],
    style: dict[str, Any],
) -> bool:
    """The cell is where the least of its constraints is non-negative."""
    margins = [evaluate(inequality.polynomial, points) for inequality in cell.inequalities]
    for axis, (low, high) in zip(view.shown, spans):
        margins += [points[..., axis] - low, high - points[..., axis]]
    # Constraints with equal slopes meet in a sharp corner.
    slopes = [np.hypot(*np.gradient(margin)) + 1e-300 for margin in margins]
    depth = np.min([margin / slope for margin, slope in zip(margins, slopes)], axis=0).clip(-3, 3)
    if not depth.max() > 0:
        return False
    layer = style["zorder"]
    if style["facecolor"] != "none":
        ax.contourf(*ticks, depth, [0, 4], colors=[style["facecolor"]], zorder=layer)
    if depth.min() < 0:
        edge, width = style["edgecolor"], style["linewidth"]
        ax.contour(*ticks, depth, [0], colors=[edge], linewidths=width, zorder=layer)
    return True


def _clipped(interval: Interval, low: float, high: float) -> tuple[float, float]:
    return (
        low if interval.low is None else float(interval.low),
        high if interval.high is None else float(interval.high),
    )


def _stretches(ticks: Array, inside: Any) -> list[tuple[float, float]]:
    """The first and last tick of each unbroken stretch that is inside."""
    changes = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return list(zip(ticks[changes[::2]], ticks[changes[1::2] - 1]))
