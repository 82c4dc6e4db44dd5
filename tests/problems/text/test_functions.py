"""The syntax of format 2, against Python's own arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.symbolic import sympy_expression
from reachavoid.problems.values import as_text, exact
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.notation import exact_text
from reachavoid.support.errors import InputError, LimitError

POINT = {"x": 0.3125, "y": -1.75}


def value(text):
    return evaluate([Parser(tuple(POINT)).expression(text)], np.array([*POINT.values()]))[0]


FORMS = {
    "sin({0}) - cos({1})": lambda a, b, c: math.sin(a) - math.cos(b),
    "atan({0})*-tanh({1})": lambda a, b, c: -math.atan(a) * math.tanh(b),
    "({0})/(2 + ({1})^2)/3": lambda a, b, c: a / (2 + b * b) / 3,
    "-(1 + abs({0}))^-0.3": lambda a, b, c: -((1 + abs(a)) ** -0.3),
    "2^sin({0}) - (({1}) - ({2}))": lambda a, b, c: 2 ** math.sin(a) - (b - c),
    "log(1 + exp(tan(cos({0}))))": lambda a, b, c: math.log1p(math.exp(math.tan(math.cos(a)))),
    "sqrt(1 + ({0})^2)": lambda a, b, c: math.hypot(1, a),
    "atan2({0}, 1 + abs({1}))": lambda a, b, c: math.atan2(a, 1 + abs(b)),
    "min({0}, max({1}, {2}), 1)": lambda a, b, c: min(a, max(b, c), 1),
    "clip({0}, -0.5, 0.25)": lambda a, b, c: min(max(a, -0.5), 0.25),
    "if({0} <= 0.123, {1}, {2})": lambda a, b, c: b if a <= 0.123 else c,
    "if(-0.123 < {0} < 0.77, {1}, {2})": lambda a, b, c: b if -0.123 < a < 0.77 else c,
}


def combined(children):
    def build(form, *parts):
        return form.format(*(text for text, _ in parts)), FORMS[form](*(x for _, x in parts))

    return st.builds(build, st.sampled_from(list(FORMS)), children, children, children)


LEAVES = st.sampled_from([*POINT.items(), ("pi", math.pi), ("-2/3", -2 / 3), ("0", 0.0)])


@given(st.recursive(LEAVES, combined, max_leaves=9))
@settings(max_examples=80)
def test_values_are_right_and_printing_reads_back(case):
    text, expected = case
    printed = exact_text(Parser(tuple(POINT)).expression(text), tuple(POINT))
    assert (value(text), value(printed)) == pytest.approx((expected, expected), abs=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_the_trip_through_sympy(form):
    text = form.format("x*pi", "y", "x - 1")
    expression = sympy_expression(Parser(tuple(POINT)).expression(text), tuple(POINT))
    assert float(expression.subs(POINT)) == pytest.approx(value(text))
    assert value(as_text(expression)) == pytest.approx(value(text))


def test_sympy_conditions_and_names():
    x, y, pi = sympy.symbols("x y pi")
    cases = sympy.Piecewise((1, (x > 1) | (y > 0)), (2, (x > 0) & (y < -2)), (3, True))
    for expression in (cases, 2 * sympy.sign(y) * sympy.cosh(x), sympy.E**x / sympy.sqrt(2)):
        assert value(as_text(expression)) == pytest.approx(float(expression.subs(POINT)))
    assert float(Parser((), {"pi": Fraction(2)}).constant(as_text(pi * sympy.pi))) == 2 * math.pi
    with pytest.raises(InputError, match=r"gamma\(x\) is not supported"):
        as_text(sympy.gamma(x))


@pytest.mark.parametrize(
    ("relation", "holds"),
    [("<=", 1), (">=", 1), ("==", 1), ("<", 0), (">", 0), ("!=", 0), ("≤", 1)],
)
def test_a_tie_takes_the_branch_that_its_relation_says(relation, holds):
    assert value(f"if(x {relation} 0.3125, 1, 0)") == holds


WORDS = ["x", "1", "0", "5", "pi", "sin(", "if(", "min(", "clip(", "sqrt(", ")", ",", "<=", *"-/^*"]


@given(st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
@settings(max_examples=250)
def test_any_text_is_read_or_refused_in_one_line(text):
    try:
        message = exact_text(Parser(["x"]).expression(text), ["x"])
    except InputError as error:
        message = str(error)
    assert len(message.splitlines()) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sin(x, y)", "sin takes 1 argument, not 2"),
        ("clip(x, 1)", "clip takes 3 arguments"),
        ("clip(x, 1, -1)", "low <= high"),
        ("max(x, 0,5)", r"write '0\.5'"),
        ("clip(x, -0,5, 0,5)", r"write '0\.5'"),
        ("if(x, 1, 2)", "write if"),
        ("if(x = 1, 1, 2)", "write if"),
        ("if(x <= 1, 2)", "2 values"),
        ("min(x; y)", "commas"),
        ("sin x", r"write sin\(\.\.\.\)"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("x + sqrt(1 - 2)", r"sqrt\(-1\) is undefined"),
        ("x*log(0)", "undefined"),
        ("tan(pi/2)", "undefined"),
        ("0^-1", "undefined"),
    ],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        value(text)


@pytest.mark.parametrize(
    "text", ["sin(" * 5000, "exp(exp(9))", "x + exp(1000)", "x^100.5", "x^exp(99)"]
)
def test_limits(text):
    with pytest.raises(LimitError):
        Parser(["x"]).polynomial(text)


def test_an_irrational_constant_is_its_nearest_decimal_of_30_digits():
    assert exact("pi") == Fraction("3.14159265358979323846264338328")
    assert exact("sqrt(2)") == Fraction("1.41421356237309504880168872421")
    rational = ["sqrt(2)^2", "cos(pi/3)", "sin(pi)", "8^(1/3)", "sqrt(1/9)"]
    assert list(map(exact, rational)) == [2, Fraction(1, 2), 0, 2, Fraction(1, 3)]
