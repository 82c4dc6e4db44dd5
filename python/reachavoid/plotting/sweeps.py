"""The bounds of a batch against any of its columns."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType
from pandas import DataFrame, Series, isna, notna, to_numeric

from reachavoid.plotting.canvas import add_legend, own_axes, plain, set_title
from reachavoid.problems.text.spelling import resolve
from reachavoid.problems.values import listed
from reachavoid.support.errors import InputError
from reachavoid.support.validation import probability_threshold

# Settings whose value speaks for itself in a legend, and those that need their name.
_WORDS = ("problem", "task", "method", "certificate", "engine", "solver", "template")
_NAMED = (
    *("horizon", "steps", "controller_degree", "time_varying_controller", "jumps"),
    *("tolerance", "frame", "nonnegative"),
)
# A method may choose these for itself, differently in each row.
_CHOSEN = ("method", "certificate", "engine", "solver", "degree")
_EFFORT = ("degree", "seconds")
_LIMITS = ("time_limit", "memory_limit", "threshold", "runs", "seed")
_RESULTS = ("status", "certified", "lower_bound", "upper_bound", "objective", "seconds")
_BOUNDS = ("lower_bound", "upper_bound", "statistical_lower", "simulated")
_MARKERS = "osD^v<>"
_FOOT = 0.12  # the share of the axes for runs with no bound
_NO_ANSWER = {
    "time-limit": ("out of time", ">"),
    "memory-limit": ("too large", "s"),
    "too-large": ("too large", "s"),
    "interrupted": ("interrupted", "d"),
    "refused": ("refused", "v"),
    "failed": ("crashed", "X"),
}


def plot_sweep(
    table: DataFrame,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    threshold: float | Sequence[float] | None = None,
) -> Axes:
    """The certified bounds in a table from `bench`, against a column or "time".

    The default is the first parameter that varies, or else the degree or the horizon. Rows that
    differ only in that form one line. Upper bounds are dotted. A hollow marker is a run that met
    its time limit, and runs with no bound are marked along the foot of the axes, by their cause.
    A line marks each `threshold`, by default those of the table.
    """
    if "lower_bound" not in getattr(table, "columns", ()):
        raise InputError("the table has no column lower_bound; give one from `bench`")
    table = table.rename(columns=str).reset_index(drop=True)
    column = _column(table, against)
    numbers = {key: _numbers(table, key) for key in (*_BOUNDS, *_EFFORT)}
    rows = table.assign(**numbers, status=table.get("status", ""))
    position, ticks = _positions(rows[column])
    rows = rows.assign(_position=position).dropna(subset="_position")
    rows = rows.sort_values(list(_EFFORT) if column in _EFFORT else "_position", kind="stable")
    if rows[list(_BOUNDS)].isna().all(axis=None):
        raise InputError(f"no row of the table has a certified bound and a value of {column}")
    ax = own_axes(ax)
    for index, (label, group) in enumerate(_series(rows, column)):
        _draw_series(
            ax, group, plain(label), index, column, joined=ticks is None or column == "horizon"
        )
    asked = np.unique(_numbers(table, "threshold")) if threshold is None else listed(threshold)
    levels = [probability_threshold(level) for level in asked if not isna(level)]
    for level in levels:
        ax.axhline(level, color="#333333", ls="-.", lw=1, label=f"threshold {level}")
    _frame(ax, rows, column, ticks, levels)
    return ax


def _column(table: DataFrame, against: str | None) -> str:
    if against is not None:
        names = {"time": "seconds"} if "seconds" in table else {}
        names |= {name.removeprefix("parameters."): name for name in _parameters(table)}
        names |= {name: name for name in table.columns}
        return names[resolve("column", against, names)]
    if swept := _varying(table, _parameters(table)):
        return swept[0]
    if _varying(table, ["horizon"]):
        settings = _varying(table, (*_WORDS, *_NAMED))
        if not table.duplicated(settings).any():
            return "horizon"
    if "degree" not in table:
        raise InputError("the table has no column degree; name the column to plot against")
    return "degree"


def _parameters(table: DataFrame) -> list[str]:
    """`bench` puts them before the bounds. What a user has added comes after."""
    names = list(table.columns)
    known = (*_WORDS, *_NAMED, *_LIMITS, *_RESULTS, *_EFFORT)
    return [
        name
        for name in names[: names.index("lower_bound")]
        if name not in known
        and not name.startswith(("Unnamed:", "printed", "published_", "comparison", "truth"))
    ]


def _varying(rows: DataFrame, names: Any) -> list[str]:
    return [name for name in names if name in rows and rows[name].nunique() > 1]


def _numbers(table: DataFrame, name: str) -> Any:
    return to_numeric(table[name], errors="coerce").astype(float) if name in table else np.nan


def _positions(values: Series) -> tuple[Series, list[str] | None]:
    """Where each row stands. Words, and numbers of which one is infinite, stand evenly apart."""
    given = values.dropna()
    numbers = to_numeric(given, errors="coerce").astype(float)
    if np.isfinite(numbers).all() and given.dtype.kind != "b":
        return numbers, None
    kinds = list(given.unique()) if numbers.isna().any() else sorted(given.unique())
    return given.map(kinds.index).astype(float), [_text(kind) for kind in kinds]


def _series(rows: DataFrame, column: str) -> Iterator[tuple[str, DataFrame]]:
    """What a method chose parts two lines only where a line would have two points in one place."""
    settings = [name for name in (*_WORDS, *_parameters(rows), *_NAMED) if name != column]
    if column in _EFFORT:
        return _parted(rows, _varying(rows, settings), [])
    always = [name for name in settings if name not in _CHOSEN]
    return _parted(rows, _varying(rows, always), [*_CHOSEN, *_LIMITS])


def _parted(rows: DataFrame, keys: list[str], spare: list[str]) -> Iterator[tuple[str, DataFrame]]:
    for values, group in rows.groupby(keys, dropna=False) if keys else [((), rows)]:
        words = [_label(key, value) for key, value in zip(keys, values) if notna(value)]
        if group["_position"].duplicated().any() and (further := _varying(group, spare)):
            for label, part in _parted(group, further[:1], further[1:]):
                yield ", ".join(filter(None, [*words, label])), part
        else:
            yield ", ".join(words), group


def _draw_series(
    ax: Axes, group: DataFrame, label: str, index: int, column: str, joined: bool
) -> None:
    colour, marker = f"C{index}", _MARKERS[index % len(_MARKERS)]

    def draw(rows: DataFrame, values: str, name: str, **style: Any) -> None:
        if not (rows := rows.dropna(subset=values)).empty:
            style = {"markersize": 4.5, **style, **({} if joined else {"ls": ""})}
            ax.plot(rows["_position"], rows[values], color=colour, label=name, **style)

    def named(what: str) -> str:
        return f"{what} ({label})" if label else what

    draw(group, "lower_bound", label or "lower bound", marker=marker)
    late = group[group["status"] == "time-limit"]
    draw(late, "lower_bound", "_late", marker=marker, mfc="white", markersize=7, ls="", zorder=3)
    draw(group, "simulated", named("simulated"), marker="+", markersize=8, ls="")
    draw(group, "statistical_lower", named("statistical, not proved"), marker=".", ls="--")
    # One upper bound holds for all rows only if they are about one problem and one controller.
    if column not in _EFFORT or _varying(group, ["controller"]):
        draw(group, "upper_bound", named("upper bound"), marker="_", markersize=8, ls=":")
    elif notna(least := group["upper_bound"].min()):
        ax.axhline(least, color=colour, linestyle=":", label=named("upper bound"))
    _mark_missing(ax, group, colour, height=_FOOT * (0.5, 0.25, 0.75)[index % 3])


def _mark_missing(ax: Axes, group: DataFrame, colour: ColorType, height: float) -> None:
    missing = group[group[list(_BOUNDS)].isna().all(axis=1)]
    for status, (_, marker) in _NO_ANSWER.items():
        if (places := missing["_position"][missing["status"] == status]).size:
            where: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "label": f"_{status}"}
            ax.plot(places, [height] * places.size, **_missing(marker, colour), **where)


def _missing(marker: str, colour: ColorType) -> dict[str, Any]:
    inside = colour if marker == "X" else "none"
    return {"marker": marker, "ls": "", "color": colour, "mfc": inside, "markersize": 6}


def _frame(
    ax: Axes, rows: DataFrame, column: str, ticks: list[str] | None, levels: list[float]
) -> None:
    places, bounded = rows["_position"], rows[list(_BOUNDS)].notna().any(axis=1)
    if (rows["lower_bound"].notna() & (rows["status"] == "time-limit")).any():
        ax.plot([], [], "o-", color="grey", mfc="white", ms=7, label="out of time, best so far")
    causes = [
        cause for status, cause in _NO_ANSWER.items() if status in set(rows["status"][~bounded])
    ]
    for word, marker in causes:
        ax.plot([], [], **_missing(marker, "grey"), label=word)
    if ticks is not None:
        ax.set_xticks(range(len(ticks)), ticks, rotation=30 * (len("".join(ticks)) > 60))
        ax.set_xlim(-0.5, len(ticks) - 0.5)
    elif column == "seconds" or 0 < 100 * places.min() <= places.max():
        ax.set_xscale("log")
    else:
        whole = bool((places % 1 == 0).all())
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
    titles = {"seconds": "time to solve and check (s)", "horizon": "horizon (steps)"}
    ax.set_xlabel(titles.get(column, plain(column.removeprefix("parameters."))))
    _frame_bounds(ax, rows, levels, foot=bool(causes))
    if "problem" in rows and rows["problem"].nunique() == 1:
        set_title(ax, plain(str(rows["problem"].iloc[0])))
    ax.grid(alpha=0.3)
    add_legend(ax)


def _frame_bounds(ax: Axes, rows: DataFrame, levels: list[float], foot: bool) -> None:
    """The vertical axis spans the bounds and levels, above a strip for the runs that have none."""
    bounds = rows[list(_BOUNDS)]
    low, high = min([bounds.min(axis=None), *levels]), max([bounds.max(axis=None), *levels])
    room = 0.06 * max(high - low, min(0.1, 1 - low) or 0.01)
    low, high = low - room, high + room
    ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high)
    ax.set_yticks([tick for tick in ticks if max(0, low) <= tick <= min(1 + 1e-12, high)])
    ax.ticklabel_format(axis="y", useOffset=False)
    bottom = low - foot * (high - low) * _FOOT / (1 - _FOOT)
    ax.set_ylim(bottom, high)
    if foot:
        ax.axhspan(bottom, low, color="#eeeeee", zorder=0)
        place = ax.transAxes
        ax.text(
            -0.01, _FOOT / 2, "no\nbound", transform=place, ha="right", va="center", size="small"
        )
    unproved = rows[["statistical_lower", "simulated"]].notna().any(axis=None)
    ax.set_ylabel("probability" if unproved else "certified probability")


def _label(key: str, value: object) -> str:
    if key in _WORDS:
        return str(value)
    named = key in (*_NAMED, *_LIMITS, "degree")
    return f"{key.removeprefix('parameters.')}{' ' if named else ' = '}{_text(value)}"


def _text(value: object) -> str:
    return "" if isna(value) else f"{value:.6g}" if isinstance(value, float) else str(value)
