"""Units for an affine controller, the input constraint in them, and exact controllers."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.optimize import linprog

from reachavoid.problems.controller import Policies
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, rational, ring
from reachavoid.proofs.geometry.bounding import tightened
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.effort import Effort
from reachavoid.proofs.linear.system import Outline
from reachavoid.proofs.model.sets import Sets
from reachavoid.support.errors import InputError
from reachavoid.synthesis.linear.plant import Plant

PRECISION = 1e-6  # of an input's unit, by which rounding one term may move it


class Inputs:
    """u = centre + units * (offset + gain @ (x - origin) / lengths), for scaled offsets and gains.

    The inputs must stay in their set on the box around the running states of each step:
        faces @ (offset + gain @ middles[k]) + |faces| @ |gain| @ radii[k] <= room.
    A `linear` controller has its centre and its origin at zero.
    """

    def __init__(self, plant: Plant, linear: bool) -> None:
        model, self._model = plant.model, plant.model
        if any(model.input_values):
            raise InputError("an input takes finitely many values")
        extent = cache(_extent)
        low, high = np.stack([extent(model.stage(k)) for k in range(plant.horizon)], axis=1)
        bounded = np.isfinite(high - low).all(axis=0)
        low, high = np.where(bounded, low, 0.0), np.where(bounded, high, 0.0)
        widest = (high - low).max(axis=0) / 2
        self.lengths = np.where(widest > 0, widest, plant.sizes)
        self.origin = np.zeros(model.dimension) if linear else (low + high).mean(axis=0) / 2
        self.middles = ((low + high) / 2 - self.origin) / self.lengths
        self.radii = (high - low) / 2 / self.lengths

        ends = _ends(model.input_set)
        effect = (np.abs(plant.controls) / self.lengths[:, None]).max(axis=(0, 1))
        natural = 1 / np.where(effect > 0, effect, 1.0)  # moves some state by its length
        self.units = np.minimum((ends[1] - ends[0]) / 2, natural)
        outline = Outline(Sets(len(model.inputs), (model.input_set,), (), ()), has_target=False)
        own = outline.safe[0]
        rows = [(1 - 2 * face.side) * outline.normals[face.row] for face in own]
        normals = np.reshape(rows, (len(own), len(model.inputs)))
        bounds = np.array([float(face.bound) for face in own])
        sizes = np.abs(normals) @ self.units
        self.centre = np.zeros(len(self.units)) if linear else _inner(normals, bounds, sizes, ends)
        moving = sizes > 0
        self.faces = (normals * self.units)[moving] / sizes[moving, None]
        self.room = (bounds - normals @ self.centre)[moving] / sizes[moving]
        # A bounded input cannot follow a state that has no bound.
        self.used = np.logical_or.outer(~normals.any(axis=0), bounded) & (self.units > 0)[:, None]

    def unscaled(self, gains: Array, offsets: Array) -> tuple[Array, Array]:
        """For u = gain x + offset, by step."""
        gains = self.units[:, None] * gains / self.lengths
        return gains, self.centre + self.units * offsets - gains @ self.origin

    def scaled(self, gains: Array, offsets: Array) -> tuple[Array, Array]:
        units = np.where(self.units > 0, self.units, np.inf)
        offsets = (offsets + gains @ self.origin - self.centre) / units
        return self.used * gains * self.lengths / units[:, None], offsets

    def pulled_back(self, by_gains: Array, by_offsets: Array) -> tuple[Array, Array]:
        """Gradients in the scaled values, from those in the unscaled ones."""
        by_gains = by_gains - by_offsets[..., None] * self.origin
        return self.units[:, None] * by_gains / self.lengths, self.units * by_offsets

    def excess(self, gains: Array, sizes: Array, offsets: Array) -> Array:
        """By step and face. `sizes` is |gains|, or more."""
        middle = offsets + (gains @ self.middles[..., None])[..., 0]
        reach = (sizes @ self.radii[..., None])[..., 0]
        return middle @ self.faces.T + reach @ np.abs(self.faces).T - self.room

    def excess_slopes(self, weights: Array) -> tuple[Array, Array, Array]:
        """The gradients of the sum of weights * excess in its three arguments."""
        signed, plain = weights @ self.faces, weights @ np.abs(self.faces)
        return (
            signed[..., None] * self.middles[:, None],
            plain[..., None] * self.radii[:, None],
            signed,
        )

    def policies(self, gains: Array, offsets: Array) -> Policies:
        """In short decimals, one for each step that is given."""
        return tuple(
            tuple(self._rounded(*own) for own in zip(range(len(offset)), gain, offset))
            for gain, offset in zip(*self.unscaled(gains, offsets))
        )

    def _rounded(self, index: int, gain: Array, offset: float) -> Polynomial:
        space, unit = ring(len(gain)), self.units[index]
        if not unit:
            return space.constant(rational(self._model.input_set.intervals[index].low or 0))
        u = space.constant(0)
        for axis in np.flatnonzero(gain):
            short = _short(gain[axis], unit / self.lengths[axis])
            u += rational(short) * space.gen(int(axis))
            offset += (gain[axis] - float(short)) * self.origin[axis]
        return u + rational(_short(offset, unit))


def _short(value: float, unit: float) -> Fraction:
    quantum = Fraction(10) ** math.floor(math.log10(unit * PRECISION))
    return round(Fraction(value) / quantum) * quantum


def _ends(cell: Cell) -> Array:
    """Of shape (2, dimension), for a box around the cell."""
    cell = (cell.inequalities and tightened(cell, Effort(200_000))) or cell
    lows = [-math.inf if i.low is None else i.low for i in cell.intervals]
    return np.array([lows, [math.inf if i.high is None else i.high for i in cell.intervals]], float)


def _extent(sets: Sets) -> Array:
    if not sets.running:
        return np.zeros((2, sets.dimension))
    ends = np.array([_ends(cell) for cell in sets.running])
    return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def _inner(normals: Array, bounds: Array, sizes: Array, ends: Array) -> Array:
    """An input well inside its set: the middle of its box, if that will do."""
    finite = np.isfinite(ends).all(axis=0)
    middle = np.where(finite, np.where(finite, ends, 0).mean(axis=0), np.clip(0, *ends))
    if (normals @ middle + 0.3 * sizes <= bounds).all():
        return middle
    limits = [*((None, None) for _ in middle), (None, 1)]
    found = linprog([*0 * middle, -1], np.column_stack([normals, sizes]), bounds, bounds=limits)
    return np.asarray(found.x[:-1]) if found.success else middle
