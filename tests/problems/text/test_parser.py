"""The expression parser, against exact arithmetic on the same syntax tree."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.values import as_text, exact, plain_number, polynomial_text
from reachavoid.proofs.arithmetic.polynomial import value_at
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.exact_text import number_text

NAMES = ("x", "lambda", "θ")
POINT = (Fraction(3, 7), Fraction(-5, 2), Fraction(11, 10))


def parse(text):
    return Parser(NAMES, {"E": Fraction(1, 4)}).polynomial(text)


def combined(children):
    """Pairs of text and value, built together."""

    def binary(a, symbol, b):
        value = {"+": a[1] + b[1], "-": a[1] - b[1], "*": a[1] * b[1]}[symbol]
        return f"({a[0]}) {symbol} ({b[0]})", value

    def power(a, symbol, n):
        return f"-({a[0]}){symbol}{n}", -(a[1] ** n)

    return (
        st.builds(binary, children, st.sampled_from("+-*"), children)
        | st.builds(power, children, st.sampled_from(["^", "**"]), st.integers(0, 2))
        | st.builds(lambda a, n: (f"({a[0]})/{n}", a[1] / n), children, st.integers(1, 9))
    )


LEAVES = st.sampled_from([*zip(NAMES, POINT), ("E", Fraction(1, 4))]) | st.decimals(
    -100, 100, places=3
).map(lambda d: (str(d), Fraction(d)))


@given(st.recursive(LEAVES, combined, max_leaves=8))
@settings(max_examples=80)
def test_parsed_value_is_exact_and_printing_reads_back(case):
    text, value = case
    polynomial = parse(text)
    assert value_at(polynomial, POINT) == value
    assert parse(polynomial_text(polynomial, NAMES)) == polynomial


@given(st.text("x θE0129.e+-*/^(),<=²⁻−₁_'[]½\n", max_size=14) | st.text(max_size=8))
@settings(max_examples=400)
def test_any_text_is_a_polynomial_or_a_one_line_error(text):
    try:
        polynomial = parse(text)
    except InputError as error:
        message = str(error)
    else:
        message = "read"
        assert parse(f"({text}) - ({polynomial_text(polynomial, NAMES)})").is_zero()
    assert len(message.splitlines()) == 1


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("-x^2", "0 - x*x"),
        ("2^3^2", "512"),
        ("1/2*x", "0.5*x"),
        ("8/4/2 - 1 - 1", "-1"),
        ("2^-2", ".25"),
        ("x - -x", "2.*x"),
        ("1E2 + E", "100.25"),
        ("−3·x² + θ¹⁰ × 10⁻¹", "-3*x^2 + 0.1*θ^10"),
        ("0.1 + 0.2", "3/10"),
    ],
)
def test_precedence_and_pasted_spellings(text, same):
    assert parse(text) == parse(same)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sin(x)", r"sin\(x\) is not polynomial"),
        ("1/x", "not polynomial"),
        ("x^0.5", "not polynomial"),
        ("x^-1", "not polynomial"),
        ("2^x", "not polynomial"),
        ("x/(1 - 1)", "division by zero"),
        ("2x", r"write '2\*x'"),
        ("x(x + 1)", r"write 'x\*\('"),
        ("0,5*x", "write '0.5'"),
        ("lamda", "did you mean 'lambda'"),
        ("X", "did you mean 'x'"),
        ("(x", "missing"),
        ("x +", "ends after"),
        ("1½", "ambiguous"),
        ("x.real", "unexpected"),
    ],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_text_is_never_run(tmp_path):
    mark = tmp_path / "mark"
    for text in (f"open({str(mark)!r}, 'w')", f"__import__('os').mkdir({str(mark)!r})"):
        with pytest.raises(InputError):
            parse(text)
    assert not mark.exists()


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000,
        "9^9^9",
        "x^101",
        "(x^50)^3",
        "((9^100)^100)^100",
        "1e999999999",
        "1e101",
        "(x + lambda + θ + 1)^100",
        "x + " * 100_000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_limits(text):
    with pytest.raises(LimitError):
        parse(text)


@given(st.fractions(-(10**30), 10**30) | st.floats(-1e99, 1e99).map(Fraction))
def test_numbers_are_written_exactly(value):
    assert exact(plain_number(value)) == exact(number_text(value)) == value


def test_floats_mean_their_shortest_decimal():
    for tenth in (0.1, np.float64(0.1), np.float32(0.1), sympy.Float(0.1), sympy.Float("0.1", 40)):
        assert exact(tenth) == Fraction(1, 10)


def test_sympy_expressions():
    x, theta = sympy.symbols("x θ")
    expression = -((x - 0.1) ** 2) * (theta + 1) / 3 - 1e-7 * x + sympy.Rational(-2, 7)
    expected = "-(x - 0.1)^2*(θ + 1)/3 - 1e-7*x - 2/7"
    assert parse(as_text(expression)) == parse(expected)
    for bad in (sympy.sin(x), 1 / x, sympy.sqrt(x)):
        with pytest.raises(InputError, match="not polynomial"):
            parse(as_text(bad))
