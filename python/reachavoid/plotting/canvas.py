"""What every figure shares: its axes, its legend and its fonts."""

import io
from collections.abc import Callable, Iterable
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from reachavoid.support.errors import InputError

_TRUETYPE = 42
# Without dates, the same figure gives the same file.
_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def rendered(draw: Callable[[], object], file_format: str, dpi: int) -> bytes:
    """The new figure that `draw` makes, as a file. It is then closed."""
    import matplotlib.pyplot as plt

    before, image = set(plt.get_fignums()), io.BytesIO()
    try:
        draw()
        with rc_context({"svg.hashsalt": "reachavoid"}):
            plt.savefig(image, format=file_format, dpi=dpi, metadata=_METADATA.get(file_format))
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return image.getvalue()


def own_axes(ax: Axes | None) -> Axes:
    return axes_row(None if ax is None else [ax], 1)[0]


def axes_row(axes: Iterable[Axes] | None, count: int) -> list[Axes]:
    size = (6.0, 4.6) if count == 1 else (2.2 * count + 6, 4.4)
    return _axes(axes, count, ncols=count, figsize=size)


def axes_column(axes: Iterable[Axes] | None, count: int) -> list[Axes]:
    return _axes(axes, count, nrows=count, sharex=True, figsize=(7.0, 2.0 + 1.3 * count))


def _axes(axes: Iterable[Axes] | None, count: int, **grid: Any) -> list[Axes]:
    """The given axes, or those of a new pyplot figure, which a notebook shows."""
    # Publishers refuse Type 3 fonts, and Matplotlib has no such setting for a single figure.
    rcParams["pdf.fonttype"] = rcParams["ps.fonttype"] = _TRUETYPE
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(**grid, layout="constrained", squeeze=False)[1].flat
    row = [axes] if isinstance(axes, Axes) else list(axes)
    if len(row) != count:
        raise InputError(f"expected {count} axes, not {len(row)}")
    return row


def add_legend(ax: Axes, others: Iterable[Axes] = ()) -> None:
    """Below the axes, where it hides nothing, with each label once and no wider than they are."""
    entries: dict[str, Any] = {}
    for each in (ax, *others):
        handles, labels = each.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    if not entries:
        return
    below = ScaledTranslation(0, -3.2 * rcParams["font.size"] / 72, ax.figure.dpi_scale_trans)
    for columns in range(min(len(entries), 6), 0, -1):
        legend = ax.legend(
            list(entries.values()),
            list(entries),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + below,
            ncols=columns,
            columnspacing=1.2,
            frameon=False,
            fontsize="small",
        )
        if legend.get_window_extent().width <= 1.25 * ax.bbox.width:
            return


def set_title(ax: Axes, *lines: str) -> None:
    ax.set_title("\n".join(filter(None, lines)), fontsize="medium")


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def steps_text(steps: int) -> str:
    return f"{steps} step{'' if steps == 1 else 's'}"
