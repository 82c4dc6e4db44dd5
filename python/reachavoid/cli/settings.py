"""`--set NAME=VALUE`, as the `parameters` of the API."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import TypeAlias

from reachavoid.support.errors import InputError

Value: TypeAlias = str | list[str]  # an expression, or the two ends of a range

_NUMBER = r"\s*[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?\s*"
_MOST_VALUES = 10_000


def several(words: list[str] | None) -> dict[str, list[Value]] | None:
    """For `bench`: each name with the values that commas separate."""
    found: dict[str, list[Value]] = {}
    for word in words or ():
        name, _, text = map(str.strip, word.partition("="))
        values = [value for item in _items(text) for value in _stepped(name, item)]
        if not name or not all(values):
            raise InputError(f"--set expects NAME=VALUE, such as dt=0.1, not {word!r:.60}")
        if name in found:
            raise InputError(f"--set gives {name} twice; keep one")
        found[name] = [list(_items(v[1:-1])) if v[0] + v[-1] == "[]" else v for v in values]
    return found or None


def single(words: list[str] | None) -> dict[str, Value] | None:
    found = several(words) or {}
    for name, values in found.items():
        if len(values) > 1:
            raise InputError(
                f"--set {name} has {len(values)} values, and only bench takes several; "
                "write a decimal with a point, and a range as [low, high]"
            )
    return {name: values[0] for name, values in found.items()} or None


def ranges(flag: str, words: list[str] | None) -> dict[str, list[str]] | None:
    """From NAME=LOW:HIGH."""
    found: dict[str, list[str]] = {}
    for word in words or ():
        name, _, text = map(str.strip, word.partition("="))
        if not name or len(ends := text.split(":")) != 2 or not all(map(str.strip, ends)):
            raise InputError(f"{flag} expects NAME=LOW:HIGH, such as k=0:10, not {word!r:.60}")
        if name in found:
            raise InputError(f"{flag} gives {name} twice; keep one")
        found[name] = ends
    return found or None


def _stepped(name: str, text: str) -> list[str]:
    """The exact values of FIRST:STEP:LAST or FIRST:LAST, as in MATLAB and Julia."""
    if ":" not in text:
        return [text]
    hint = "write FIRST:STEP:LAST, such as 0:0.1:1, or a list, such as 0,0.5,1"
    if not re.fullmatch(f"{_NUMBER}(:{_NUMBER}){{1,2}}", text):
        raise InputError(f"--set {name}: {text!r:.60} is not a range of numbers; {hint}")
    first, *middle, last = map(Decimal, text.split(":"))
    step = middle[0] if middle else Decimal(1)
    steps = (last - first) / step if step else Decimal(0)
    if steps >= _MOST_VALUES:
        raise InputError(f"--set {name}: {text:.60} has more than {_MOST_VALUES:,} values")
    if steps < 1:
        raise InputError(f"--set {name}: {text:.60} has fewer than two values; {hint}")
    if (
        middle and steps % 1 and last and (step - first) / last >= 2
    ):  # Python's order is FIRST:LAST:STEP.
        raise InputError(f"--set {name}: {text:.60} does not end at {last}; {hint}")
    return [f"{(first + i * step).normalize():f}" for i in range(int(steps) + 1)]


def _items(text: str) -> Iterator[str]:
    """The parts between the commas that stand outside all brackets."""
    depth = start = 0
    for position, mark in enumerate(text):
        depth += (mark in "([") - (mark in ")]")
        if mark == "," and not depth:
            yield text[start:position].strip()
            start = position + 1
    yield text[start:].strip()
