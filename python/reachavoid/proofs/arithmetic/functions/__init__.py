"""The table of operations. An entry holds the value, derivative and enclosure side by side."""

from typing import Any

from reachavoid.proofs.arithmetic.functions import algebraic, switches, transcendental
from reachavoid.proofs.arithmetic.functions.entry import UNDEFINED

__all__ = ["FUNCTIONS", "UNDEFINED", "value"]

FUNCTIONS = algebraic.TABLE | transcendental.TABLE | switches.TABLE


def value(op: str, *args: Any) -> Any:
    """One operation on floats or arrays."""
    return FUNCTIONS[op].value(*args)
