"""Values over a view: curves over one state, and a heat map over two."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.image import AxesImage

from reachavoid.plotting.sets import draw_sets
from reachavoid.plotting.view import View
from reachavoid.proofs.arithmetic.polynomial import Array

NAVY = "#12355b"
_LOWEST = -0.5  # a polynomial certificate plunges where it has nothing to prove


def draw_curves(
    ax: Axes, view: View, curves: Iterable[tuple[str, Array, object]], quantity: str
) -> None:
    draw_sets(ax, view)
    lowest = 0.0
    for label, values, colour in curves:
        marker = "o" if np.isfinite(values).sum() == 1 else ""
        ax.plot(view.ticks()[0], values, color=colour, linewidth=1.6, label=label, marker=marker)
        lowest = max(_LOWEST, np.nanmin(values, initial=lowest))
    view.frame(ax)
    ax.set(ylabel=quantity, ylim=(lowest - 0.05, 1.08))


def draw_heat_map(
    ax: Axes, view: View, values: Array, colours: Colormap, norm: Normalize, filled: bool = False
) -> AxesImage:
    """The sets are outlines over it, or are filled in where it has no values."""
    image = ax.imshow(
        values,
        cmap=colours,
        norm=norm,
        extent=(*view.limits[0], *view.limits[1]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        zorder=-1,
    )
    draw_sets(ax, view, filled=filled)
    view.frame(ax)
    return image
