"""Reading the parts of an untrusted proof."""

import re
from fractions import Fraction
from typing import Any

from reachavoid.support.errors import InputError
from reachavoid.support.limits import require_at_most

_RATIONAL = re.compile(r"-?[0-9]{1,2000}(/[1-9][0-9]{0,1999})?")


def require_keys(data: Any, what: str, keys: set[str]) -> None:
    if not isinstance(data, dict) or set(data) != keys:
        raise InputError(f"a {what} has exactly the keys {', '.join(sorted(keys))}")


def count(value: Any, limit: int, what: str) -> int:
    if type(value) is not int or value < 0:
        raise InputError(f"the proof's {what} must be whole and not negative")
    require_at_most(value, limit, f"{what} in the proof")
    return value


def items(data: Any, limit: int, what: str) -> list[Any]:
    if not isinstance(data, list):
        raise InputError(f"the proof's {what} must be a list")
    require_at_most(len(data), limit, f"{what} in the proof")
    return data


def fraction(text: Any, what: str) -> Fraction:
    if not (isinstance(text, str) and _RATIONAL.fullmatch(text)):
        raise InputError(f'the {what} must be fractions in quotes, such as "-1/5"')
    return Fraction(text)
