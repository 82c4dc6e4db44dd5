"""Small problems, and recipes for them that no search would make."""

import numpy as np

import reachavoid as ra
from reachavoid.methods.mesh.certificate import reprove
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.grid import CENTRE, FIRST
from reachavoid.proofs.mesh.sweep import lattice_of
from reachavoid.proofs.mesh.transition import planned_stages
from reachavoid.proofs.model.noise import Continuous

NORMAL = {"kind": "normal", "std": 1}


def line(dynamics="x + w", law=NORMAL, horizon=1, spec="safety", more=(), **sets):
    sets = {"safe": {"x": [-1, 1]}, "initial": {"x": 0}} | sets
    data = {"dynamics": {"x": dynamics}, "noise": {"w": law}, "sets": sets}
    return ra.Problem.from_dict(data | {"horizon": horizon, "spec": spec} | dict(more))


def even(low, high, count):
    return np.linspace(low, high, count).tolist()


def epoch(steps, *axes, convolved=(), bins=()):
    bins = [list(pair) for pair in enumerate(bins)]
    return {"steps": steps, "axes": list(axes), "convolved": list(convolved), "bins": bins}


def proved(problem, *epochs, witness=None, traps=0):
    """As `check` would, from a file."""
    return reprove(problem, {"epochs": list(epochs), "traps": traps, "witness": witness})


def random_epoch(rng, model, step, steps, cuts):
    """Any choice of noise to convolve, any bins, and `cuts()` for each axis that is then needed."""
    count = len(model.laws)
    convolved = frozenset(np.flatnonzero(rng.random(count) < 0.8).tolist())
    lattice = lattice_of(model, model.horizon or 1)
    stages = planned_stages(model, step, lattice, convolved)
    axes = [cuts() for stage in stages for _ in range(model.dimension + len(stage.additions))]
    edges = [-9, *sorted(rng.uniform(-3, 3, 10).tolist()), 9]
    bins = [
        edges if isinstance(law, Continuous) or rng.random() < 0.2 else [] for law in model.laws
    ]
    return epoch(steps, *axes, convolved=convolved, bins=bins)


def read(model, *epochs):
    return Proof.from_dict({"epochs": list(epochs), "traps": 0, "witness": None}, model.dimension)


def values_at(field, points):
    """Both sides' pieces at points of shape (n, ...), as (..., 2). A cut is in the cell above."""
    axes = field.grid.axes
    at = [np.searchsorted(a.table[1:, FIRST], x, "right") for a, x in zip(axes, points)]
    pieces = field.pieces[np.ravel_multi_index(at, field.grid.shape)]
    rises = (
        pieces[..., 1 + j] * (x - a.table[i, CENTRE])[..., None]
        for j, (a, i, x) in enumerate(zip(axes, at, points))
    )
    return pieces[..., 0] + sum(rises)
