"""`--set NAME=VALUE`, as the `parameters` of the API."""

from collections.abc import Iterator
from typing import TypeAlias

from reachavoid.support.errors import InputError

Value: TypeAlias = str | list[str]  # an expression, or the two ends of a range


def several(words: list[str] | None) -> dict[str, list[Value]] | None:
    """For `bench`: each name with the values that commas separate."""
    found: dict[str, list[Value]] = {}
    for word in words or ():
        name, _, text = map(str.strip, word.partition("="))
        values = list(_items(text))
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


def _items(text: str) -> Iterator[str]:
    """The parts between the commas that stand outside all brackets."""
    depth = start = 0
    for position, mark in enumerate(text):
        depth += (mark in "([") - (mark in ")]")
        if mark == "," and not depth:
            yield text[start:position].strip()
            start = position + 1
    yield text[start:].strip()
