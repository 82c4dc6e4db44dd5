"""Linear systems from their matrices, as the tables that a System is built from."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from reachavoid.problems.noise.correlated import MultivariateNormal
from reachavoid.problems.noise.sources import as_source, noise_names, width
from reachavoid.problems.sets import SemiAlgebraic, as_piece, input_names
from reachavoid.problems.text.spelling import Table, located, name_of, numbered
from reachavoid.problems.values import Matrix, is_list, listed, matrix, sum_text, vector
from reachavoid.proofs.model.noise import Law
from reachavoid.support import limits
from reachavoid.support.errors import InputError


def linear_tables(
    A: Any,
    B: Any = None,
    *,
    noise: Any = None,
    G: Any = None,
    offset: Any = None,
    inputs: Any = None,
    states: Sequence[Any] | None = None,
) -> dict[str, Any]:
    with located("A"):
        a = matrix(A)
        size = len(a)
        limits.require_at_most(size, limits.MAX_STATES, "states")
        if len(a[0]) != size:
            raise InputError(f"expected a square matrix, not {size} by {len(a[0])}")
    state_names = numbered("x", size) if states is None else tuple(map(name_of, states))
    if len(state_names) != size:
        raise InputError(f"states: A has {size} rows, but there are {len(state_names)} names")
    b = _columns("B", B, size)
    g = _columns("G", G, size) if G is not None or noise is None else _identity(size)
    shift = _columns("offset", [0] * size if offset is None else vector(offset), size)
    with located("inputs"):
        input_set = input_piece(inputs, numbered("u", len(b[0])))
    with located("noise"):
        sources = _noise_table(noise, len(g[0]))
        noises = [name for key in sources for name in noise_names(key)]
        if len(noises) != len(g[0]):
            raise InputError(f"expected {len(g[0])} noise variables, not {len(noises)}")
    monomials = [*state_names, *input_set.ranges, *noises, ""]
    rows = (sum_text(zip(a[i] + b[i] + g[i] + shift[i], monomials)) for i in range(size))
    return {"dynamics": Table(zip(state_names, rows)), "noise": sources, "inputs": input_set}


def input_piece(inputs: Any, defaults: tuple[str, ...]) -> SemiAlgebraic:
    """The input set of a linear system, with a range (perhaps infinite) for each column of B."""
    if is_list(inputs):
        pairs = listed(inputs) if any(map(_is_range, inputs)) else [inputs] * len(defaults)
        if len(pairs) != len(defaults) or not defaults:
            raise InputError(f"B has {len(defaults)} columns; give a range for each")
        inputs = dict(zip(defaults, pairs))
    names = input_names(inputs) if isinstance(getattr(inputs, "ranges", inputs), Mapping) else ()
    if len(names) != len(defaults) or set(names) == set(defaults):
        names = defaults
    return as_piece({} if inputs is None else inputs, names, "input").over(names)


def _is_range(value: object) -> bool:
    return is_list(value) or isinstance(value, Mapping | set)


def _noise_table(noise: Any, count: int) -> Mapping[Any, Any]:
    names = numbered("w", count)
    if noise is None or isinstance(noise, Mapping):
        return noise or {}
    if isinstance(noise, int | float):
        raise InputError("a bare number is ambiguous; give Normal(std=...) or a covariance matrix")
    if is_list(noise) and (hasattr(noise, "shape") or any(map(is_list, noise))):
        noise = MultivariateNormal(noise)
    if is_list(noise):
        return dict(zip(numbered("w", len(noise)), noise))
    source = as_source(noise)
    if isinstance(source, Law):
        return dict.fromkeys(names, source)
    return {numbered("w", width(source)): source}


def _columns(name: str, value: Any, size: int) -> Matrix:
    """A matrix with a row per state. A flat list is one column, and None has no columns."""
    if value is None:
        return ((),) * size
    with located(name):
        rows = matrix(value)
        if size > 1 and not any(map(is_list, listed(value))) and len(rows) == 1:
            rows = tuple(zip(*rows))
        if len(rows) != size:
            raise InputError(f"expected {size} rows, one per state, not {len(rows)}")
    return rows


def _identity(size: int) -> Matrix:
    return tuple(tuple(Fraction(i == j) for j in range(size)) for i in range(size))
