"""One step of boxes that may lie across the switch of an `if`.

One enclosure of both branches is as wide as the jump, however small the box. So the box forks into
two paths, and each takes one branch with all its states. Every run is on one of the paths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reachavoid.methods.statistical.forms import Expressions, Kind, Quantity, Shape, kinds_of
from reachavoid.proofs.arithmetic.graph import Node, apply, propagate, variable
from reachavoid.proofs.arithmetic.program import DOUBT

MOST_PATHS = 16  # of one box on one draw
_SIDE = Shape(Kind.RANGE)  # stands for a condition, and has its sign


class Moved(NamedTuple):
    state: list[Quantity]
    parents: NDArray[np.intp]
    """For each path, the one that it continues."""


class Step:
    """The transition, for variables of these shapes."""

    def __init__(self, nodes: Sequence[Node], shapes: Sequence[Shape], forking: bool) -> None:
        layers, nodes = _cut(nodes, shapes) if forking else ([], nodes)
        self._layers, shapes = [], tuple(shapes)
        for conditions in layers:
            self._layers.append(Expressions(conditions, shapes))
            shapes += (_SIDE,) * len(conditions)
        self._move = Expressions(nodes, shapes)
        self.cost = self._move.cost + sum(layer.cost for layer in self._layers)

    def __call__(self, variables: list[Quantity], runs: NDArray[np.intp]) -> Moved:
        """`runs` says to which run each path belongs."""
        parents = np.arange(len(runs))
        for layer in self._layers:
            conditions = layer(variables)
            signs = np.sign([np.where(g.doubtful, np.nan, g.ends) for g in conditions])
            origins, signs = _forked(signs, runs[parents])
            if len(origins) > len(parents):
                variables, parents = [x.take(origins) for x in variables], parents[origins]
            variables = [*variables, *map(_side, signs)]
        return Moved(self._move(variables), parents)


def _cut(nodes: Sequence[Node], shapes: Sequence[Shape]) -> tuple[list[list[Node]], list[Node]]:
    """Replace the conditions that have a range by new variables.

    Give the conditions, in layers that each need only the variables of earlier ones, and the nodes.
    """
    kinds = kinds_of(nodes, shapes)
    depths: dict[Node, int] = {}
    found: dict[Node, int] = {}
    for node in kinds:
        depths[node] = max((depths[arg] for arg in node.args), default=0)
        if node.op == "if" and kinds[condition := node.args[0]] == Kind.RANGE:
            found[condition] = depths[condition]
            depths[node] = max(depths[node], depths[condition] + 1)
    conditions = sorted(found, key=found.__getitem__)
    sides = {g: variable(i) for i, g in enumerate(conditions, len(shapes))}

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "if":
            args = [sides.get(node.args[0], args[0]), *args[1:]]
        return apply(node.op, *args) if node.args else node

    cut = propagate([*conditions, *nodes], rule)
    layers = [
        [new for old, new in zip(conditions, cut) if found[old] == depth]
        for depth in sorted(set(found.values()))
    ]
    return layers, cut[len(conditions) :]


def _forked(signs: np.ndarray, runs: NDArray[np.intp]) -> tuple[NDArray[np.intp], np.ndarray]:
    """Double the paths on which the ends of a condition differ in sign, while their run has room.

    `signs` is by condition, end and path. Give the origin of each path, and its signs.
    """
    origins = np.arange(len(runs))
    for k in np.flatnonzero(((signs[:, 0] < 0) & (signs[:, 1] >= 0)).any(axis=1)):
        across, owners = (signs[k, 0] < 0) & (signs[k, 1] >= 0), runs[origins]
        paths = np.bincount(owners, 1 + across)
        doubled = np.flatnonzero(across & (paths[owners] <= MOST_PATHS))
        copies = signs[:, :, doubled]
        signs[k, 1, doubled], copies[k, 0] = -1, 0
        origins, signs = np.append(origins, origins[doubled]), np.concatenate([signs, copies], 2)
    return origins, signs


def _side(signs: np.ndarray) -> Quantity:
    """A condition holds at 0, and so it does at 1."""
    unknown = np.isnan(signs).any(axis=0)
    low, high = np.where(signs >= 0, 1.0, -1.0)
    side = Quantity.between(np.where(unknown, -1.0, low), np.where(unknown, 1.0, high), _SIDE)
    side.rows[DOUBT] = unknown
    return side
