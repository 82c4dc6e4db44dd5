"""Rational numbers as text that loses no digit."""

from decimal import Decimal
from fractions import Fraction


def number_text(value: Fraction) -> str:
    """The exact value as a decimal where it has a short one, and otherwise as p/q."""
    if value.denominator == 1:
        return str(value.numerator)
    if abs(value) < 2**53 and Fraction(text := repr(float(value))) == value:
        return text
    places = next((n for n in range(61) if 10**n % value.denominator == 0), None)
    if places is None:
        return str(value)
    return f"{Decimal(f'{value * 10**places}e-{places}'):f}"


def brief_number(value: Fraction) -> str:
    """For reading: exact where that is short, and otherwise its first digits and dots."""
    text = number_text(value)
    if len(text) <= 32:
        return text
    digits, mark, exponent = f"{Decimal(value.numerator) / value.denominator:.17g}".partition("e")
    return f"{digits}...{mark}{exponent}"
