"""A controller that is constant on each cell of a tensor grid."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.polynomial import Array


@dataclass(frozen=True, eq=False)
class Lookup:
    """Along each state, a cell's index is the number of `cuts` that are at most the state. So a cut
    belongs to the cell above it, and the outer cells are unbounded. Input i is then
    `levels[i][entries[cell][i]]`. As everywhere in a problem, a cut means its shortest decimal.
    """

    cuts: tuple[tuple[float, ...], ...]
    levels: tuple[tuple[Fraction, ...], ...]
    entries: NDArray[np.int32]

    def __call__(self, states: Array) -> Array:
        """Floats of shape (..., inputs), at states of shape (..., states)."""
        at = (np.searchsorted(cuts, states[..., j], "right") for j, cuts in enumerate(self.cuts))
        rows = self.entries[tuple(at)]
        inputs = np.stack([own[rows[..., i]] for i, own in enumerate(self._floats)], axis=-1)
        return np.where(np.isnan(states).any(axis=-1, keepdims=True), np.nan, inputs)

    @cached_property
    def exact_cuts(self) -> tuple[tuple[Fraction, ...], ...]:
        return tuple(tuple(Fraction(repr(cut)) for cut in cuts) for cuts in self.cuts)

    @cached_property
    def _floats(self) -> list[Array]:
        return [np.array(own, float) for own in self.levels]
