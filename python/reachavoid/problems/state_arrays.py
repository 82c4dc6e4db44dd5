"""Users' arrays of states."""

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.errors import InputError


def as_states(states: ArrayLike, dimension: int) -> Array:
    """An array of shape (..., dimension). With one state, the last axis may be left out."""
    try:
        points = np.asarray(states, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected states as numbers, of shape (..., {dimension})") from None
    if dimension == 1 and points.shape[-1:] != (1,):
        points = points[..., None]
    if points.shape[-1:] != (dimension,):
        raise InputError(f"expected states of shape (..., {dimension}), not {points.shape}")
    return points
