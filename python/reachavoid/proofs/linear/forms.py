"""Affine functions with exact coefficients."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic import evaluation
from reachavoid.proofs.arithmetic.graph import Node, propagate
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.errors import InputError, LimitError

# The coefficients of an affine function that are not zero. Each is a Fraction, or else a Node with
# no variable, such as the cosine of a constant input.
Form: TypeAlias = dict[int, Any]
CONSTANT = -1  # the key of its constant term
LARGEST = 10**30


def is_linear(node: Node) -> bool:
    """Whether it is a sum, or a product with a constant."""
    return node.op == "add" or (node.op == "mul" and not all(arg.variables for arg in node.args))


def affine_form(node: Node, args: Sequence[Form]) -> Form | None:
    """From the forms of its arguments. None if the operation is not affine."""
    if node.op == "const":
        return {CONSTANT: node.value} if node.value else {}
    if not node.variables:
        return {CONSTANT: node}
    if node.op == "var":
        return {node.value: Fraction(1)}
    if node.op == "add":
        return combination((1, form) for form in args)
    if is_linear(node):
        factor, form = args[::-1] if node.args[0].variables else args
        return combination([(factor.get(CONSTANT, 0), form)])
    return None


def affine_forms(nodes: Sequence[Node], what: str) -> list[Form]:
    def rule(node: Node, args: list[Any]) -> Form:
        if (form := affine_form(node, args)) is None:
            raise InputError(f"{what} not affine")
        return form

    return propagate(nodes, rule)


def combination(terms: Iterable[tuple[Any, Form]]) -> Form:
    total: Form = {}
    for factor, form in terms:
        if factor == 1 and not total:
            total = dict(form)
            continue
        for key, value in form.items():
            if value := total.pop(key, 0) + factor * value:
                total[key] = value
    return total


def substituted(form: Form, values: Mapping[int, Form]) -> Form:
    own = {key: value for key, value in form.items() if key not in values}
    return combination([(1, own), *((form[key], values[key]) for key in form if key in values)])


def rounded(value: Fraction | Node) -> float:
    """Within one rounding, or 1e-320 more."""
    if isinstance(value, Node):
        ends = evaluation.bounds(value, (), 2048)
        if ends is None or (ends[1] - ends[0]) * 10**320 > 1:
            raise InputError("a coefficient is not defined")
        value = ends[0]
    if abs(value.numerator) > LARGEST * value.denominator:
        raise LimitError(f"a coefficient or bound is above {LARGEST:.0e}; change the units")
    return float(value)


def dense(forms: Sequence[Form], variables: int) -> Array:
    """A row of floats for each form, with the constant last."""
    matrix = np.zeros((len(forms), variables + 1))
    for row, form in zip(matrix, forms):
        row[list(form)] = list(map(rounded, form.values()))
    return matrix
