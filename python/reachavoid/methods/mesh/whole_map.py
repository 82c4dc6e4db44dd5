"""A mesh over the whole running set, for bounds at states that the proof's runs do not visit."""

from dataclasses import replace

import numpy as np

from reachavoid.methods.mesh.cost import MAX_BYTES
from reachavoid.methods.mesh.planner import RUNS, SEED, Planner
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.parameters import lifted
from reachavoid.proofs.mesh.state_map import MeshMap
from reachavoid.proofs.mesh.sweep import Sweep, lattice_of, sweep
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run

_WORK = (0.1, 0.6, 4.0)  # estimated seconds of each mesh
_TOLERANCE = 1e-3


def whole_map(model: Model, steps: int | None, proof: Proof, known: list[Sweep]) -> MeshMap:
    """With `steps` steps left, or all. `proof` shows how far unbounded states go."""
    if steps is not None and model.horizon is None:
        model = replace(model, spec=replace(model.spec, horizon=steps))
    given, model = model, lifted(model)
    first = 0 if steps is None or model.horizon is None else model.horizon - steps
    low, high = _window(model, first, proof)
    rng = np.random.default_rng(SEED)
    starts = np.vstack([low, high, rng.uniform(low, high, (RUNS, len(low)))])
    for axis, d in lattice_of(model, first + 1).items():
        if axis < len(low):
            starts[:, axis] = np.round(starts[:, axis] * d) / d
    planner = Planner(model, starts[:2], starts[2:], _TOLERANCE, Run(), first, whole=True)
    for work in _WORK:
        recipe, monitor, _ = planner.plan(work, MAX_BYTES / 2)
        swept = sweep(model, recipe, monitor, first)
        planner.learn(monitor, swept)
    return MeshMap(given, first, [*known, swept])


def _window(model: Model, step: int, proof: Proof) -> tuple[Array, Array]:
    """The hull of the safe set, and where that is unbounded, of the proof's grids."""
    n = model.dimension
    grids = np.array([[(cuts[0], cuts[-1]) for cuts in epoch.axes[:n]] for epoch in proof.epochs])
    visited = np.column_stack([grids[:, :, 0].min(axis=0), grids[:, :, 1].max(axis=0)])
    pieces = [
        [
            [seen if end is None else float(end) for end, seen in zip((i.low, i.high), own)]
            for i, own in zip(cell.intervals, visited)
        ]
        for cell in model.sets(step).safe
    ] or [visited.tolist()]
    return np.min(pieces, axis=(0, 2)), np.max(pieces, axis=(0, 2))
