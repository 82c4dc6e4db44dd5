import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

from reachavoid.proofs.arithmetic.evaluation import bounds, evaluate
from reachavoid.proofs.arithmetic.functions import FUNCTIONS, value
from reachavoid.proofs.arithmetic.graph import (
    PI,
    apply,
    constant,
    differentiate,
    from_polynomial,
    ordered,
    substitute,
    variable,
)
from reachavoid.proofs.arithmetic.polynomial import ring

x, y, z = map(variable, range(3))


def test_equal_parts_are_one_node_and_constants_fold():
    assert apply("sin", x + 1) is apply("sin", x + Fraction(1))
    assert 0 * y + 1 * x / 2 * 2 is x
    assert x * x is x**2
    assert apply("sqrt", Fraction(9, 4)) ** -2 is constant(Fraction(4, 9))
    assert substitute([apply("if", x, y, 1 / x), x + y], {x: constant(0)}) == (y, y)
    assert substitute([x - y], {x: y, y: x}) == (y - x,)


def test_a_deep_graph_is_walked_and_pickled():
    total = sum(x * k for k in range(1, 3000))
    assert pickle.loads(pickle.dumps(total)) is total
    assert ordered([total])[-1] is total
    assert evaluate([total], np.ones(1)) == 2999 * 1500


def test_a_polynomial_keeps_its_values():
    a, b = ring(2).gens()
    assert bounds(from_polynomial((a - 2 * b) ** 3 + 1), [Fraction(1), Fraction(2)]) == (-26, -26)


@pytest.mark.parametrize(
    "node", [1 / x, apply("log", x), apply("sqrt", x - 1), x**-1.5, (x - 1) ** 1.5]
)
def test_undefined_values_matter_only_in_the_branch_taken(node):
    for wrapped in (node, apply("min", node, 0), apply("if", node, 1, 1), 1**node):
        assert np.isnan(evaluate([wrapped], np.zeros(1)))
        assert bounds(wrapped, [Fraction(0)]) is None
    guarded = apply("if", -PI, node, 7)
    assert evaluate([guarded], np.zeros(1)) == 7
    assert bounds(guarded, [Fraction(0)]) == (7, 7)


@pytest.mark.parametrize("op", FUNCTIONS)
def test_value_ball_and_derivative_agree(op):
    arity = FUNCTIONS[op].arity
    extra = [5] if op == "pow" else []
    node = apply(op, *[x, y, z][:arity], *extra)
    point = np.array([0.7, 1.3, -0.4])
    low, high = bounds(node, list(map(Fraction, point)))
    assert high - low < 1e-30
    assert evaluate([node], point)[0] == pytest.approx(float(low), rel=1e-14)
    partials = FUNCTIONS[op].derivative(value, *point[:arity], *extra)
    for axis, step in enumerate(1e-6 * np.eye(3)[:arity]):
        slope = (evaluate([node], point + step) - evaluate([node], point - step))[0] / 2e-6
        assert partials[axis] == pytest.approx(slope, abs=1e-7)
        assert evaluate(differentiate([node], axis), point)[0] == pytest.approx(slope, abs=1e-7)


def test_the_angle_on_the_cut_is_pi():
    angle = apply("atan2", -x, -1)
    assert evaluate([angle], np.zeros(1)) == math.pi
    assert bounds(angle, [Fraction(0)])[0] > 3
