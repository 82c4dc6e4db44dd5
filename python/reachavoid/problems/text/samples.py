"""Columns of numbers from a CSV file, as spreadsheets and loggers save it."""

import csv
import io
import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from reachavoid.problems.text.footers import (
    Row,
    require_no_total,
    without_legend,
    without_summaries,
)
from reachavoid.problems.text.spelling import folded, located, one_line, shown, unknown
from reachavoid.problems.text.toml import MINUS_SIGNS
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support import limits
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike, read_text

_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-") | dict(zip("０１２３４５６７８９．，＋", "0123456789.,+"))
)
_COMMENT = re.compile(r"^ *+(?:#(?!N/A|NAME\?|[A-Z/0]+!)|%|```).*$", re.MULTILINE)
_NUMERIC = re.compile(r"[+-]?(?=[.,]?\d)[\d.,' ’]+(?:[eE][+-]?\d+)?", re.ASCII)
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ’]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MISSING = ("nan", "na", "n/a", "null", "none", "inf", "-inf", "#n/a")
_SAMPLE = re.compile("|".join([_NUMERIC.pattern, "#.*", *_MISSING]), re.ASCII | re.IGNORECASE)


def read_samples(
    path: PathLike,
    columns: Sequence[Any] | None = None,
    decimal: str | None = None,
    names: Sequence[str] = (),
) -> Array:
    """Shape (samples, columns). Without `columns`, those headed by `names`, or else all."""
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {shown(decimal)}')
    text = read_text(path, limits.MAX_SAMPLE_BYTES)
    limits.require_at_most(text.count("\n"), limits.MAX_SAMPLES, f"lines in {path}")
    with located(str(path)):
        wanted = [column for column in columns or names if isinstance(column, str)]
        rows, delimiter = _rows(_uncommented(text, wanted), decimal)
        rows = without_legend(rows, _SAMPLE)
        start = _first_data_row(rows, wanted)
        above, data = rows[:start], rows[start:]
        if not data:
            raise InputError("there are no rows of numbers")
        _require_fitting(above, data, delimiter, decimal)
        indices = _indices(above, data, columns, names)
        data = without_summaries(data, indices)
        cells = [(line, _cell(row, index)) for line, row in data for index in indices]
        samples = np.reshape(_numbers(cells, decimal, delimiter), (-1, len(indices)))
        require_no_total(data, samples)
        return samples


def _uncommented(text: str, wanted: Sequence[str]) -> str:
    """Comments become empty lines, but for a heading: the last one above the numbers, or an earlier
    one with the wanted names if the last has as many fields, as a row of units does."""
    lines = text.split("\n", 50)
    count = next((i for i, line in enumerate(lines) if not line.startswith("#")), 0)
    if count and re.match(r" *[+-]?[\d.]", lines[count]):
        fields = [re.findall(r"[^\s,;|]+", line[1:]) for line in lines[:count]]
        named = [i for i, row in enumerate(fields) if _heads(row, wanted)]
        if named and len(fields[named[-1]]) == len(fields[-1]):
            lines[named[-1]] = lines[named[-1]][1:].removeprefix(" ")
        elif not re.search(r"\d", lines[count - 1]):
            lines[count - 1] = lines[count - 1][1:].removeprefix(" ")
    return _COMMENT.sub("", "\n".join(lines))


