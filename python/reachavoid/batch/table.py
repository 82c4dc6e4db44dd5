"""The columns of a batch's table."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from reachavoid.batch.job import Row
from reachavoid.problems.values import exact
from reachavoid.support.errors import InputError

_TEXT, _WHOLE, _REAL = "string", "Int64", "float64"
_ALWAYS = {
    **dict.fromkeys(("problem", "task", "method", "certificate"), _TEXT),
    "degree": _WHOLE,
    "horizon": _REAL,
    **dict.fromkeys(("engine", "solver", "status"), _TEXT),
    "certified": "bool",
    **dict.fromkeys(("lower_bound", "upper_bound", "objective", "seconds"), _REAL),
    **dict.fromkeys(("build_seconds", "solve_seconds", "check_seconds"), _REAL),
    **dict.fromkeys(("cpu_seconds", "peak_gb"), _REAL),
}
_WHEN_USED = {
    **dict.fromkeys(("steps", "controller_degree", "runs", "seed"), _WHOLE),
    **dict.fromkeys(("tolerance", "frame", "confidence", "time_limit", "memory_limit"), _REAL),
    **dict.fromkeys(("nonnegative", "template"), _TEXT),
    **dict.fromkeys(("jumps", "time_varying_controller"), "boolean"),
    **dict.fromkeys(("start_seconds", "threshold"), _REAL),
    "verdict": _TEXT,
    **dict.fromkeys(("statistical_lower", "statistical_upper"), _REAL),
    **dict.fromkeys(("simulated", "simulated_lower", "simulated_upper", "initial_bound"), _REAL),
    "ceiling": _REAL,
    "controller": _TEXT,
}
_COLUMNS = _ALWAYS | _WHEN_USED | {"notes": _TEXT}
_STORED_AS = {_TEXT: (str,), _WHOLE: (int,), _REAL: (int, float)}


def table_of(rows: Sequence[Row]) -> pd.DataFrame:
    """The parameters that were set come after the problem, each in a column of its own."""
    unused = set(_WHEN_USED).difference(*rows)
    table = typed(rows, {name: kind for name, kind in _COLUMNS.items() if name not in unused})
    given = [row.get("parameters", {}) for row in rows]
    for position, name in enumerate(dict.fromkeys(name for own in given for name in own), 1):
        values = [own.get(name) for own in given]
        try:
            column = pd.Series([v if v is None else float(exact(v)) for v in values], dtype=_REAL)
        except InputError:  # a range, or an expression in other parameters
            column = pd.Series([v if v is None else _text(v) for v in values], dtype=_TEXT)
        title = f"parameters.{name}" if _is_reserved(name) else name
        table.insert(position, title, column)
    return table


def _text(value: object) -> str:
    return f"[{', '.join(map(str, value))}]" if isinstance(value, list) else str(value)


def rounding(name: str) -> str | None:
    """How a column's numbers are written: "down", "up", "short" for two decimals, or in full."""
    if name.startswith("parameters."):
        return None
    if name.endswith(("lower_bound", "initial_bound", "_lower")):
        return "down"
    if name.endswith(("upper_bound", "ceiling", "_upper")):
        return "up"
    return "short" if name.endswith(("seconds", "_gb")) or name.startswith("printed") else None


def heading(name: str) -> str:
    """A column's name for a reader. A parameter keeps its own spelling."""
    return name.replace("_", " ") if _is_reserved(name) else name


def _is_reserved(name: str) -> bool:
    others = ("row", "source", "truth", "published_objective", "format_version")
    return name in (*_COLUMNS, *others) or rounding(name) is not None


def typed(rows: Sequence[Row], columns: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: pd.Series([row.get(name) for row in rows], dtype=object).astype(kind)
            for name, kind in columns.items()
        }
    )


def is_row(row: object) -> bool:
    """Whether stored data fits the columns. Columns that a later release adds are let through."""
    return (
        isinstance(row, dict)
        and {"problem", "status", "certified"} <= set(row)
        and all(_fits(name, value) for name, value in row.items() if name in _COLUMNS)
        and _bounds_fit(row)
        and _parameters_fit(row.get("parameters", {}))
    )


def _parameters_fit(parameters: object) -> bool:
    return isinstance(parameters, dict) and all(
        isinstance(value, str | list | float) or (type(value) is int and abs(value) < 2**63)
        for value in parameters.values()
    )


def _bounds_fit(row: dict[str, Any]) -> bool:
    bounds = [row[name] for name in ("lower_bound", "upper_bound") if name in row]
    return not bounds or (row["certified"] and 0 <= bounds[0] <= bounds[-1] <= 1)


def _fits(name: str, value: object) -> bool:
    if isinstance(value, int) and abs(value) >= 2**63:
        return False
    kinds = _STORED_AS.get(_COLUMNS[name], (bool,))
    return type(value) in kinds or (name, value) == ("horizon", "inf")
