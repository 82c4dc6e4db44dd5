"""The open-loop system: dynamics, noise, inputs and named constants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import Any

from reachavoid.problems.noise_sources import (
    MultivariateNormal,
    Source,
    as_source,
    independent,
    source_table,
    width,
)
from reachavoid.problems.sets import SemiAlgebraic, as_piece
from reachavoid.problems.size_estimates import require_expandable
from reachavoid.problems.text.parser import Budget, Parser, names_in
from reachavoid.problems.text.spelling import Table, located, name_of, named, numbered, shown
from reachavoid.problems.values import (
    Matrix,
    as_text,
    exact,
    freeze,
    is_list,
    listed,
    matrix,
    plain,
    sum_text,
    vector,
)
from reachavoid.proofs.arithmetic.polynomial import Polynomial, rational, ring
from reachavoid.proofs.model.noise import Law
from reachavoid.support import limits
from reachavoid.support.errors import InputError

_FREE = ("-inf", "inf")


@dataclass(frozen=True, init=False)
class System:
    """x' = f(x, u, w), with polynomial f and noise w that is drawn afresh at each step.

    `dynamics` maps each state to its next value, `noise` each noise variable to its law (or a
    tuple of them to a MultivariateNormal), and `inputs` each input to its range, with
    polynomial inequalities under "where". `parameters` are named constants.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    noises: tuple[str, ...]
    dynamics: Table[str]
    noise: Table[Source]
    input_set: SemiAlgebraic
    parameters: Table[Fraction]

    def __init__(
        self,
        dynamics: Mapping[Any, Any],
        noise: Mapping[Any, Any] | None = None,
        inputs: Any = None,
        parameters: Mapping[Any, Any] | None = None,
    ) -> None:
        budget = Budget()
        with located("parameters"):
            constants = _parameters({} if parameters is None else parameters, budget)
        numbers = Parser((), constants, budget)
        with located("dynamics"):
            given = named(dynamics, "the next value of each state")
            limits.require_at_most(len(given), limits.MAX_STATES, "states")
            if not given:
                raise InputError("there are no states; give the next value of each")
        texts = {}
        for state, value in given.items():
            with located(f"dynamics.{state}"):
                texts[state] = as_text(value)
        sources = _sources({} if noise is None else noise, numbers)
        noises = _noise_names(sources)
        with located("inputs"):
            if is_list(inputs):
                inputs = dict.fromkeys(map(name_of, inputs), _FREE)
            ranged = _input_names(inputs)
            piece = as_piece({} if inputs is None else inputs, ranged, "input", numbers)
            # An input needs no range of its own when inequalities constrain it.
            unranged = names_in(" ".join(piece.where)) - {*given, *noises, *constants, *ranged}
            if unranged:
                unranged &= names_in(" ".join(texts.values()))
            input_set = _over(piece, (*ranged, *sorted(unranged)))
        freeze(self, states=tuple(given), noises=noises)
        freeze(self, inputs=tuple(input_set.ranges), input_set=input_set)
        freeze(self, dynamics=Table(texts.items()), noise=sources, parameters=constants)
        self._require_distinct_names()

    @classmethod
    def linear(
        cls,
        A: Any,
        B: Any = None,
        *,
        noise: Any = None,
        G: Any = None,
        offset: Any = None,
        inputs: Any = None,
        states: Sequence[Any] | None = None,
    ) -> "System":
        """x' = A x + B u + G w + offset. G is the identity unless given.

        `noise` is a covariance matrix, one law for every w, a list of laws, or a mapping by name.
        `inputs` is a piece, one (low, high) for every input, or a list of them.
        """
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
            input_set = _input_piece(inputs, numbered("u", len(b[0])))
        with located("noise"):
            sources = _sources(_noise_table(noise, len(g[0])), None)
        noises = _noise_names(sources)
        if len(noises) != len(g[0]):
            raise InputError(f"noise: expected {len(g[0])} noise variables, not {len(noises)}")
        monomials = [*state_names, *input_set.ranges, *noises, ""]
        rows = (sum_text(zip(a[i] + b[i] + g[i] + shift[i], monomials)) for i in range(size))
        return cls(Table(zip(state_names, rows)), sources, input_set)

    @classmethod
    def from_control(cls, model: Any, **options: Any) -> "System":
        """A discrete-time state-space model of python-control or SciPy. Options as for `linear`."""
        if not all(hasattr(model, name) for name in ("A", "B", "dt")):
            raise InputError("expected a state-space model; convert it with control.ss(model)")
        if not model.dt:
            raise InputError("the model is not in discrete time; sample it with control.c2d")
        labels = getattr(model, "state_labels", None)
        if labels and all(label.isidentifier() for label in labels):
            options.setdefault("states", labels)
        labels = getattr(model, "input_labels", None)
        if labels and all(label.isidentifier() for label in labels):
            with located("inputs"):
                options["inputs"] = _input_piece(options.get("inputs"), tuple(labels))
        return cls.linear(model.A, model.B, **options)

    def lowered(self, budget: Budget) -> tuple[tuple[Polynomial, ...], tuple[Law, ...]]:
        """The dynamics in (x, u, w) with independent w, and the laws of those w."""
        names = self.states + self.inputs + self.noises
        parser = Parser(names, self.parameters, budget)
        rows, laws = independent(list(self.noise.values()))
        variables, first = ring(len(names)).gens(), len(names) - len(laws)
        mixed = {
            first + i: sum(rational(entry) * variables[first + j] for j, entry in row.items())
            for i, row in enumerate(rows)
            if len(row) > 1
        }
        dynamics = []
        for state, text in self.dynamics.items():
            with located(f"dynamics.{state}"):
                f = parser.polynomial(text)
                if mixed:
                    require_expandable([f], {i: [w] for i, w in mixed.items()})
                    f = f.compose(*(mixed.get(i, v) for i, v in enumerate(variables)))
                dynamics.append(f)
        return tuple(dynamics), tuple(laws)

    def to_dict(self) -> dict[str, Any]:
        tables = {
            "parameters": plain(self.parameters),
            "dynamics": dict(self.dynamics),
            "noise": {key: source_table(source) for key, source in self.noise.items()},
            "inputs": self.input_set.to_dict(),
        }
        return {key: table for key, table in tables.items() if table}

    def _require_distinct_names(self) -> None:
        roles: dict[str, str] = {}
        for role, names in (
            ("a state", self.states),
            ("an input", self.inputs),
            ("a noise variable", self.noises),
            ("a parameter", self.parameters),
        ):
            for name in names:
                if name.casefold() == "where":
                    raise InputError(f"{name!r} is a keyword and cannot name {role}")
                if name in roles:
                    raise InputError(f"{name!r} names both {roles[name]} and {role}; rename one")
                roles[name] = role


