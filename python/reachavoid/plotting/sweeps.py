"""The bounds of a batch against degree or time."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame, notna, to_numeric

from reachavoid.plotting.view import own_axes, plain
from reachavoid.problems.text.spelling import resolve
from reachavoid.support.errors import InputError

_SERIES = ("problem", "task", "method", "certificate", "engine", "solver", "template")
_NAMED_SERIES = (
    "horizon",
    "steps",
    "controller_degree",
    "time_varying_controller",
    "jumps",
    "tolerance",
    "frame",
    "nonnegative",
)
_NUMBERS = ("degree", "seconds", "lower_bound", "upper_bound")
_MARKERS = "osD^v<>"


def plot_sweep(table: DataFrame, ax: Axes | None = None, *, against: str = "degree") -> Axes:
    """The certified bounds in a table from `bench`, against "degree" or "time".

    Rows that differ only in degree form one line. Upper bounds are dotted, and rows with no
    certified bound are left out.
    """
    column = {"degree": "degree", "time": "seconds"}[resolve("axis", against, ("degree", "time"))]
    if missing := {column, "lower_bound"} - set(getattr(table, "columns", ())):
        raise InputError(f"the table has no column {min(missing)}; give one from `bench`")
    numbers = {key: to_numeric(table[key], errors="coerce") for key in _NUMBERS if key in table}
    rows = table.assign(**numbers).dropna(subset=[column, "lower_bound"])
    rows = rows.sort_values([key for key in ("degree", "seconds") if key in rows])
    if rows.empty:
        raise InputError("no row of the table has a certified bound")
    keys = [key for key in _SERIES + _NAMED_SERIES if key in rows and rows[key].nunique() > 1]
    ax = own_axes(ax)
    groups = rows.groupby(keys, dropna=False) if keys else [((), rows)]
    for index, (values, group) in enumerate(groups):
        label = ", ".join(_label(key, value) for key, value in zip(keys, values) if notna(value))
        (line,) = ax.plot(
            group[column],
            group["lower_bound"],
            marker=_MARKERS[index % len(_MARKERS)],
            markersize=4,
            label=plain(label) or "lower bound",
        )
        if "upper_bound" in group and (upper := group["upper_bound"].dropna()).size:
            name = plain(f"upper bound ({label})" if label else "upper bound")
            style: dict[str, Any] = {"color": line.get_color(), "linestyle": ":", "label": name}
            if "controller" in group and group["controller"].nunique() > 1:
                # Each upper bound is about its own row's controller only.
                ax.plot(group[column], group["upper_bound"], marker="_", **style)
            else:
                ax.axhline(upper.min(), **style)
    if column == "seconds":
        ax.set(xscale="log", xlabel="time to solve and check (s)")
    else:
        ax.set_xlabel("degree")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(ylabel="certified lower bound", ylim=(-0.02, 1.02))
    if "problem" in rows and "problem" not in keys:
        ax.set_title(plain(str(rows["problem"].iloc[0])), fontsize="medium")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def _label(key: str, value: object) -> str:
    return f"{key} {str(value).removesuffix('.0')}" if key in _NAMED_SERIES else str(value)