def _rows(text: str, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the mark between their fields."""
    stated = re.match(r'\s*"?sep=(.)"?[^\w\n]*\n', text)
    if stated:
        text = "\n" + text[stated.end() :]
    lines = [line for line in re.sub(r'"[^"]*"', "0", text).split("\n") if line.strip()]
    table = lines[: _end_of_numbers(lines)]
    body = [line.strip(" ") for line in table[len(table) // 2 :][:100]]
    marks = [mark for mark in "\t;|, " if 2 * sum(mark in line for line in body) > len(body)]
    delimiter = stated[1] if stated else next((mark for mark in marks if mark != decimal), ";")
    # Under a heading of one field, a comma cannot be what separates fields.
    heading = next((line for line in reversed(table[:20]) if re.search(r"[^\W\deE]", line)), ",")
    if delimiter == "," and "," not in heading and not stated and decimal is None:
        paired = all(re.fullmatch(r"\W?\d+(,\d+([eE].?\d+)?)?", line) for line in body)
        delimiter = ";" if paired and len(heading.split()) == 1 else delimiter
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, list(map(_clean, row))) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return [(line, row) for line, row in rows if any(row)], delimiter


def _end_of_numbers(lines: list[str]) -> int:
    """After the last two lines in a row with more digits than letters, or else after all."""

    def numeric(line: str) -> bool:
        return sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))

    ends = range(len(lines), max(1, len(lines) - 200), -1)
    return next((end for end in ends if all(map(numeric, lines[end - 2 : end]))), len(lines))


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = one_line(cell).translate(_PLAIN)
    return cell.strip()


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _first_data_row(rows: list[Row], wanted: Sequence[str]) -> int:
    """Titles, the heading and a row of units stand above it."""
    heading = next((i for i, (_, row) in enumerate(rows[:100]) if _heads(row, wanted)), -1)
    numeric = [_numeric(row) for _, row in rows[:101]]
    usual = max(numeric[len(numeric) // 2 :], key=len, default=set())
    for index in range(heading + 1, len(numeric)):
        cells = [_cell(rows[index][1], column) for column in usual]
        worded = any(c and not _NUMERIC.fullmatch(c) and folded(c) not in _MISSING for c in cells)
        if any(cells) and (not worded or (heading >= 0 and numeric[index])):
            # A spoilt first sample must not pass for a row of units.
            before = (_cell(rows[index - 1][1], column) for column in usual)
            spoilt = index > max(1, heading + 1) and any(
                re.search(r"^#|\d[.,]\d", c) for c in before
            )
            return index - spoilt
    return len(rows)


def _numeric(row: list[str]) -> set[int]:
    return {index for index, cell in enumerate(row) if _NUMERIC.fullmatch(cell)}


def _heads(row: list[str], wanted: Sequence[str]) -> bool:
    return bool(wanted) and {*map(folded, wanted)} <= {*map(folded, row)}


def _require_fitting(above: list[Row], data: list[Row], mark: str, decimal: str | None) -> None:
    hint = 'write decimals with a point, or give decimal = ","'
    width = max((len(row) for _, row in above), default=len(data[0][1]))
    for line, row in data:
        if any(row[width:]):
            raise InputError(
                f"line {line} has {len(row)} fields, where {width} are expected; {hint}"
            )
    unheaded = mark == "," and not above and width > 1 and decimal is None
    if unheaded and all(re.fullmatch(r"\d+([eE].?\d+)?", row[-1]) for _, row in data if row[1:]):
        line, row = data[0]
        raise InputError(
            f"line {line}: the comma in {shown(','.join(row))} is ambiguous; "
            'give decimal = "," for one column, or decimal = "." for several'
        )


def _indices(
    above: list[Row], data: list[Row], columns: Sequence[Any] | None, names: Sequence[str]
) -> list[int]:
    wanted = [column for column in columns or names if isinstance(column, str)]
    headed = next((row for _, row in above if _heads(row, wanted)), None)
    heading = headed or max((row for _, row in above), key=lambda r: sum(map(bool, r)), default=[])
    if columns is None and headed is None:
        filled = sorted({i for _, row in data[:100] for i in _numeric(row)})
        if len(filled) != max(1, len(names)):
            known = ", ".join(shown(cell) for cell in heading[:15] if cell) or f"1 to {len(filled)}"
            raise InputError(f"say which column to read; there are {known}")
        return filled
    if not (chosen := names if columns is None else columns):
        raise InputError("no column is given")
    return [_index(column, heading) for column in chosen]


def _index(column: object, heading: list[str]) -> int:
    if isinstance(column, Integral) and not isinstance(column, bool) and int(column) >= 1:
        return int(column) - 1
    if not isinstance(column, str):
        raise InputError(f"a column is a heading, or a number from 1, not {shown(column)}")
    found = [i for i, cell in enumerate(heading) if cell == column]
    found = found or [i for i, cell in enumerate(heading) if folded(cell) == folded(column)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are headed {shown(column)}; give a number")
    if not found and re.search("[\udc80-\udcff]", "".join(heading)) and not column.isascii():
        raise InputError("the heading is not UTF-8; save the file as UTF-8, or give a number")
    if not found:
        raise unknown("column", column, [c.encode(errors="replace").decode() for c in heading if c])
    return found[0]


def _numbers(cells: list[tuple[int, str]], decimal: str | None, delimiter: str) -> list[float]:
    for line, cell in cells:
        if not _NUMERIC.fullmatch(cell):
            fault = f"{shown(cell)} is not a number" if cell else "a sample is missing"
            raise InputError(f"line {line}: {fault}; correct the row or remove it")
    misfits = {
        mark: next(((n, cell) for n, cell in cells if not _WRITTEN[mark].fullmatch(cell)), None)
        for mark in decimal or ".,"
    }
    marks = [mark for mark, misfit in misfits.items() if misfit is None]
    if not marks:
        line, cell = max(filter(None, misfits.values()))
        raise InputError(f"line {line}: {shown(cell)} is not written like the other numbers")
    # 1,234 may be one or a thousand. So may 1.234, in a file of the kind that has decimal commas.
    doubtful = "[.,]" if delimiter == ";" and len({cell for _, cell in cells}) > 1 else ","
    if len(marks) > 1 and (found := next((c for c in cells if re.search(doubtful, c[1])), None)):
        raise InputError(
            f'line {found[0]}: {shown(found[1])} is ambiguous; give decimal = "." or decimal = ","'
        )
    plain = str.maketrans({**dict.fromkeys(".,' ’", ""), marks[0]: "."})
    return [float(cell.translate(plain)) for _, cell in cells]
