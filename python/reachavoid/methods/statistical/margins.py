"""Runs from a single state in plain floats, which keep a margin from every face and every jump.

This is two to three times as fast as enclosing their rounding errors. It is true only while those
stay far below the margin, which no trial can show for rare draws. So it only steers the search.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from reachavoid.methods.statistical.arithmetic import Enclosing
from reachavoid.methods.statistical.forms import Form
from reachavoid.proofs.arithmetic.functions import FUNCTIONS, value
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.networks.network import Output

MARGIN = 1e-10
"""Of a state's size and spread."""


class State(Form):
    def __init__(self, centre: Any, spread: float) -> None:
        self.margin = np.array([MARGIN * spread])
        super().__init__(centre, MARGIN * np.abs(centre) + self.margin)


class Margins(Enclosing):
    """A form's centre is the plain float. Its error is the first-order effect of the margins."""

    def meets(self, x: Form, ends: Sequence[Fraction], side: int, strict: bool) -> tuple[Any, Any]:
        if not isinstance(x, State):
            return super().meets(x, ends, side, strict)
        # Near a face a state is as large as its end, so the face can move in its place.
        end = self._floats.constant(ends)
        margin = MARGIN * np.abs(end) + x.margin
        if side > 0:
            return x.centre >= end - margin, x.centre > end + margin
        return x.centre <= end + margin, x.centre < end - margin

    def apply(self, node: Node, args: Sequence[Any]) -> Form:
        forms = args[: len(node.args)]
        centres = [*(x.centre for x in forms), *args[len(forms) :]]
        centre = self._floats.apply(node, centres)
        if node.op == "if":
            g, x, y = forms
            self._forks.give_up(np.abs(g.centre) <= g.radius)
            return Form(centre, np.where(g.centre >= 0, x.error, y.error))
        if node.op == "floor":
            self._forks.give_up(np.floor(forms[0].ends.low) < np.floor(forms[0].ends.high))
        if node.op == "atan2":
            y, x = forms
            self._forks.give_up((np.abs(y.centre) <= y.radius) & (x.centre <= x.radius))
        if node.op in ("add", "min", "max", "abs"):
            return Form(centre, sum(x.error for x in forms))
        if isinstance(node.op, Output):
            if node.op.network.jumps:
                self._forks.give_up(np.True_)
            slopes = self._gradient(node.op, centres)
        else:
            slopes = FUNCTIONS[node.op].derivative(value, *centres)
        varying = (
            np.abs(s) * x.error for s, x, arg in zip(slopes, forms, node.args) if arg.variables
        )
        return Form(centre, sum(varying, self._slack * np.abs(centre)))

    def _gradient(self, output: Output, centres: Sequence[Any]) -> tuple[Any, ...]:
        network = output.network
        values = network.values(self.trace.stacked(centres), self._floats.apply)
        gradient = network.gradients(network.slopes(values), output.number)[0]
        return tuple(gradient[i] for i in range(network.inputs))
