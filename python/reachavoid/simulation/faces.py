"""The sets and regions as the user wrote them, face by face, each with its words."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.problems.sets import SemiAlgebraic
from reachavoid.problems.text.parser import Parser
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node, substitute, variable
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.constants import TIME
from reachavoid.support.exact_text import brief_number


class Face(NamedTuple):
    """side (quantity - end) >= 0."""

    quantity: Node
    end: float
    side: int
    width: float | None
    """Of its range, if that has two ends."""
    crossing: str
    """What happens to a run that leaves by it."""

    def values(self, states: Mapping[int, Array], steps: Array) -> Array:
        """Of the quantity. `states` has an array for each place that it uses."""
        known = {**states, TIME.value: steps}
        if self.quantity.op == "var":
            return np.asarray(known[self.quantity.value])
        places = sorted(self.quantity.variables) or [TIME.value]
        nodes = substitute(
            [self.quantity], {variable(p): variable(i) for i, p in enumerate(places)}
        )
        points = np.stack(np.broadcast_arrays(*(known[place] for place in places)))
        return evaluate(nodes, np.moveaxis(points, 0, -1))[..., 0]


class Piece(NamedTuple):
    text: str
    faces: tuple[Face, ...]


def written_sets(problem: Problem) -> dict[str, list[Piece]]:
    """`safe`, `target`, `avoid` and the regions, in the model's states and the user's steps."""
    loop = problem.lowered.loop
    parser = Parser(loop.states, loop.meanings(loop.states, lambda name, _: name))

    def faces(piece: SemiAlgebraic) -> Iterator[Face]:
        for name, (low, high) in ((k, (i.low, i.high)) for k, i in piece.ranges.items()):
            width = None if low is None or high is None else float(high - low)
            for end, side, verb in ((low, 1, "falls below"), (high, -1, "rises above")):
                if end is not None:
                    words = f"{name} {verb} {_short(end)}"
                    yield Face(variable(loop.states.index(name)), float(end), side, width, words)
        for text in piece.where:
            for node in parser.inequalities(text):
                yield Face(node, 0.0, 1, None, f"{' '.join(text.split())} is broken")

    unions = {"safe": problem.safe, "target": problem.target, "avoid": problem.avoid}
    return {
        name: [Piece(str(piece), tuple(faces(piece))) for piece in pieces]
        for name, pieces in {**unions, **problem.regions}.items()
    }


def _short(end: Fraction) -> str:
    text = brief_number(end)
    return text if len(text) <= 8 else f"{float(end):.6g}"
