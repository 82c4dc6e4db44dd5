"""A candidate: polynomials and scalars in the paper's terms, which nobody has checked."""

import json
import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.methods.sos.candidates.text import read_polynomials, require_name
from reachavoid.problems.problem import Problem
from reachavoid.problems.state_arrays import as_states
from reachavoid.problems.values import as_text, exact, is_list, listed, plain, to_sympy
from reachavoid.proofs.arithmetic.polynomial import (
    Array,
    Polynomial,
    degree,
    evaluate,
    rational,
    ring,
    terms,
)
from reachavoid.proofs.sos.layout import TIME_INVARIANT, TIME_VARYING
from reachavoid.proofs.sos.sizes import MAX_VARYING_STEPS
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike, write_atomically
from reachavoid.support.limits import MAX_STATES, require_at_most
from reachavoid.support.validation import whole

FORMAT = "reachavoid-candidate"
FORMAT_VERSION = 1


class Candidate:
    """Polynomials that somebody holds to be a certificate. It proves nothing: see `audit`.

    Args:
        polynomials: One, which is time-invariant, or the list R(x, 0), R(x, 1), ..., R(x, H). Each
            is a SymPy expression, or text as Julia or SymPy prints it.
        alpha, beta, gamma: The paper's scalars. With a list of polynomials, `alpha` is the list
            from alpha_0 and `beta` the list from beta_1. For an infinite horizon, both may stop one
            step early, and a time-invariant candidate needs no `beta`.
        variables: The names of the states in the polynomials, in the problem's order. By default
            they are the problem's own.
        problem: The problem that it is about, if that is known.
    """

    certified = False

    def __init__(
        self,
        polynomials: Any,
        alpha: Any,
        beta: Any,
        gamma: Any,
        *,
        variables: Sequence[Any] | None = None,
        problem: Problem | None = None,
    ) -> None:
        given = listed(polynomials)
        if not given:
            raise InputError("the candidate has no polynomials")
        require_at_most(len(given), MAX_VARYING_STEPS + 1, "polynomials in the candidate")
        self.polynomials = tuple(as_text(each) for each in given)
        self.variables = None if variables is None else _names(variables)
        self.problem = problem
        self._alpha, self._beta = _scalars(alpha, beta, len(given))
        self._paid = list(accumulate(self._beta, initial=Fraction(0)))
        self._gamma = _numbers("gamma", [gamma])[0]
        if problem is not None:
            self._require_fit(problem)
        self._exact: tuple[Polynomial, ...] = ()
        if names := self.variables or (problem and problem.states):
            self._exact = read_polynomials(self.polynomials, names, self.variables is None)

    @property
    def kind(self) -> str:
        return TIME_VARYING if len(self.polynomials) > 1 else TIME_INVARIANT

    @property
    def steps(self) -> int | None:
        """The steps that a time-varying candidate spans."""
        return len(self.polynomials) - 1 or None

    @property
    def degree(self) -> int:
        return max(map(degree, self.exact_polynomials))

    @property
    def alpha(self) -> float | tuple[float, ...]:
        return tuple(map(float, self._alpha)) if self.steps else float(self._alpha[0])

    @property
    def beta(self) -> float | tuple[float, ...]:
        return tuple(map(float, self._beta)) if self.steps else float(sum(self._beta))

    @property
    def gamma(self) -> float:
        return float(self._gamma)

    @property
    def coefficients(self) -> tuple[dict[tuple[int, ...], float], ...]:
        """For each polynomial, fewest steps left first: each monomial's coefficient, by its powers.

        Far from 0 and at a high degree, monomials cancel beyond a float. `to_sympy` is exact.
        """
        return tuple(
            {
                tuple(map(int, powers)): float(value)
                for powers, value in sorted(terms(each), key=lambda term: (sum(term[0]), term[0]))
            }
            for each in self.exact_polynomials
        )

    @property
    def exact_polynomials(self) -> tuple[Polynomial, ...]:
        if not self._exact:
            raise InputError("the order of the states is unknown; give `variables` or `problem`")
        return self._exact

    def about(self, problem: Problem) -> "Candidate":
        """The same candidate, for this problem. Refuses one of another dimension or horizon."""
        if problem is self.problem:
            return self
        scalars = self._alpha, self._beta, self._gamma
        return Candidate(self.polynomials, *scalars, variables=self.variables, problem=problem)

    def offset(self, steps: int) -> Fraction:
        """alpha_i + beta_1 + ... + beta_i. The paper holds R(x, i) less this to be a bound."""
        if self.steps is None:
            return self._alpha[0] + steps * sum(self._beta)
        last = min(steps, len(self._beta))
        return self._alpha[last] + self._paid[last]

    def claim(self, horizon: float) -> Fraction:
        """The paper's bound, exactly. It is 0 where a beta > 0 would be paid for ever."""
        if self.steps is None and math.isinf(horizon):
            return Fraction(0) if sum(self._beta) > 0 else self._gamma - self.offset(0)
        return self._gamma - self.offset(self.steps or int(horizon))

    def __call__(self, states: ArrayLike, steps: int | None = None) -> Array:
        """R at states of shape (..., n), with `steps` steps left: by default, all."""
        polynomial = self._at(steps)
        count = polynomial.context().nvars()
        points = as_states(states, count)
        finite = points[np.isfinite(points).all(axis=-1)]
        # Monomials cancel in floating point far from their origin, so that moves to the states.
        origin = np.median(finite, axis=0) if len(finite) else np.zeros(count)
        moved = (v + rational(float(x)) for v, x in zip(ring(count).gens(), origin))
        try:
            return evaluate(polynomial.compose(*moved), points - origin)
        except OverflowError:
            raise InputError("the candidate is too large for a float at these states") from None

    def to_sympy(self, steps: int | None = None) -> Any:
        """R with `steps` steps left, exactly: in the problem's states, or else in `variables`."""
        names = self.variables if self.problem is None else self.problem.states
        return to_sympy(self._at(steps), names or ())

    def to_dict(self) -> dict[str, Any]:
        alpha, beta = self._alpha, self._beta
        return {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            **({} if self.variables is None else {"variables": list(self.variables)}),
            "polynomials": list(self.polynomials),
            "alpha": plain(alpha if self.steps else alpha[0]),
            "beta": plain(beta if self.steps else sum(beta)),
            "gamma": plain(self._gamma),
        }

    def save(self, path: PathLike) -> None:
        """Write the candidate as JSON, for `audit` and `load_candidate`."""
        write_atomically(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    def __reduce__(self) -> tuple[Any, ...]:
        scalars = self._alpha, self._beta, self._gamma
        return _rebuilt, (self.polynomials, scalars, self.variables, self.problem)

    def __repr__(self) -> str:
        return f"<{self.kind} candidate, unchecked: not a certificate>"

    def _at(self, steps: int | None) -> Polynomial:
        if steps is None:
            return self.exact_polynomials[-1]
        if self.steps is None:
            raise InputError("a time-invariant candidate takes no steps")
        if whole("steps", steps, least=0) > self.steps:
            raise InputError(f"steps must be from 0 to {self.steps}, not {steps}")
        return self.exact_polynomials[steps]

    def _require_fit(self, problem: Problem) -> None:
        if self.variables is not None and len(self.variables) != len(problem.states):
            raise InputError(
                f"the candidate has the variables {', '.join(self.variables)}, and the problem has"
                f" the states {', '.join(problem.states)}; name one variable for each state"
            )
        if math.isinf(problem.horizon) and not (self.steps and problem.model.spec.final_value):
            return
        if self.steps not in (None, problem.horizon):
            raise InputError(
                f"the candidate's {len(self.polynomials)} polynomials span {self.steps} steps, and"
                f" the horizon is {problem.horizon}; use --horizon {self.steps}"
            )
        if len(self._beta) < (self.steps or 1):
            wanted = f"{self.steps} values of beta" if self.steps else "beta"
            raise InputError(f"for a finite horizon the candidate needs {wanted}")


def _rebuilt(polynomials: Any, scalars: Any, variables: Any, problem: Any) -> Candidate:
    return Candidate(polynomials, *scalars, variables=variables, problem=problem)


def _names(variables: Any) -> tuple[str, ...]:
    given = listed(variables)
    require_at_most(len(given), MAX_STATES, "variables in the candidate")
    names = [getattr(each, "name", each) for each in given]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("the candidate's variables must be a list of names")
    if len(set(names)) < len(names):
        raise InputError("the candidate names a variable twice")
    return tuple(map(require_name, names))


def _scalars(alpha: Any, beta: Any, count: int) -> tuple[list[Fraction], list[Fraction]]:
    alphas, betas = listed(alpha), [] if beta is None else listed(beta)
    if count == 1 and (len(alphas) != 1 or len(betas) > 1):
        raise InputError("a candidate with one polynomial has one alpha and one beta")
    shapes = ((count, count - 1), (count, count - 2), (count - 1, count - 2))
    if count > 1 and not (is_list(alpha) and is_list(beta) and (len(alphas), len(betas)) in shapes):
        raise InputError(
            f"a candidate with {count} polynomials needs lists of {count} values of alpha, from"
            f" alpha_0, and {count - 1} of beta, from beta_1; it has {len(alphas)} and {len(betas)}"
        )
    return _numbers("alpha", alphas), _numbers("beta", betas)


def _numbers(name: str, values: list[Any]) -> list[Fraction]:
    try:
        return [exact(value) for value in values]
    except InputError as error:
        raise type(error)(f"in the candidate's {name}: {error}") from None
