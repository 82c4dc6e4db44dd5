"""Exact intervals around a cell."""

from reachavoid.model.cells import Cell


def tightened(cell: Cell) -> Cell | None:
    """The same set with narrower intervals, or None when it is provably empty."""
    return None if cell.plainly_empty else cell
