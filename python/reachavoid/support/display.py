"""Bounds as decimals. Rounding is outward, so that a printed bound is as true as the proved one."""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

LEAST_DIGITS = 4
MOST_DIGITS = 17


def decimal_down(value: float, digits: int = LEAST_DIGITS) -> str:
    return _rounded(value, digits, ROUND_FLOOR)


def decimal_up(value: float, digits: int = LEAST_DIGITS) -> str:
    return _rounded(value, digits, ROUND_CEILING)


def risk_up(lower: float) -> str:
    """1 less a lower bound, in two digits."""
    risk = Context(prec=2, rounding=ROUND_CEILING).subtract(1, Decimal(lower))
    return f"{risk:.1e}" if 0 < risk < Decimal("0.01") else f"{abs(risk):f}"


def digits_for(lower: float, upper: float | None, threshold: float | None = None) -> int:
    """Enough decimals for two digits of the distance to 0, to 1 and to the upper bound, and to
    show on which side of the threshold each bound lies."""
    gaps = [lower, 1 - lower] if upper is None else [upper - lower]
    digits = max([LEAST_DIGITS, *(min(12, 1 - math.floor(math.log10(g))) for g in gaps if g > 0)])
    if threshold is None:
        return digits
    asked = Decimal(repr(threshold))

    def hides_verdict(digits: int) -> bool:
        if upper is not None and upper < threshold:
            return Decimal(decimal_up(upper, digits)) >= asked
        return Decimal(decimal_down(lower, digits)) < asked <= Decimal(lower)

    while digits < MOST_DIGITS and hides_verdict(digits):
        digits += 1
    return digits


def duration_text(seconds: float) -> str:
    """A rough time, such as "3.5 hours"."""
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    name = next((name for name, length in units.items() if seconds >= 2 * length), "seconds")
    return f"{float(f'{seconds / units.get(name, 1):.2g}'):,g} {name}"


def state_text(names: Iterable[str], values: Iterable[float], *, exact: bool = False) -> str:
    """A state about which something is claimed must be `exact`: rounding could leave its set."""
    texts = (repr(float(x)).removesuffix(".0") if exact else f"{x:.10g}" for x in values)
    return ", ".join(f"{name} = {text}" for name, text in zip(names, texts))


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    """Labels and their texts in two columns. A text may have several lines."""
    pairs = list(rows)
    width = max(len(label) for label, _ in pairs) + 2
    return "\n".join(
        label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in pairs
    )


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{Decimal(value).quantize(Decimal(1).scaleb(-digits), rounding):f}"
