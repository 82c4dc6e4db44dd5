"""A budget for exact searches. It counts work, not time, so answers are the same everywhere."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree


class Undecided(Exception):
    """A search ended with neither a proof nor a counterexample."""


@dataclass
class Effort:
    """Work left, in units of about a microsecond."""

    left: int

    def spend(self, work: int) -> None:
        if work > self.left:
            raise Undecided
        self.left -= work

    @contextmanager
    def share(self, most: int) -> Iterator["Effort"]:
        """A budget for one step, so that a step which gives up leaves work for the others."""
        granted = min(most, self.left)
        part = Effort(granted)
        try:
            yield part
        finally:
            self.left -= granted - part.left


def weight(bits: int) -> int:
    """The cost of arithmetic on fractions of this size, relative to small ones."""
    return 1 + bits // 128 + (bits // 512) ** 2


def axes_of(polynomial: Polynomial) -> set[int]:
    """The variables on which the polynomial depends."""
    return {axis for axis, power in enumerate(polynomial.degrees()) if power > 0}


def height(polynomial: Polynomial) -> int:
    return max((c.height_bits() for c in polynomial.coeffs()), default=0)


def shift_cost(polynomial: Polynomial) -> int:
    """The work of writing the polynomial around another point and reading its terms."""
    size = sum(math.prod(int(p) + 1 for p in exponent) for exponent in polynomial.monoms())
    variables = polynomial.context().nvars()
    bits = height(polynomial) + 16 * degree(polynomial)
    return 30 + 10 * variables + size * (3 + variables // 2) * weight(bits)
