"""The equations of a linear, nonlinear or interconnected model, as graphs."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from reachavoid.problems.python_control.tracing import Symbol, on_symbols, symbols, traced
from reachavoid.problems.text.functions import total
from reachavoid.problems.text.spelling import located, numbered
from reachavoid.problems.values import exact
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import ZERO, Node, Nodes, constant, substitute, variable
from reachavoid.support.errors import InputError

_POINTS, _SCALES = 20, (0.01, 1.0, 100.0)


class Equations(NamedTuple):
    """In the variables (states, inputs, the model's time)."""

    motion: Nodes  # the next state, or its derivative
    outputs: Nodes


def as_model(given: Any) -> Any:
    """With a transfer function in state-space form."""
    if hasattr(given, "to_ss") and not hasattr(given, "A"):
        try:
            return given.to_ss()
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"the transfer function has no state-space form: {error}") from None
    if not (hasattr(given, "dt") and (hasattr(given, "A") or hasattr(given, "updfcn"))):
        raise InputError(
            "expected a model of python-control or SciPy: a state-space model, a transfer "
            "function, or one from control.nlsys or control.interconnect"
        )
    return given


def sizes(model: Any) -> tuple[int, int, int]:
    """The numbers of states, inputs and outputs."""
    if hasattr(model, "A"):
        return len(model.A), np.shape(model.D)[1], len(model.D)
    if None in (found := (model.nstates, model.ninputs, model.noutputs)):
        raise InputError("give the model its states, inputs and outputs, as in states=['x', 'v']")
    return found


def labels(model: Any, kind: str, stem: str) -> tuple[str, ...]:
    """Of the "state"s, "input"s or "output"s: the model's own if they are names, else numbered."""
    own = getattr(model, f"{kind}_labels", None)
    if kind == "state" and hasattr(model, "syslist"):  # python-control puts "sys[3]_" before each
        own = [name for part in model.syslist for name in labels(part, kind, f"{stem}_")]
        own = own if len({*own}) == len(own) else None
    count = sizes(model)[("state", "input", "output").index(kind)]
    return tuple(own) if own and all(map(str.isidentifier, own)) else numbered(stem, count)


def equations_of(model: Any) -> Equations:
    """What was traced is tested against the model's own functions."""
    n, m, _ = sizes(model)
    *point, time = map(variable, range(n + m + 1))
    found = _equations(model, point[:n], point[n:], time, {})
    if not hasattr(model, "A"):
        _require_agreement(model, found)
    return found


def _traced(function: Any, x: Sequence[Node], u: Sequence[Node], t: Node, params: Any) -> Nodes:
    copy = on_symbols(function)
    return traced(lambda: copy(Symbol(t), symbols(x), symbols(u), params))


def _equations(model: Any, x: Sequence[Node], u: Sequence[Node], t: Node, params: Any) -> Equations:
    if hasattr(model, "A"):
        rows = np.hstack([model.A, model.B]), np.hstack([model.C, model.D])
        return Equations(*(_product(own, [*x, *u]) for own in rows))
    params = model.params | params
    if hasattr(model, "syslist"):
        return _interconnected(model, x, u, t, params)
    found, (n, _, outputs) = [], sizes(model)
    for function, count, otherwise in ((model.updfcn, n, ()), (model.outfcn, outputs, x)):
        try:
            own = _traced(function, x, u, t, params) if function and count else otherwise
        except Exception as error:
            raise InputError(
                f"the function of {model.name} cannot be traced: {error}. Write it with plain "
                "arithmetic, `if` and NumPy's elementary functions, or give its equations to System"
            ) from None
        if count and len(own) != count:
            raise InputError(f"a function of {model.name} gives {len(own)} values, and not {count}")
        found.append(tuple(own[:count]))
    return Equations(*found)


def _interconnected(
    model: Any, x: Sequence[Node], u: Sequence[Node], t: Node, params: Any
) -> Equations:
    """Each part is traced once, on inputs of its own. Then those are put in for, round by round."""
    first = 1 + max(place for node in (*x, *u, t) for place in (0, *node.variables))
    counts = [sizes(part) for part in model.syslist]
    states, inputs = ([*accumulate((own[i] for own in counts), initial=0)] for i in (0, 1))
    wires = [variable(first + i) for i in range(inputs[-1])]
    parts = [
        _equations(part, x[states[i] : states[i + 1]], wires[inputs[i] : inputs[i + 1]], t, params)
        for i, part in enumerate(model.syslist)
    ]
    outputs = [node for part in parts for node in part.outputs]
    fed = _product(np.hstack([model.connect_map, model.input_map]), [*outputs, *u])
    for _ in model.syslist:
        fed = substitute(fed, dict(zip(wires, fed)))
    own = {place for wire in wires for place in wire.variables}
    if any(node.variables & own for node in fed):
        raise InputError(f"{model.name} has an algebraic loop; break it with a state or a delay")
    motion = [node for part in parts for node in part.motion]
    shown = _product(model.output_map, [*outputs, *wires])
    return Equations(*(substitute(nodes, dict(zip(wires, fed))) for nodes in (motion, shown)))


def _product(matrix: Any, nodes: Sequence[Node]) -> Nodes:
    rows = np.asarray(matrix, float).tolist()
    return tuple(
        total([ZERO, *(constant(exact(a)) * x for a, x in zip(row, nodes) if a)]) for row in rows
    )


def _require_agreement(model: Any, found: Equations) -> None:
    (n, m, _), rng = sizes(model), np.random.default_rng(0)
    for scale in np.repeat(_SCALES, _POINTS):
        point = np.append(scale * rng.normal(size=n + m), rng.integers(50))
        given = point[-1], point[:n], point[n:-1]
        try:
            with np.errstate(all="ignore"):
                theirs = np.append(model.dynamics(*given) if n else [], model.output(*given))
        except (ArithmeticError, ValueError):  # The point is outside the function's domain.
            continue
        ours, known = evaluate([*found.motion, *found.outputs], point), np.isfinite(theirs)
        room = 1e-9 * (scale + np.abs(theirs[known]).max(initial=0))
        with located(model.name):
            if not np.allclose(ours[known], theirs[known], rtol=1e-7, atol=room):
                raise InputError(
                    f"its traced equations give {ours.round(6)} where it gives {theirs.round(6)}, "
                    f"at {point[:-1].round(6)}. Does its function draw numbers, or keep a state?"
                )
