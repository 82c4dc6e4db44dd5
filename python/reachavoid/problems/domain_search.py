"""A search of the running set for states at which the model is undefined, visited or not."""

import numpy as np

from reachavoid.problems.domain import fault_at, require_defined, running, usual_noise
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import ordered
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model

_SAMPLES = 2000
_MOST_DIVISIONS = 50
_BLOW_UP = 1e9  # times the usual size of a next state


def search_domain(model: Model, starts: Array, fixed: list[int]) -> None:
    """Raise DomainError for such a state. Coordinates that are `fixed` or unbounded keep the values
    of the `starts`.

    A divisor that vanishes on a surface is an error only if the next state blows up there. So
    atan(y/x) is none: runs meet x = 0 with probability 0, and the bounds hold for any value there.
    """
    rng = np.random.default_rng(0)
    for piece in model.sets(0).safe:
        x = starts[rng.integers(len(starts), size=_SAMPLES)]
        for axis, ends in enumerate(piece.intervals):
            if axis not in fixed and ends.low is not None and ends.high is not None:
                x[:, axis] = rng.uniform(float(ends.low), float(ends.high), _SAMPLES)
        require_defined(model, 0, x)
        x = x[running(model.stage(0), x)]
        other = rng.permutation(x)
        other[:, fixed] = x[:, fixed]
        if len(x) and model.policy.written:
            _search_poles(model, x, other)


def _search_poles(model: Model, first: Array, second: Array) -> None:
    """By bisection between pairs of states at which a divisor has opposite signs."""
    outputs, n = model.transition(0), model.dimension
    usual = usual_noise(model) + [(low + high) / 2 for low, high in model.disturbances]
    first, second = (
        np.hstack([x, np.tile(np.array(usual, float), (len(x), 1))]) for x in (first, second)
    )
    size = 1 + np.median(np.nan_to_num(np.abs(evaluate(outputs, first))).max(axis=1))
    for node in [node for node in ordered(outputs) if node.op == "div"][:_MOST_DIVISIONS]:
        divisor = node.args[1:]
        across = (evaluate(divisor, first) < 0) & (evaluate(divisor, second) > 0)
        below, above = (x[across[:, 0]][:50] for x in (first, second))
        for _ in range(60 * bool(len(below))):
            middle = (below + above) / 2
            negative = evaluate(divisor, middle) < 0
            below, above = np.where(negative, middle, below), np.where(negative, above, middle)
        blown = (np.abs(evaluate(outputs, below)) > _BLOW_UP * size).any(axis=1)
        blown &= np.abs(evaluate(divisor, below)[:, 0]) < 1 / _BLOW_UP
        for point in below[blown & running(model.stage(0), below[:, :n])][:1]:
            raise fault_at(
                "the dynamics", node, model.variables.names, np.round(point, 12) + 0.0, "", n
            )
