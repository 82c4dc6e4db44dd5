"""The `proof` part of a polynomial certificate's file. Reading it checks its form, nothing more."""

import re
from fractions import Fraction
from typing import Any

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.chebyshev import basis_size
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.checker import Proof, check_span, program_for
from reachavoid.proofs.sos.layout import SUPERMARTINGALE, TIME_INVARIANT, TIME_VARYING, Layout
from reachavoid.proofs.sos.sizes import require_checkable, require_steps
from reachavoid.support.errors import InputError

_KEYS = {"form", "steps", "degree", "jumps", "cut", "tube", "polynomials", "factors"}
_RATIONAL = re.compile(r"-?[0-9]{1,4000}(/[1-9][0-9]{0,4000})?")


def write_proof(proof: Proof) -> dict[str, Any]:
    def box(box: Box) -> list[list[str]]:
        return [[str(low), str(high)] for low, high in box.intervals]

    layout = proof.layout
    return {
        "form": layout.form,
        "steps": layout.steps,
        "degree": proof.degree,
        "jumps": proof.jumps,
        "cut": box(layout.cut),
        "tube": [box(envelope) for envelope in layout.tube],
        "polynomials": [polynomial.tolist() for polynomial in proof.polynomials],
        "factors": {key: [f.tolist() for f in group] for key, group in proof.factors.items()},
    }


def read_proof(model: Model, method: str, data: dict[str, Any]) -> Proof:
    _require(set(data) == _KEYS, f"exactly the keys {', '.join(sorted(_KEYS))}")
    form, steps, degree, jumps = (data[key] for key in ("form", "steps", "degree", "jumps"))
    _require(isinstance(jumps, bool), "true or false as jumps")
    forms = (SUPERMARTINGALE,) if method == SUPERMARTINGALE else (TIME_VARYING, TIME_INVARIANT)
    _require(form in forms, f"the form {' or '.join(forms)}")
    _require(_is_count(degree), "a whole number as its degree")
    _require(_is_count(steps) or (steps is None and form != TIME_VARYING), "a number of steps")
    require_steps(form, steps)
    tube = tuple(_box(box, model.dimension) for box in _list(data["tube"], "a list as its tube"))
    _require(0 < len(tube) <= (steps or 1), "from one box to one per step")
    model.require_polynomial()
    layout = Layout(model, form, steps, _box(data["cut"], len(model.laws)), tube)
    check_span(layout, jumps)  # the program looks up the controller of each step
    program = program_for(layout, degree, jumps)
    require_checkable(program)

    polynomials = tuple(_array(c, 1) for c in _list(data["polynomials"], "a list of polynomials"))
    _require(isinstance(data["factors"], dict), "a table of factors")
    conditions, factors = {condition.key: condition for condition in program.conditions}, {}
    for key, group in data["factors"].items():
        _require(key in conditions, f"factors for its problem's conditions only, not {key!r:.40}")
        condition = conditions[key]
        most = basis_size(len(condition.patch.box.axes), program.identity_degree(condition) // 2)
        factors[key] = tuple(_array(factor, 2) for factor in _list(group, "lists of factors"))
        _require(all(max(f.shape) <= most for f in factors[key]), "factors that fit its degree")
    return Proof(layout, degree, jumps, polynomials, factors)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise InputError(f"the proof must have {what}")


def _is_count(value: object) -> bool:
    return type(value) is int and value > 0


def _list(value: Any, what: str) -> list[Any]:
    _require(isinstance(value, list), what)
    return value


def _box(data: Any, dimension: int) -> Box:
    what = f'boxes of {dimension} intervals such as ["-1/2", "3"]'
    intervals = [_list(interval, what) for interval in _list(data, what)]
    _require(len(intervals) == dimension and all(len(ends) == 2 for ends in intervals), what)
    _require(all(isinstance(e, str) and _RATIONAL.fullmatch(e) for i in intervals for e in i), what)
    box = Box.of((Fraction(low), Fraction(high)) for low, high in intervals)
    _require(all(radius >= 0 for radius in box.radius), "intervals with the lower end first")
    _require(all(abs(end) < 1e150 for end in box.low + box.high), "boxes within +-1e150")
    return box


def _array(data: Any, dimensions: int) -> Array:
    what = "vectors of finite numbers as coefficients, and matrices of them as factors"
    try:
        array = np.array(data)
    except ValueError:  # ragged
        array = np.array(None)
    if data == []:
        return np.zeros((0,) * dimensions)
    _require(array.ndim == dimensions and array.dtype.kind in "if", what)
    _require(bool((np.abs(array) < 1e100).all()), what)
    return array.astype(float)
