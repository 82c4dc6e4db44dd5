"""State feedback, fixed or one policy per time step."""

import hashlib
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.problems.domain import require_values
from reachavoid.problems.loop import View
from reachavoid.problems.state_arrays import as_states
from reachavoid.problems.text.parser import Meanings, Parser
from reachavoid.problems.text.spelling import Table, keyed, located, named, numbered, state_name
from reachavoid.problems.text.symbolic import sympy_expression
from reachavoid.problems.text.tokens import calls_in, delays_in, names_in
from reachavoid.problems.values import (
    as_text,
    freeze,
    is_list,
    listed,
    matrix,
    plain,
    polynomial_text,
    sum_text,
    to_sympy,
    vector,
)
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import (
    ZERO,
    Node,
    Nodes,
    differentiate,
    substitute,
    variable,
)
from reachavoid.proofs.arithmetic.networks.network import Network
from reachavoid.proofs.arithmetic.notation import exact_text
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, degree, fraction
from reachavoid.proofs.geometry.convex import affine_row
from reachavoid.proofs.model.constants import TIME, at_step, is_timed
from reachavoid.proofs.model.expansion import Budget, Expansion, NotPolynomial
from reachavoid.proofs.model.policy import Formulas, Policy
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.notebook import html_table

Policies: TypeAlias = tuple[tuple[Polynomial, ...], ...]

_MOST_LINES = 60


