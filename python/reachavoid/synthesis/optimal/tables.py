"""From the picks of a sweep to the tables of a controller."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy.ndimage import distance_transform_edt

from reachavoid.proofs.mesh.choices import ladders_of
from reachavoid.proofs.mesh.grid import Axis
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.support import limits
from reachavoid.synthesis.optimal.steering import Allowed, Picks

_Table = tuple[list[np.ndarray], np.ndarray]  # cuts and entries


def tables_of(model: Model, steps: Sequence[Picks | None]) -> tuple[Lookup, ...]:
    """A step with no picks has no running state, so any allowed input will do there."""
    known = [picks for picks in steps if picks]
    whole = ladders_of(model, [4] * len(model.variables))[len(model.disturbances) :]
    filler = (
        [whole[i].levels[k] for i, k in enumerate(Allowed(model.input_set, whole).some())]
        if len(known) < len(steps)
        else []
    )
    used: list[set[Fraction]] = [
        {*filler[i : i + 1], *(own or ())} for i, own in enumerate(model.input_values)
    ]
    for picks in known:
        for own, ladder, column in zip(used, picks.ladders, picks.levels.T):
            own.update(ladder.levels[k] for k in np.unique(column[column >= 0]))
    levels = tuple(tuple(sorted(own)) for own in used)
    places = [{u: k for k, u in enumerate(own)} for own in levels]
    constant = np.reshape([own[u] for own, u in zip(places, filler)], (*[1] * model.dimension, -1))
    tables = [
        _table(picks, places) if picks else ([np.empty(0)] * model.dimension, constant)
        for picks in steps
    ]
    while sum(entries.size for _, entries in tables) > max(
        limits.MAX_TABLE_ENTRIES, len(tables) * len(levels)
    ):
        tables = list(map(_thinned, tables))
    return tuple(
        Lookup(tuple(tuple(own.tolist()) for own in cuts), levels, entries.astype(np.int32))
        for cuts, entries in tables
    )


def _table(picks: Picks, places: list[dict[Fraction, int]]) -> _Table:
    """A cell with no pick takes the nearest one's. Cuts that part nothing are dropped."""
    grid, levels = picks.grid, picks.levels.reshape(*picks.grid.shape, -1)
    nearest = distance_transform_edt(
        levels[..., 0] < 0, return_distances=False, return_indices=True
    )
    columns = zip(places, picks.ladders, np.moveaxis(levels[tuple(nearest)], -1, 0))
    entries = np.stack(
        [np.array([own.get(u, 0) for u in ladder.levels])[k] for own, ladder, k in columns], axis=-1
    )
    cuts = list(map(_cuts, grid.axes))
    for j in range(len(cuts)):
        wide = np.append(True, np.diff(cuts[j]) > 0)
        cuts[j], entries = cuts[j][wide], entries.compress(np.append(wide, True), j)
        others = tuple(k for k in range(entries.ndim) if k != j)
        parts = np.diff(entries, axis=j).any(axis=others)
        cuts[j], entries = cuts[j][parts], entries.compress(np.append(True, parts), j)
    return cuts, entries


def _cuts(axis: Axis) -> np.ndarray:
    """On a lattice they lie between its values, where rounding cannot move a state across."""
    shift = Fraction(1, 2 * axis.denominator) if axis.denominator else 0
    return np.array([float(value - shift) for value, _ in axis.boundaries])


def _thinned(table: _Table) -> _Table:
    """Without every fourth cut of the longest axis."""
    cuts, entries = table
    j = int(np.argmax(list(map(len, cuts))))
    kept = np.arange(len(cuts[j])) % 4 > 0
    return [*cuts[:j], cuts[j][kept], *cuts[j + 1 :]], entries.compress(np.append(True, kept), j)
