"""Small problems, and recipes for them that no search would make."""

import numpy as np

import reachavoid as ra
from reachavoid.methods.mesh.certificate import reprove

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
