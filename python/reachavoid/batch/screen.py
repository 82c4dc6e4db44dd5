"""A table for a terminal, within a given width.

What every row shares stands above the table. If the rest is too wide, the leading settings become
headings over their rows. If it still is, the columns go on in further blocks.
"""

import textwrap
from collections.abc import Iterator
from itertools import groupby
from typing import TypeAlias

import pandas as pd

from reachavoid.batch.export import is_numeric, one_line, page
from reachavoid.batch.table import heading

Columns: TypeAlias = dict[str, list[str]]

_LEFT_OFF = (
    *("task", "controller", "notes", "source"),
    *("cpu_seconds", "peak_gb", "printed_seconds", "start_seconds"),
)
_AS_HEADINGS = ("problem", "certificate", "engine", "template", "method")
_NEVER_ABOVE = ("lower_bound", "upper_bound", "simulated", "seconds")
_GAP = "  "


def plain_text(table: pd.DataFrame, width: int = 80) -> str:
    columns = page(table.drop(columns=list(_LEFT_OFF), errors="ignore"), one_line)
    if "objective" in columns and table["lower_bound"][table["objective"].notna()].notna().all():
        del columns["objective"]  # beside a checked bound it says little
    if set(columns.get("solver", ())) <= {"", "default"}:
        columns.pop("solver", None)
    shared = {
        name: columns.pop(name)[0]
        for name, texts in list(columns.items())
        if len(set(texts)) == 1 and name not in _NEVER_ABOVE
    }
    numbers = _padded("row", [str(row + 1) for row in range(len(table))], right=True)
    padded = {name: _padded(name, t, is_numeric(table, name)) for name, t in columns.items()}
    folded: list[str] = []
    for name in _AS_HEADINGS:
        if name in padded and _width([numbers, *padded.values()]) > width:
            folded.append(name)
            del padded[name]
    headings = [
        ", ".join(filter(None, (columns[name][row] for name in folded)))
        for row in range(len(table))
    ]
    parts = [_listed(shared, width)] if shared else []
    parts += [_block(block, headings, width) for block in _blocks(numbers, padded, width)]
    return "\n\n".join(parts)


def _padded(name: str, texts: list[str], right: bool) -> list[str]:
    """The column under a title of two lines."""
    first, _, last = heading(name).rpartition(" ")
    lines = [first, last, *texts]
    width = max(map(len, lines))
    return [line.rjust(width) if right else line.ljust(width) for line in lines]


def _width(columns: list[list[str]]) -> int:
    return len(_GAP.join(column[0] for column in columns))


def _blocks(numbers: list[str], columns: Columns, width: int) -> Iterator[list[list[str]]]:
    block = [numbers]
    for column in columns.values():
        if len(block) > 1 and _width([*block, column]) > width:
            yield block
            block = [numbers]
        block.append(column)
    yield block


def _block(columns: list[list[str]], headings: list[str], width: int) -> str:
    first, second, *rows = (_GAP.join(line).rstrip() for line in zip(*columns))
    lines = [first, second] if first else [second]
    for title, group in groupby(zip(headings, rows), key=lambda pair: pair[0]):
        lines += [*textwrap.wrap(title, width), *(row for _, row in group)]
    return "\n".join(lines)


def _listed(shared: dict[str, str], width: int) -> str:
    """Lines break between the entries, and within one only if it is too long by itself."""
    entries = (f"{name}: {text}".replace(" ", "\0") for name, text in shared.items())
    return textwrap.fill(", ".join(entries), width, break_on_hyphens=False).replace("\0", " ")
