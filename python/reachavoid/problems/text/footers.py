"""What stands among or below the rows of a table, and is no sample: legends, totals and means."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from reachavoid.problems.text.spelling import shown
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.errors import InputError

Row: TypeAlias = tuple[int, list[str]]  # with its line number

_SUMS = r"(grand |sub-? ?)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|[Σ∑]"
_OTHERS = r"median|min(imum)?|max(imum)?|st(an)?d(ard)?\.? ?(dev\w*)?|sd|variance|count"
_SUMMARY = re.compile(rf"(\S+ )?(?:(?P<sum>{_SUMS})|{_OTHERS})(?!\w)", re.IGNORECASE)


def without_legend(data: list[Row], is_sample: re.Pattern[str]) -> list[Row]:
    """Leave out the last rows if they are only words, and are set apart from the table."""
    end = len(data)
    while end and not any(map(is_sample.fullmatch, data[end - 1][1])):
        end -= 1
    if end in (0, len(data)):
        return data
    (last_line, last), (line, first) = data[end - 1 : end + 1]
    lone = len(last) > 1 and not any(first[1:]) and not re.search(r"[^\W\d]{2}", last[0])
    worded = re.search(r"[^\W\d]{2}", "".join(first))
    return data[:end] if worded and (line > last_line + 1 or lone) else data


def without_summaries(data: list[Row], read: Sequence[int]) -> list[Row]:
    """Leave out last rows such as "Total" under days or numbers. Elsewhere one is an error."""
    for column in {*range(min(3, len(data[0][1])))} - {*read}:
        labels = ["".join(row[column : column + 1]) for _, row in data]
        found = {i: match for i, label in enumerate(labels) if (match := _SUMMARY.match(label))}
        others = [label for i, label in enumerate(labels) if i not in found]
        if not found or not others:
            continue
        numbered = all(re.search(r"\d", label) for label in others)
        if numbered and min(found) == len(others):
            data = data[: len(others)]
            continue
        # Among words, "max" may be a name or a mode, and so may any word that is frequent.
        sums = [i for i, match in found.items() if match["sum"] and len(found) < len(others) / 2]
        if doubtful := list(found) if numbered else sums:
            raise InputError(
                f"line {data[doubtful[0]][0]}: the row {shown(labels[doubtful[0]])} looks like a "
                "summary, and not a sample; remove it, or rename it if it is a sample"
            )
    return data


def require_no_total(data: list[Row], samples: Array) -> None:
    """A last row that is the sum of the others, and stands out by its size or an empty label."""
    if len(samples) < 6:
        return
    (line, last), rest = data[-1], samples[:-1]
    unlabelled = not last[0] and all(row[0] for _, row in data[:-1])
    large = np.abs(samples[-1]) > 2 * np.abs(rest).max(axis=0)
    if np.allclose(samples[-1], rest.sum(axis=0), rtol=1e-6, atol=0) and (
        unlabelled or large.any()
    ):
        raise InputError(f"line {line} is the sum of the rows above, and not a sample; remove it")
