"""Polynomial state feedback, fixed or one policy per time step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.problems.state_arrays import as_states
from reachavoid.problems.system import System
from reachavoid.problems.text.parser import Budget, Parser
from reachavoid.problems.text.spelling import Table, keyed, located, name_of, named, numbered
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
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, degree, evaluate, fraction
from reachavoid.support import limits
from reachavoid.support.errors import InputError

Policies: TypeAlias = tuple[tuple[Polynomial, ...], ...]


@dataclass(frozen=True, init=False)
class Controller:
    """u = pi(x): a polynomial for each input, or a list with one per time step, step 0 first.

    `states` gives the order of the coordinates in a call. A Problem fills it in.
    """

    expressions: Table[str | tuple[str, ...]]
    states: tuple[str, ...] | None
    _parameters: Table[Fraction] = field(repr=False)
    _by_position: bool = field(repr=False)  # built from matrices: a Problem supplies the names

    def __init__(self, expressions: Mapping[Any, Any], states: Sequence[Any] | None = None) -> None:
        texts: dict[str, str | tuple[str, ...]] = {}
        with located("controller"):
            given = named(expressions, "a polynomial per input")
        for name, value in given.items():
            with located(f"controller.{name}"):
                limits.require_at_most(len(listed(value)), limits.MAX_HORIZON, "steps")
                texts[name] = tuple(map(as_text, value)) if is_list(value) else as_text(value)
        lengths = sorted({len(text) for text in texts.values() if isinstance(text, tuple)})
        if len(lengths) > 1 or lengths == [0]:
            found = " and ".join(map(str, lengths))
            raise InputError(f"controller: every list needs one entry per step, not {found}")
        freeze(self, expressions=Table(texts.items()), _parameters=Table(), _by_position=False)
        freeze(self, states=None if states is None else tuple(map(name_of, states)))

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

    def bound_to(self, system: System) -> "Controller":
        """The same feedback in the system's names and order."""
        given: Mapping[str, Any] = self.expressions
        if self._by_position:
            shape, wanted = self.gains.shape[-2:], (len(system.inputs), len(system.states))
            if shape != wanted:
                raise InputError(f"controller: K has shape {shape}, and the system needs {wanted}")
            given = self._written_in(system.states, system.inputs)
        elif self.states and self._parameters and self._parameters != system.parameters:
            given = self._written_in(self.states, self.inputs)
        with located("controller"):
            given = keyed(given, system.inputs, "input")
            if missing := [name for name in system.inputs if name not in given]:
                raise InputError(f"there is no polynomial for the input {missing[0]!r}")
        bound = Controller({name: given[name] for name in system.inputs}, system.states)
        freeze(bound, _parameters=system.parameters)
        return bound

    def _written_in(self, states: Sequence[str], inputs: Sequence[str]) -> dict[str, Any]:
        columns = [[polynomial_text(u, states) for u in column] for column in zip(*self.policies)]
        return self._by_input(inputs, columns)

    def _by_input(self, inputs: Sequence[str], columns: list[list[Any]]) -> dict[str, Any]:
        return {u: column if self.time_varying else column[0] for u, column in zip(inputs, columns)}

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.expressions)

    @property
    def steps(self) -> int | None:
        """The number of time steps covered, or None for a fixed controller."""
        return next((len(e) for e in self.expressions.values() if isinstance(e, tuple)), None)

    @property
    def time_varying(self) -> bool:
        return self.steps is not None

    @cached_property
    def policies(self) -> Policies:
        """Exact polynomials in the states: a tuple over the inputs for each step."""
        if self.states is None:
            raise InputError("the order of the states is not known; give Controller states=[...]")
        parser = Parser(self.states, self._parameters, Budget())
        columns = []
        for name, given in self.expressions.items():
            parsed: dict[str, Polynomial] = {}
            texts = given if isinstance(given, tuple) else (given,) * (self.steps or 1)
            for step, text in enumerate(texts):
                if text not in parsed:
                    with located(f"controller.{name}" + (f", step {step}" if self.steps else "")):
                        parsed[text] = parser.polynomial(text)
            columns.append([parsed[text] for text in texts])
        return tuple(zip(*columns)) or ((),)

    @property
    def degree(self) -> int:
        return max((degree(u) for policy in self.policies for u in policy), default=0)

    @property
    def gains(self) -> Array:
        """K in u = -K x + offset + higher terms: (inputs, states), or (steps, inputs, states)."""
        units = np.eye(len(self.states or ()), dtype=int).tolist()
        return 0.0 - np.stack([self._coefficients(tuple(unit)) for unit in units or [[]]], axis=-1)

    @property
    def offset(self) -> Array:
        """The input at x = 0: (inputs,), or (steps, inputs)."""
        return self._coefficients((0,) * len(self.states or ()))

    def _coefficients(self, exponent: tuple[int, ...]) -> Array:
        values = np.array([[float(fraction(u[exponent])) for u in p] for p in self.policies])
        return values if self.time_varying else values[0]

    def __call__(self, x: ArrayLike, step: int | None = None) -> Array:
        """The inputs, of shape (..., inputs), at states of shape (..., states)."""
        policies, size = self.policies, len(self.states or ())
        if self.time_varying and (step is None or not 0 <= step < len(policies)):
            raise InputError(f"the controller varies in time; give step=0 to {len(policies) - 1}")
        points = as_states(x, size)
        policy = policies[(step or 0) if self.time_varying else 0]
        return np.stack([evaluate(u, points) for u in policy], axis=-1)

    def to_sympy(self) -> dict[str, Any]:
        """An exact SymPy expression for each input, or a list with one per step."""
        names = self.states or ()
        columns = [[to_sympy(u, names) for u in column] for column in zip(*self.policies)]
        return self._by_input(self.inputs, columns)

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(self.expressions))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "policies"}

    def __str__(self) -> str:
        return "\n".join(
            f"{name}{f'[{step}]' if isinstance(given, tuple) else ''} = {' '.join(text.split())}"
            for name, given in self.expressions.items()
            for step, text in enumerate(listed(given))
        )
