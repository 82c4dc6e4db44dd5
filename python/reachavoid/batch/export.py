"""Tables as CSV, Markdown and LaTeX. Bounds are rounded outward; text stays text."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from reachavoid.batch.table import heading, rounding
from reachavoid.support.display import decimal_down, decimal_up
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike, ensure_writable, write_atomically

FORMAT_VERSION = 1

Cell: TypeAlias = str | Decimal | float | None

_CSV_DIGITS, _PAGE_DIGITS = 12, 6
_LEFT_OFF_PAGES = ("certified", "build_seconds", "solve_seconds", "check_seconds")
_LATEX = str.maketrans(
    {mark: rf"\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}  # after \\ they would be read as its arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
)


def export_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table from `bench`, or any part of one, as .csv, .md or .tex."""
    write_atomically(path, _writer(path)(table))


def ensure_exportable(path: PathLike) -> None:
    _writer(path)
    ensure_writable(path)


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows with every digit kept, and with values as `verify --json` spells them."""
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    for row in rows:
        if (horizon := row["horizon"]) is not None:
            row["horizon"] = "inf" if math.isinf(horizon) else int(horizon)
    return rows


def _writer(path: PathLike) -> Callable[[pd.DataFrame], str]:
    writers = {".csv": _csv, ".md": _markdown, ".tex": _latex}
    if (suffix := Path(path).suffix.lower()) not in writers:
        raise InputError(f"cannot tell the format of {path}; end its name with .csv, .md or .tex")
    return writers[suffix]


def _csv(table: pd.DataFrame) -> str:
    def inert(cell: Cell) -> Cell:
        if not isinstance(cell, str):
            return cell
        text = one_line(cell)
        formula = unicodedata.normalize("NFKC", text).startswith(("=", "+", "-", "@"))
        return f"'{text}" if formula else text

    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    names = [str(name) for name in table.columns]
    writer.writerow([*map(inert, names), "format_version"])
    for values in table.itertuples(index=False):
        cells = (_cell(name, value, _CSV_DIGITS) for name, value in zip(names, values))
        writer.writerow([*map(inert, cells), FORMAT_VERSION])
    return text.getvalue()


def _markdown(table: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        # The last three patterns keep addresses from turning into links.
        marks = r"[\\`*_\[\]<>|&~$@]|:(?=//)|(?<=www)\."
        return re.sub(marks, r"\\\g<0>", one_line(text), flags=re.IGNORECASE)

    columns = page(table, escaped)
    rule = ["--:" if is_numeric(table, name) else "---" for name in columns]
    lines = [[escaped(heading(name)) for name in columns], rule, *zip(*columns.values())]
    body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"<!-- reachavoid table, format {FORMAT_VERSION} -->\n\n{body}"


def _latex(table: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        return re.sub("-(?=-)", "-{}", one_line(text).translate(_LATEX))

    columns = page(table, escaped)
    alignment = "".join("r" if is_numeric(table, name) else "l" for name in columns)
    titles = [escaped(heading(name)) for name in columns]
    first, *rest = (" & ".join(line) + r" \\" for line in [titles, *zip(*columns.values())])
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", first, r"\hline", *rest, r"\hline"]
    return "\n".join([f"% reachavoid table, format {FORMAT_VERSION}", *lines, "\\end{tabular}\n"])


def page(table: pd.DataFrame, escaped: Callable[[str], str]) -> dict[str, list[str]]:
    """The columns that are worth reading, as text."""

    def text(name: str, value: Any) -> str:
        cell = _cell(name, value, _PAGE_DIGITS)
        if cell is None or isinstance(cell, str):
            return escaped(cell or "")
        if isinstance(cell, Decimal):
            return f"{cell:f}"
        if rounding(name) == "short":
            return f"{cell:.2f}"
        if name == "truth":
            return f"{cell:.4f}"
        return str(cell) if isinstance(cell, int) else f"{cell:.{_PAGE_DIGITS}g}"

    return {
        str(name): [text(str(name), value) for value in column]
        for name, column in table.items()
        if name not in _LEFT_OFF_PAGES and (table.empty or column.notna().any())
    }


def _cell(name: str, value: Any, digits: int) -> Cell:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isfinite(number) and rounding(name) == "down":
        return Decimal(decimal_down(number, digits))
    if math.isfinite(number) and rounding(name) == "up":
        return Decimal(decimal_up(number, digits))
    return int(value) if number.is_integer() else number  # type: ignore[call-overload]


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def is_numeric(table: pd.DataFrame, name: str) -> bool:
    return name in table and pd.api.types.is_any_real_numeric_dtype(table[name])