@dataclass(frozen=True, init=False)
class Controller:
    """u = pi(x): an expression for each input, or a list with one per time step, step 0 first.

    `states` gives the order of the coordinates in a call. A Problem fills it in: with the sensors,
    or else the plant's states, and then with the memory.
    """

    expressions: Table[str | tuple[str, ...]]
    states: tuple[str, ...] | None
    _meanings: Table[Node | Network | str] = field(repr=False)  # of the other names that it uses
    _time: str = field(repr=False, compare=False)
    _by_position: bool = field(repr=False)  # built from matrices: a Problem supplies the names

    def __init__(self, expressions: Mapping[Any, Any], states: Sequence[Any] | None = None) -> None:
        texts: dict[str, str | tuple[str, ...]] = {}
        with located("controller"):
            given = named(expressions, "an expression per input")
        for name, value in given.items():
            with located(f"controller.{name}"):
                limits.require_at_most(len(listed(value)), limits.MAX_HORIZON, "steps")
                texts[name] = tuple(map(as_text, value)) if is_list(value) else as_text(value)
        lengths = sorted({len(text) for text in texts.values() if isinstance(text, tuple)})
        if len(lengths) > 1 or lengths == [0]:
            found = " and ".join(map(str, lengths))
            raise InputError(f"controller: every list needs one entry per step, not {found}")
        freeze(self, expressions=Table(texts.items()), _meanings=Table(), _time="t")
        freeze(self, _by_position=False)
        freeze(self, states=None if states is None else tuple(map(state_name, states)))

    @classmethod
    def linear(cls, K: Any, offset: Any = None) -> "Controller":
        """u = -K x + offset. With K of shape (steps, inputs, states) it varies in time."""
        varying = any(is_list(row) for block in listed(K) for row in listed(block))
        with located("K"):
            gains = [matrix(block) for block in K] if varying else [matrix(K)]
            if len({(len(gain), len(gain[0])) for gain in gains}) > 1:
                raise InputError("the matrices differ in shape")
        inputs, states = numbered("u", len(gains[0])), numbered("x", len(gains[0][0]))
        with located("offset"):
            if varying and any(map(is_list, listed(offset))):
                shifts = list(matrix(offset))
            else:
                shifts = [vector([0] * len(inputs) if offset is None else offset)] * len(gains)
            if (len(shifts), len(shifts[0])) != (len(gains), len(inputs)):
                raise InputError("expected one entry for each row of K")
        steps = [
            [sum_text([*zip((-k for k in row), states), (c, "")]) for row, c in zip(gain, shift)]
            for gain, shift in zip(gains, shifts)
        ]
        controller = cls(dict(zip(inputs, zip(*steps) if varying else steps[0])), states)
        freeze(controller, _by_position=True)
        return controller

    @classmethod
    def from_policies(
        cls, states: Sequence[str], inputs: Sequence[str], policies: Sequence[Sequence[Polynomial]]
    ) -> "Controller":
        """From exact polynomials in the states: one policy if fixed, else one per step."""
        steps = [[polynomial_text(u, states) for u in policy] for policy in policies]
        return cls(dict(zip(inputs, zip(*steps) if len(steps) > 1 else steps[0])), states)

    def bound_to(self, view: View) -> "Controller":
        """The same feedback in the system's names and order."""
        given: Mapping[str, Any] = self.expressions
        if self._by_position:
            shape, wanted = self.gains.shape[-2:], (len(view.inputs), len(view.states))
            if shape not in (wanted, (wanted[0], wanted[1] - len(view.memory))):
                raise InputError(f"controller: K has shape {shape}, and the system needs {wanted}")
            given = self._written_in(view.states[: shape[1]], view.inputs, None)
        elif self.states and self._meanings and not self._means_the_same_in(view):
            given = self._written_in(self.states, self.inputs, view.time)
        with located("controller"):
            given = keyed(given, view.inputs, "input")
            if missing := [name for name in view.inputs if name not in given]:
                raise InputError(f"there is no expression for the input {missing[0]!r}")
        bound = Controller({name: given[name] for name in view.inputs}, view.states)
        meanings = view.meanings
        # Parsing with all the system's names lets an error suggest any of them.
        vars(bound)["_parsed"] = bound._parse(meanings)
        used = sorted(
            {*names_in(bound._text), *calls_in(bound._text), *bound.delays} & meanings.keys()
        )
        freeze(bound, _meanings=Table((name, meanings[name]) for name in used))
        freeze(bound, _time=view.time or "t")
        return bound

    @property
    def delays(self) -> tuple[str, ...]:
        """Its calls of `delay`."""
        with located("controller"):
            return tuple(dict.fromkeys(delays_in(self._text)))

    @property
    def _text(self) -> str:
        texts = (text for entry in self.expressions.values() for text in listed(entry))
        return " + ".join(dict.fromkeys(texts))

    def _means_the_same_in(self, view: View) -> bool:
        own, meanings = self._meanings, view.meanings
        of_states = any(isinstance(x, Node) and x.variables - TIME.variables for x in own.values())
        same = all(meanings.get(name) == meaning for name, meaning in own.items())
        return same and (self.states == view.states or not of_states)

    def _written_in(
        self, states: Sequence[str], inputs: Sequence[str], time: str | None
    ) -> dict[str, Any]:
        if self._timed and time is None:
            raise InputError("controller: it depends on the time, and the system names none")
        if self.budget.version == 1 and self.degree is not None:
            columns = [[polynomial_text(u, states) for u in x] for x in zip(*self.policies)]
        else:
            columns = [[exact_text(u, (*states, time or "")) for u in x] for x in zip(*self.graphs)]
        return self._by_input(inputs, columns)

    def _by_input(self, inputs: Sequence[str], columns: list[list[Any]]) -> dict[str, Any]:
        return {u: column if self.steps else column[0] for u, column in zip(inputs, columns)}

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.expressions)

    @property
    def steps(self) -> int | None:
        """The number of time steps that its lists cover, or None if it has none."""
        return next((len(e) for e in self.expressions.values() if isinstance(e, tuple)), None)

    @property
    def time_varying(self) -> bool:
        return self.steps is not None or (bool(self._meanings) and self._timed)

    @property
    def graphs(self) -> tuple[Nodes, ...]:
        """As written, in the states and the time: a tuple over the inputs for each step."""
        return self._parsed[0]

    def lowered(self, steps: int, read: Mapping[Node, Node]) -> Policy:
        """With at most so many entries. `read` has those of its variables that a model has not."""
        graphs = self.graphs[:steps]
        return Formulas(tuple(substitute(own, read) for own in graphs) if read else graphs)

    @property
    def budget(self) -> Budget:
        return self._parsed[1]

    @cached_property
    def _parsed(self) -> tuple[tuple[Nodes, ...], Budget]:
        return self._parse(self._meanings)

    def _parse(self, meanings: Meanings) -> tuple[tuple[Nodes, ...], Budget]:
        if self.states is None:
            raise InputError("the order of the states is not known; give Controller states=[...]")
        parser, columns = Parser(self.states, meanings), []
        for name, given in self.expressions.items():
            parsed: dict[str, Node] = {}
            texts = given if isinstance(given, tuple) else (given,) * (self.steps or 1)
            for step, text in enumerate(texts):
                if text not in parsed:
                    with located(f"controller.{name}" + (f", step {step}" if self.steps else "")):
                        parsed[text] = parser.expression(text)
            columns.append([parsed[text] for text in texts])
        return tuple(zip(*columns)) or ((),), parser.budget

    @cached_property
    def _timed(self) -> bool:
        return any(is_timed(u) for policy in self.graphs for u in policy)

    def _checked(self, step: int | None) -> int:
        """0 if all steps are alike."""
        last = (self.steps or math.inf) - 1
        if self.time_varying and not (isinstance(step, Integral) and 0 <= int(step) <= last):
            steps = f"0 to {last}" if self.steps else "0, 1, 2, ..."
            raise InputError(f"the controller varies in time; give step={steps}")
        return int(step or 0) if self.time_varying else 0

    def policy(self, step: int | None = None) -> Nodes:
        """The inputs at one step, as graphs in the states."""
        step = self._checked(step)
        if step not in (known := vars(self).setdefault("_by_step", {})):
            known[step] = at_step(self.graphs[step if self.steps else 0], step)
        policy: Nodes = known[step]
        return policy

    def _listed_policies(self) -> list[Nodes]:
        if self.time_varying and not self.steps:
            raise NotPolynomial(f"the controller depends on the time {self._time}; call it")
        return [self.policy(step) for step in range(len(self.graphs))]

    @cached_property
    def policies(self) -> Policies:
        """Exact polynomials in the states: a tuple over the inputs for each step."""
        expand = cache(Expansion(self.states or ()))
        return tuple(tuple(map(expand, policy)) for policy in self._listed_policies())

    @property
    def degree(self) -> int | None:
        """None if it is not polynomial in the states alone."""
        try:
            return max((degree(u) for policy in self.policies for u in policy), default=0)
        except (NotPolynomial, LimitError):
            return None

    @property
    def gains(self) -> Array:
        """K in u = -K x + offset: (inputs, states), or (steps, inputs, states).

        If the controller is not affine, this is its slope at x = 0, and comes with a warning.
        """
        size = len(self.states or ())
        if self.degree is None:
            slopes = np.stack([self._at_origin(axis) for axis in range(size)], axis=-1)
        else:
            rows = [[list(map(fraction, affine_row(u)[1:])) for u in p] for p in self.policies]
            slopes = np.array(rows, float)
        if self.degree not in (0, 1):
            warnings.warn(
                "the controller is nonlinear, and gains has only its slope at x = 0; what was "
                "proved does not hold for u = -K x + offset, so call the controller instead",
                stacklevel=2,
            )
        return 0.0 - (slopes if self.steps else slopes[0])

    @property
    def offset(self) -> Array:
        """The input at x = 0: (inputs,), or (steps, inputs)."""
        values = self._at_origin()
        return values if self.steps else values[0]

    def _at_origin(self, axis: int | None = None) -> Array:
        """By step, the inputs or their derivatives along an axis."""
        nodes = [u for policy in self._listed_policies() for u in policy]
        origin = {variable(i): ZERO for i in range(len(self.states or ()))}
        values = substitute(nodes if axis is None else differentiate(nodes, axis), origin)
        return evaluate(values, np.zeros(0)).reshape(len(self.graphs), -1)

    def __call__(self, x: ArrayLike, step: int | None = None) -> Array:
        """The inputs, of shape (..., inputs), at states of shape (..., states)."""
        policy, names = self.policy(step), self.states or ()
        points = as_states(x, len(names))
        places = [f"controller.{name}" for name in self.inputs]
        values = require_values(policy, places, names, points.reshape(-1, len(names)))
        return values.reshape(*points.shape[:-1], len(policy))

    def to_sympy(self) -> dict[str, Any]:
        """An exact SymPy expression for each input, or a list with one per step."""
        graphs, names = self.graphs, self.states or ()
        if self.budget.version == 1 and self.degree is not None:
            columns = [[to_sympy(u, names) for u in column] for column in zip(*self.policies)]
        else:
            columns = [[sympy_expression(u, (*names, self._time)) for u in x] for x in zip(*graphs)]
        return self._by_input(self.inputs, columns)

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(self.expressions))

    def summary(self) -> list[str]:
        """Its lines. Where there are too many to read, a digest tells controllers apart."""
        lines = str(self).split("\n")
        if len(lines) <= _MOST_LINES:
            return lines
        digest = hashlib.sha256(f"{self}\n".encode()).hexdigest()[:32]
        hidden = f"... {len(lines) - 9:,} more lines; print(problem.controller) shows all"
        return [*lines[:6], hidden, f"... and the SHA-256 of that begins {digest}", *lines[-3:]]

    def __getstate__(self) -> dict[str, Any]:
        return {key.name: getattr(self, key.name) for key in fields(self)}

    def __str__(self) -> str:
        return "\n".join(
            f"{name}{f'[{step}]' if isinstance(given, tuple) else ''} = {' '.join(text.split())}"
            for name, given in self.expressions.items()
            for step, text in enumerate(listed(given))
        )

    def _repr_html_(self) -> str:
        return html_table("Controller", [(", ".join(self.inputs), "\n".join(self.summary()))])
