"""Sines, cosines and exponentials as polynomials, with a bound on the error in the running set."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from typing import Any, NamedTuple

from reachavoid.proofs.arithmetic.evaluation import bounds
from reachavoid.proofs.arithmetic.graph import ZERO, Node, apply, ordered, propagate
from reachavoid.proofs.arithmetic.notation import brief_text
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, rational, ring, terms
from reachavoid.proofs.model.expansion import NotPolynomial
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Formulas

ACCURACY = Fraction(1, 2**44)  # of one operation, relative to its size
MAX_DEGREE = 60
MAX_ARGUMENT = 30  # of an exponential
MAX_STEPS = 200
MAX_WORK = 3_000_000  # about a second
# A function's derivatives, as signs and functions. They repeat.
_SINE = ((1, "sin"), (1, "cos"), (-1, "sin"), (-1, "cos"))
_DERIVATIVES = {"sin": _SINE, "cos": _SINE[1:] + _SINE[:1], "exp": ((1, "exp"),)}


class Near(NamedTuple):
    """A function that is within `error` of the polynomial. The difference depends on no variable
    but the bounded ones."""

    polynomial: Polynomial
    error: Fraction = Fraction(0)


def closed_loops(model: Model) -> list[list[Near]]:
    """The next state as polynomials in (x, w), by `policy_index`. Raises NotPolynomial."""
    if not model.polynomial_obstacle:
        return [list(map(Near, model.closed_loop(k))) for k in range(len(model.policies))]
    # Nothing but the dynamics and the controller may be the obstacle.
    still = Formulas(((ZERO,) * len(model.inputs),)) if model.policy.written else model.policy
    replace(model, motion=(ZERO,) * model.dimension, policy=still).require_polynomial()
    steps = 1 if model.stationary else model.horizon
    for name, next_state in zip(model.states, model.transition(0)):
        for node in reversed(ordered([next_state])):
            if node.op not in ("const", "var", "add", "mul", "pow", *_DERIVATIVES):
                term = f"dynamics.{name}: {brief_text(node, model.variables.names)}"
                raise NotPolynomial(f"{term} is not polynomial, nor sin, cos or exp")
    try:
        if steps is None or steps > MAX_STEPS:
            raise NotPolynomial(f"it follows functions that change for at most {MAX_STEPS} steps")
        approximate = cache(_Approximation(model))
        return [approximate(model.transition(k)) for k in range(steps)]
    except NotPolynomial as error:
        raise NotPolynomial(f"{model.polynomial_obstacle}, and {error}") from None


class _Approximation:
    """It works in variables t that lie in [-1, 1], for the states that the running set bounds.
    The other states and the noise stay as they are, and may enter exact terms only."""

    def __init__(self, model: Model) -> None:
        self._ring, self._work = ring(model.variables.noise.stop), 0
        self._charts, self._inverses = list(self._ring.gens()), list(self._ring.gens())
        self._free = set(range(len(self._charts)))
        for j, intervals in enumerate(zip(*(cell.intervals for cell in model.running))):
            ends = [x for i in intervals for x in (i.low, i.high) if x is not None]
            if len(ends) == 2 * len(intervals) and (low := min(ends)) < (high := max(ends)):
                centre, radius = rational((low + high) / 2), rational((high - low) / 2)
                t = self._ring.gens()[j]
                self._charts[j], self._inverses[j] = centre + radius * t, (t - centre) / radius
                self._free.remove(j)

    def __call__(self, nodes: Sequence[Node]) -> list[Near]:
        """Polynomials in (x, w) for graphs in (x, w)."""
        found = propagate(nodes, self._rule)
        self._spend(sum(math.prod(k + 1 for k in e) for p, _ in found for e, _ in terms(p)))
        return [Near(p.compose(*self._inverses), error) for p, error in found]

    def _rule(self, node: Node, args: list[Any]) -> Near:
        self._spend(30 + sum(len(arg.polynomial) for arg in args[: len(node.args)]))
        match node.op, node.value:
            case "const", Fraction() as value:
                return Near(self._ring.constant(rational(value)))
            case "var", int(index):
                return Near(self._charts[index])
            case "add", _:
                return Near(args[0].polynomial + args[1].polynomial, args[0].error + args[1].error)
            case "mul", _:
                return self._times(*args)
            case "pow", int(power) if 0 < power <= MAX_DEGREE:
                return reduce(self._times, args[:1] * power)
            case op, _ if op in _DERIVATIVES:
                return self._taylor(op, *args)
        raise NotPolynomial(f"no polynomial stands in for its {node.op}")

    def _taylor(self, op: str, argument: Near) -> Near:
        """Horner's rule around the argument's constant term, with Lagrange's remainder."""
        centre = dict(terms(argument.polynomial)).get((0,) * self._ring.nvars(), Fraction(0))
        offset = argument.polynomial - rational(centre)
        radius = self._size(offset) + argument.error
        if radius > MAX_ARGUMENT or (op == "exp" and abs(centre) > MAX_ARGUMENT):
            raise NotPolynomial(f"the argument of {op} ranges too widely")
        largest = _value("exp", centre + radius)[1] if op == "exp" else Fraction(1)
        count = 1
        while (remainder := radius**count / math.factorial(count)) > ACCURACY:
            count += 1
        unit = Near(offset / rational(radius or 1), argument.error / (radius or 1))
        total = Near(self._ring.constant(0))
        for k in reversed(range(count)):
            sign, function = _DERIVATIVES[op][k % len(_DERIVATIVES[op])]
            low, high = (x * radius**k / math.factorial(k) for x in _value(function, centre))
            polynomial, error = self._times(total, unit)
            total = Near(polynomial + rational(sign * low), error + high - low)
        return self._rounded(Near(total.polynomial, total.error + largest * remainder))

    def _times(self, a: Near, b: Near) -> Near:
        self._spend(len(a.polynomial) * len(b.polynomial))
        if degree(a.polynomial) + degree(b.polynomial) > 2 * MAX_DEGREE:
            raise NotPolynomial("a polynomial for it would have too high a degree")
        error = a.error * b.error
        error += a.error and a.error * self._size(b.polynomial)
        error += b.error and b.error * self._size(a.polynomial)
        return self._rounded(Near(a.polynomial * b.polynomial, error))

    def _rounded(self, near: Near) -> Near:
        """Shorten the coefficients of what is inexact anyway, and drop the tiny ones."""
        self._spend(30 * len(near.polynomial))
        exact = dict(terms(near.polynomial))
        bounded = {e: c for e, c in exact.items() if not any(e[j] for j in self._free)}
        size = sum(abs(c) for e, c in bounded.items() if any(e))
        if not (near.error and size):
            return near
        unit = ACCURACY * Fraction(2) ** (
            size.numerator.bit_length() - size.denominator.bit_length()
        )
        short = {e: round(c / unit) * unit for e, c in bounded.items()}
        error = near.error + sum(abs(c - short[e]) for e, c in bounded.items())
        polynomial = self._ring.from_dict({e: rational(c) for e, c in (exact | short).items() if c})
        return Near(polynomial, math.ceil(error / unit) * unit)

    def _size(self, polynomial: Polynomial) -> Fraction:
        if any(exponent[j] for exponent, _ in terms(polynomial) for j in self._free):
            raise NotPolynomial("a function meets the noise, or a state that is not bounded")
        return sum((abs(coefficient) for _, coefficient in terms(polynomial)), Fraction(0))

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise NotPolynomial("a polynomial for it would be too long")


def _value(function: str, argument: Fraction) -> tuple[Fraction, Fraction]:
    if (found := bounds(apply(function, argument))) is None:
        raise NotPolynomial(f"the argument of {function} is too large")
    return found
