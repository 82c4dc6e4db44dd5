"""From Julia's reply to a proposal in the checker's Chebyshev bases."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly, poly2cheb

from reachavoid.methods.sos.engines.julia.request import format_version
from reachavoid.methods.sos.engines.protocol import Proposal
from reachavoid.methods.sos.published.conditions import PublishedLayout
from reachavoid.proofs.arithmetic.chebyshev import exponents
from reachavoid.proofs.arithmetic.polynomial import Array, degree
from reachavoid.proofs.sos.program import Condition, Program
from reachavoid.support.errors import EngineError

FORMAT = "reachavoid-julia-reply"
STATUSES = ("optimal", "inaccurate", "time-limit", "unbounded", "infeasible", "failed")


def decode(reply: Mapping[str, Any], program: Program) -> tuple[Proposal, float]:
    """The proposal, and the seconds that Julia spent on building its model."""
    if "error" in reply:
        raise EngineError(f"Julia failed: {' '.join(str(reply['error']).split()):.300}")
    try:
        return _proposal(reply, program), float(reply["seconds"]["build"])
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise EngineError(f"Julia's reply does not fit the program: {error!r:.200}") from error


def _proposal(reply: Mapping[str, Any], program: Program) -> Proposal:
    if (reply["format"], reply["version"]) != (FORMAT, format_version(program)):
        raise ValueError("unknown format")
    if (status := reply["status"]) not in STATUSES:
        raise ValueError("unknown status")
    if "objective" not in reply:
        return Proposal(status)
    objective = float(_finite(reply["objective"]))
    polynomials = _unknowns(reply, program)
    if isinstance(program.layout, PublishedLayout):  # nothing checks it, so it needs no multipliers
        scalars = {"gamma": reply["gamma"]}
        for letter in ("alpha", "beta"):
            names = (name for name in program.scalars if name.startswith(letter))
            scalars |= zip(names, reply[letter], strict=True)
        return Proposal(status, objective, polynomials, _scalars(scalars, program))
    conditions = reply["conditions"]
    if odd := set(conditions) ^ {condition.key for condition in program.conditions}:
        raise ValueError(f"only one engine has the condition {min(odd)}")
    scalars = {"gamma": reply["gamma"], "delta": reply["delta"], "beta": reply["beta"][0]}
    return Proposal(
        status,
        objective,
        polynomials,
        _scalars(scalars, program),
        {c.key: _factors(program, c, conditions[c.key]) for c in program.conditions},
        {c.key: _moments(program, c, conditions[c.key]) for c in program.conditions},
    )


def _unknowns(reply: Mapping[str, Any], program: Program) -> tuple[Array, ...]:
    """The stages' polynomials, and then each jump's height and tails."""
    listed = list(reply["polynomials"])
    for jump in reply.get("jumps", ()):
        listed += [{"exponents": [[]], "coefficients": [jump["height"]]}, *jump["tails"]]
    return tuple(
        _placed(p["exponents"], p["coefficients"], len(unknown.envelope.axes), program.degree)
        for unknown, p in zip(program.unknowns, listed, strict=True)
    )


def _scalars(values: Mapping[str, Any], program: Program) -> dict[str, float]:
    return {name: float(_finite(values[name])) for name in program.scalars}


def _factors(
    program: Program, condition: Condition, fields: Mapping[str, Any]
) -> tuple[Array, ...]:
    """A Gram matrix G on monomials m = M' T is L L' on T, for L = M sqrt(G)."""
    variables, total = len(condition.patch.box.axes), program.identity_degree(condition)
    factors = []
    for weight, gram in zip(condition.weights, fields["grams"], strict=True):
        size, half = len(gram["exponents"]), (total - degree(weight)) // 2
        values, vectors = np.linalg.eigh(_finite(gram["matrix"]).reshape(size, size))
        root = _placed(gram["exponents"], vectors * np.sqrt(values.clip(0)), variables, half)
        if _on_monomials(fields):
            root = _conversion(variables, half, to_chebyshev=True) @ root
        factors.append(root)
    return tuple(factors)


def _moments(program: Program, condition: Condition, fields: Mapping[str, Any]) -> Array:
    variables, total = len(condition.patch.box.axes), program.identity_degree(condition)
    moments = _placed(fields["exponents"], fields["moments"], variables, total)
    if _on_monomials(fields):
        return np.dot(moments, _conversion(variables, total, to_chebyshev=False))
    return moments


def _on_monomials(fields: Mapping[str, Any]) -> bool:
    return {"monomial": True, "chebyshev": False}[fields["basis"]]


def _placed(listed: Sequence[Sequence[int]], rows: Any, variables: int, total: int) -> Array:
    """The rows in the order of our basis, and 0 for an exponent that is not listed."""
    places = {tuple(row): place for place, row in enumerate(exponents(variables, total).tolist())}
    values = _finite(rows)
    if len(values) != len(listed):
        raise ValueError("the exponents and their values differ in number")
    placed = np.zeros((len(places), *values.shape[1:]))
    placed[[places[tuple(exponent)] for exponent in listed]] = values
    return placed


@lru_cache(maxsize=32)
def _conversion(variables: int, total: int, to_chebyshev: bool) -> Array:
    """The matrix that takes monomial coefficients to Chebyshev ones, or back."""
    line = np.zeros((total + 1, total + 1))
    for power, unit in enumerate(np.eye(total + 1)):
        line[: power + 1, power] = poly2cheb(unit) if to_chebyshev else cheb2poly(unit)
    powers = exponents(variables, total)
    matrix = np.ones((len(powers), len(powers)))
    for column in powers.T:
        matrix *= line[np.ix_(column, column)]
    return matrix


def _finite(numbers: Any) -> Array:
    array = np.array(numbers, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array
