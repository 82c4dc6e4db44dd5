"""The table of operations. An entry holds the value, derivative and enclosure side by side."""

from typing import Any

from reachavoid.proofs.arithmetic.functions import algebraic, switches, transcendental
from reachavoid.proofs.arithmetic.functions.entry import UNDEFINED, Function

__all__ = ["FUNCTIONS", "UNDEFINED", "value"]


class _Table(dict[str, Function]):
    def __missing__(self, op: Any) -> Function:
        """The output of a network brings its own entry."""
        if not isinstance(entry := getattr(op, "function", None), Function):
            raise KeyError(op)
        return entry


FUNCTIONS = _Table(algebraic.TABLE | transcendental.TABLE | switches.TABLE)


def value(op: str, *args: Any) -> Any:
    """One operation on floats or arrays."""
    return FUNCTIONS[op].value(*args)