def _parameters(table: object, budget: Budget) -> Table[Fraction]:
    """Values of the constants, which may be written in terms of one another in any order."""
    given = named(table, "named constants")
    limits.require_at_most(len(given), limits.MAX_PARAMETERS, "parameters")
    needs = {
        name: sorted(names_in(value) & given.keys()) if isinstance(value, str) else []
        for name, value in given.items()
    }
    values: dict[str, Fraction] = {}
    parser = Parser((), values, budget)
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(f"{error.args[1][0]} is defined in terms of itself") from None
    for name in order:
        with located(name):
            values[name] = exact(given[name], parser)
    return Table((name, values[name]) for name in given)


def _sources(table: object, numbers: Parser | None) -> Table[Source]:
    """The laws by name. Variables that share a joint law share the key "w1, w2"."""
    if not isinstance(table, Mapping):
        raise InputError(f"noise: expected a table with a law per name, not {shown(table)}")
    sources, count = [], 0
    for key, value in table.items():
        with located("noise"):
            names = list(map(name_of, key.split(",") if isinstance(key, str) else listed(key)))
            count += len(names)
            limits.require_at_most(count, limits.MAX_NOISES, "noise variables")
        with located(f"noise.{', '.join(names[:3])}"):
            source = as_source(value, numbers)
            if width(source) != len(names):
                raise InputError(f"the law has dimension {width(source)}; give as many names")
        sources.append((", ".join(names), source))
    with located("noise"):
        return Table(sources)


def _input_names(inputs: Any) -> tuple[str, ...]:
    ranges = named(getattr(inputs, "ranges", {} if inputs is None else inputs), "a range per input")
    names = tuple(name for name in ranges if name.casefold() != "where")
    limits.require_at_most(len(names), limits.MAX_INPUTS, "inputs")
    return names


def _input_piece(inputs: Any, defaults: tuple[str, ...]) -> SemiAlgebraic:
    """The input set of a linear system, with a range (perhaps infinite) for each column of B."""
    if is_list(inputs):
        pairs = listed(inputs) if any(map(is_list, inputs)) else [inputs] * len(defaults)
        if len(pairs) != len(defaults) or not defaults:
            raise InputError(f"B has {len(defaults)} columns; give a range for each")
        inputs = dict(zip(defaults, pairs))
    names = _input_names(inputs) if isinstance(getattr(inputs, "ranges", inputs), Mapping) else ()
    if len(names) != len(defaults) or set(names) == set(defaults):
        names = defaults
    return _over(as_piece({} if inputs is None else inputs, names, "input"), names)


def _over(piece: SemiAlgebraic, inputs: tuple[str, ...]) -> SemiAlgebraic:
    """The input set with a range for every input, in order."""
    limits.require_at_most(len(inputs), limits.MAX_INPUTS, "inputs")
    return SemiAlgebraic(piece.where, **{name: piece.ranges.get(name, _FREE) for name in inputs})


def _noise_names(sources: Table[Source]) -> tuple[str, ...]:
    return tuple(name for key in sources for name in key.split(", "))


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
