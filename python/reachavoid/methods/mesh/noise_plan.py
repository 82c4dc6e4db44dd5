"""Which noise is convolved, and how the rest is cut into bins.

Both depend on a variable's span: the number of cells that one deviation of it covers. If the
outcome seems certain, only the range of a bounded law matters, and few bins do.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node, Nodes, ordered, variable
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.file import Cuts
from reachavoid.proofs.mesh.stages import split
from reachavoid.proofs.model.noise import Continuous, Discrete, Law

_MOST_BINS = 4096
_TAIL = 1e-10


def convolved_of(laws: Sequence[Law], spans: Array, certain: bool) -> frozenset[int]:
    """Convolving noise that is much narrower than a cell loses as much as constant pieces do."""
    # One wide bin costs the cells that it covers, and those multiply with each variable.
    bounded = max(0.6, 5.0 / max(1, len(laws)) ** 1.7) if certain else 0.6
    least = [0.15 if None in law.support else bounded for law in laws]
    return frozenset(np.flatnonzero(spans >= least).tolist())


def bins_for(laws: Sequence[Law], spans: Mapping[int, float], certain: bool) -> dict[int, Cuts]:
    """Bins that move the state by about a cell."""
    counts = {
        i: 1 + span * (0.4 if certain and None not in laws[i].support else 4.0)
        for i, span in spans.items()
    }
    excess = max(1.0, math.prod(counts.values()) / _MOST_BINS) ** (1 / max(1, len(counts)))
    return {i: _edges(laws[i], max(1, round(count / excess))) for i, count in counts.items()}


def with_switches(edges: Cuts, law: Law, outputs: Sequence[Node], index: int) -> Cuts:
    """More edges, closely around each value at which an `if` on this variable alone switches."""
    switches = [n.args[0] for n in ordered(outputs) if n.op == "if"]
    switches = [g for g in switches if g.variables == {index}]
    if not switches or not isinstance(law, Continuous):
        return edges

    def signs(z: Array) -> np.ndarray:
        w = float(law.mean) + math.sqrt(law.variance) * z
        return evaluate(switches, np.repeat(w[:, None], index + 1, axis=1)) >= 0

    places = _shares(law)[0]
    changes = np.flatnonzero((signs(places[:-1]) != signs(places[1:])).any(axis=1))
    low, high = places[changes], places[changes + 1]
    for _ in range(24):
        middle = (low + high) / 2
        before = (signs(middle) == signs(low)).all(axis=1)
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return tuple(sorted({*edges, *(low - 1e-9).tolist(), *(high + 1e-9).tolist()}))


@lru_cache(maxsize=256)
def jumps_along_axes(outputs: Nodes) -> dict[int, set[float]]:
    """By state, the values at which an `if` that is affine in that state alone switches."""
    jumps: dict[int, set[float]] = {}
    for test in {node.args[0] for node in ordered(outputs) if node.op == "if"}:
        axis = max(test.variables, default=len(outputs))
        parts = split(test, variable(axis)) if test.variables == {axis} else None
        if axis < len(outputs) and parts and not parts[1].variables:
            jumps.setdefault(axis, set()).update(
                evaluate([-parts[0] / parts[1]], np.zeros(0)).tolist()
            )
    return jumps


@lru_cache(maxsize=1024)
def _edges(law: Law, count: int) -> Cuts:
    """In deviations. The ends of a bounded law need no edge."""
    if isinstance(law, Discrete) and len(law.values) <= max(8, 2 * count):
        return ()
    bounded = None not in law.support
    places, total = _shares(law)
    edges = np.interp(np.linspace(0, 1, max(count, 1 if bounded else 5) + 1), total, places)
    if bounded:  # Edges beyond the ends leave a single bin.
        edges = edges[1:-1] if count > 1 else 2 * edges
    return tuple(np.unique(np.round(edges, 5)).tolist())


@lru_cache(maxsize=256)
def _shares(law: Law) -> tuple[Array, Array]:
    """Like cells, bins share the cube root of their probability, though tails get some more."""
    if isinstance(law, Continuous):
        low, high = law.quantile(np.array([_TAIL, 1 - _TAIL]))
        places = np.linspace(low, high, 257)
        mass = np.diff(law.distribution(places)[0]).clip(min=0)
    else:
        assert isinstance(law, Discrete)
        z = (np.array(law.values, float) - float(law.mean)) / math.sqrt(law.variance)
        mass, places = np.histogram(z, 64, weights=np.array(law.probabilities, float))
    roots = np.cbrt(mass)
    total = np.append(0.0, np.cumsum(roots + roots.mean() * (0.3 if None in law.support else 1e-6)))
    return places, total / total[-1]
