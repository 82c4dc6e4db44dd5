"""Checks of single arguments, with messages that name the argument."""

import math
from collections.abc import Collection
from decimal import Decimal
from difflib import get_close_matches
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

from reachavoid.support.errors import InputError


def positive(name: str, value: Any) -> float:
    if not (_is_number(value) and float(value) > 0):
        raise InputError(f"{name} must be a positive number, not {brief(value)}")
    return float(value)


def one_of(name: str, value: object, words: Collection[str]) -> str:
    if isinstance(value, str) and value in words:
        return value
    close = get_close_matches(str(value).lower(), list(words), n=1)
    hint = f"; did you mean {close[0]}?" if close else ""
    raise InputError(f"{name} must be one of {', '.join(words)}, not {value!r}{hint}")


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {brief(value)}")
    return int(value)


def probability_threshold(value: Any) -> float:
    """The least float whose shortest decimal is at least `value`: that decimal gets proved."""
    if _is_number(value) and 0 <= value <= 1:
        nearest = float(value)
        if isinstance(value, Decimal | Fraction) and value > Fraction(repr(nearest)):
            nearest = math.nextafter(nearest, math.inf)
        return nearest
    raise InputError(f"threshold must be a probability from 0 to 1, not {brief(value)}")


def threshold_of(threshold: Any, risk: Any) -> Any:
    """A risk R asks for the threshold 1 - R, where a float R means its shortest decimal."""
    if risk is None:
        return threshold
    if threshold is not None:
        raise InputError("risk is 1 - threshold; give only one of them")
    if not (_is_number(risk) and 0 <= risk <= 1):
        raise InputError(f"risk must be a probability from 0 to 1, not {brief(risk)}")
    return 1 - Fraction(risk if isinstance(risk, Decimal | Fraction) else repr(float(risk)))


def _is_number(value: object) -> bool:
    """Finite, and within the range of floats."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return False
    try:
        return math.isfinite(value)
    except (OverflowError, ValueError):  # a huge integer, or a signalling NaN
        return False


def brief(value: object) -> str:
    if isinstance(value, int) and value.bit_length() > 200:  # Python refuses to print the longest
        return "a huge number"
    return f"{value!r:.40}" if isinstance(value, str) else f"{value!s:.40}"
