"""Enclosures against ball arithmetic at points of the box."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from reachavoid.proofs.arithmetic import intervals
from reachavoid.proofs.arithmetic.evaluation import balls, evaluate
from reachavoid.proofs.arithmetic.functions import FUNCTIONS, algebraic, transcendental
from reachavoid.proofs.arithmetic.graph import PI, apply, constant, variable
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.arithmetic.tape import Forms, Tape

x, y, z = VARIABLES = tuple(map(variable, range(3)))
LANDMARKS = [0.0, 0.0, 1.0, -1.0, 2.0, math.pi / 2, -math.pi / 2, math.pi, 101 * math.pi / 2]
EXTREMES = [5e-324, 1e-300, 1e-160, 1e-20, 709.5, 1e17, 1e59, 1e160, 1.7e308]
NODES = {op: apply(op, *VARIABLES[: f.arity]) for op, f in FUNCTIONS.items() if op != "pow"}
NODES |= {
    f"x^{p}": x ** Fraction(p)
    for p in ["2", "3", "4", "31", "77", "-2", "1/3", "3/2", "7/3", "-1/3"]
}
NODES |= {"x^pi": x**PI, "scaled": x / 10 - PI * y, "reciprocal": 1 / x}


def random_boxes(rng, count, extreme=0.2):
    """Points, slivers and wide boxes, many of them on or across a kink, a pole or an overflow."""

    def side():
        at = rng.choice(LANDMARKS) if rng.random() < 0.4 else rng.uniform(-2, 4)
        if rng.random() < extreme:
            at = rng.choice(EXTREMES) * rng.choice([-1, 1])
        width = rng.choice([0, 1e-15, 1e-8, 0.01, 0.1, 1, 5]) * rng.choice([1, abs(at) / 5])
        share = rng.choice([0, 1, rng.random()])
        return at - share * width, at + (1 - share) * width

    boxes = np.clip([[side() for _ in VARIABLES] for _ in range(count)], -1.7e308, 1.7e308)
    return boxes[..., 0], boxes[..., 1]


def violations(nodes, low, high, forms, rng, samples=5):
    assert not any(np.isnan(part).any() for part in forms)
    assert np.isfinite(forms.centre).all()
    assert np.isfinite(forms.slopes).all()
    found = []
    for k, (first, last) in enumerate(zip(low, high)):
        for _ in range(samples):
            point = [
                rng.choice([a, b, a / 2 + b / 2, 0.0, a + (b / 2 - a / 2) * 2 * rng.random()])
                for a, b in zip(first.tolist(), last.tolist())
            ]
            point = np.clip(point, first, last)
            values = balls(nodes, list(map(Fraction, point)))
            for m, value in enumerate(values):
                if not value.is_finite():
                    continue
                with working_precision(2200):
                    gap = value - forms.centre[k, m]
                    for slope, at, centre in zip(forms.slopes[k, m], point, first / 2 + last / 2):
                        gap -= (type(value)(at) - centre) * slope
                    wrong = abs(gap) > forms.remainder[k, m]
                if wrong or value < forms.low[k, m] or value > forms.high[k, m]:
                    found.append((first, last, point))
    return found


def enclose(node, *sides):
    low, high = np.array([sides], float).transpose(2, 0, 1)
    return Forms(*(part[0].squeeze() for part in Tape([node], len(sides)).enclose(low, high)))


@pytest.mark.parametrize("name", NODES)
def test_each_function_is_enclosed(name):
    rng = random.Random(name)
    low, high = random_boxes(rng, 140)
    forms = Tape([NODES[name]], 3).enclose(low, high)
    assert violations([NODES[name]], low, high, forms, rng, samples=3) == []
    for points in (low, high, np.clip(0, low, high)):
        assert forms.doubtful[np.isnan(evaluate([NODES[name]], points))[:, 0]].all()


def random_graph(rng, size):
    nodes = [*VARIABLES, constant(Fraction(rng.randint(-30, 30), 10)), PI]
    for _ in range(size):
        op = rng.choice([*FUNCTIONS, *["add", "mul"] * 4])
        args = [rng.choice(nodes) for _ in range(FUNCTIONS[op].arity)]
        nodes.append(apply(op, *args, *[rng.randint(2, 5)] * (op == "pow")))
    return nodes[-4:]


def test_random_graphs_are_enclosed():
    rng = random.Random(0)
    for _ in range(60):
        nodes = random_graph(rng, 14)
        low, high = random_boxes(rng, 12, extreme=0.03)
        assert violations(nodes, low, high, Tape(nodes, 3).enclose(low, high), rng, 2) == []


@pytest.mark.parametrize("name", ["sin", "tan", "atan", "exp", "log", "tanh", "sqrt", "x^3"])
def test_a_remainder_that_is_a_tenth_short_is_noticed(name, monkeypatch):
    """The rules are plain Python too, so that a fault can be planted without compiling again."""
    rng = random.Random(name)
    low, high = random_boxes(rng, 60, extreme=0)
    low = np.abs(low) + 0.1
    high = low + 0.02
    rule = FUNCTIONS[NODES[name].op].enclosure

    def count():
        rows = [rule(side, *[3] * (name == "x^3")) for side in zip(low[:, 0], high[:, 0])]
        ranges, planes = (np.array(part) for part in zip(*rows))
        doubtful = np.isnan(ranges[:, 0])
        slopes = planes[:, None, :1] * [1, 0, 0]
        centre = planes[:, :1] * (low / 2 + high / 2)[:, :1] + planes[:, 2:3]
        remainder = np.where(doubtful[:, None], np.inf, planes[:, 3:] + 1e-12 * abs(centre))
        ranges[doubtful] = -np.inf, np.inf
        parts = (np.nan_to_num(part) for part in (centre, slopes))
        forms = Forms(*parts, remainder, ranges[:, :1], ranges[:, 1:], doubtful)
        return len(violations([NODES[name]], low, high, forms, rng, 2))

    assert count() == 0
    chord = intervals.chord
    for module in (intervals, algebraic, transcendental):
        monkeypatch.setattr(module, "chord", lambda *a: chord(*a[:3], 0.9 * a[3], 0.9 * a[4]))
    assert count() > 0


@pytest.mark.parametrize("name", [name for name in NODES if name not in ("if", "x^77")])
def test_the_remainder_is_of_second_order(name):
    wide, narrow = (enclose(NODES[name], (0.7, 0.7 + h), (1.2, 1.2 + h)) for h in (1e-3, 1e-4))
    assert not wide.doubtful
    assert narrow.remainder <= wide.remainder / 90 + 1e-12


def test_remainders_are_the_least_possible():
    assert enclose(x**2, (1, 3)).remainder == pytest.approx(0.5)
    assert enclose(apply("abs", x), (-1, 3)).remainder == pytest.approx(0.75)
    assert enclose(apply("max", x + y, y), (-1, 3), (0, 9)).remainder == pytest.approx(0.375)
    assert enclose(apply("sqrt", x), (0, 4)).remainder == pytest.approx(0.25)
    jump = enclose(apply("if", x, y + 1, y), (-1, 1), (0, 9))
    assert (*jump.slopes, jump.remainder) == pytest.approx((0, 1, 0.5))


@pytest.mark.parametrize(
    ("node", "side", "expected"),
    [
        (apply("sqrt", apply("max", x, 0)), (-1, 4), (0, 2)),
        (apply("sqrt", 1 - x * x), (-1, 1), (0, 1)),
        (apply("min", apply("max", 3 * x, -1), 1), (-0.7, 0.1 + 0.7), (-1, 1)),
        (x**4, (-1, 2), (0, 16)),
        (apply("if", 1 - x, x + 1, 1 / (x - 1)), (1, 1), (2, 2)),
        (apply("if", x, 7, apply("log", -x)), (0, 1), (7, 7)),
        (apply("exp", x), (0, 800), (1, math.inf)),
    ],
)
def test_exact_ranges_stay_exact(node, side, expected):
    forms = enclose(node, side)
    assert (forms.low, forms.high, forms.doubtful) == (*expected, False)


@pytest.mark.parametrize(
    ("node", "side"),
    [
        (1 / x, (0, 1)),
        (apply("log", x), (0, 1)),
        (apply("sqrt", x), (-1e-300, 1)),
        (x**1.5, (-1e-300, 1)),
        (x**-0.5, (0, 1)),
        (apply("tan", x), (math.pi / 2, math.nextafter(math.pi / 2, 2))),
        (apply("if", x, 0, 1 / x), (-1, 1)),
        (apply("if", 1 / x, 0, x) / x, (-1, 1)),
        (x + apply("sqrt", -1), (0, 1)),
    ],
)
def test_what_may_be_undefined_is_doubtful_and_can_be_bounded_again(node, side):
    forms = enclose(node, side)
    assert (forms.doubtful, forms.low, forms.remainder) == (True, -math.inf, math.inf)
    bounded = enclose(apply("atan", node), side)
    assert bounded.doubtful
    assert bounded.remainder == pytest.approx(math.pi / 2)


def test_threads_and_blocks_do_not_change_the_result(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    low = np.random.default_rng(0).normal(size=(70_001, 3))
    tape = Tape([apply("sin", x * y) + z, constant(2), y], 3)
    whole, last = tape.enclose(low, low + 0.1), tape.enclose(low[-300:], low[-300:] + 0.1)
    assert all(np.array_equal(a[-300:], b) for a, b in zip(whole, last))
    assert tape.enclose(low[:0], low[:0]).slopes.shape == (0, 3, 3)
    with pytest.raises(ValueError, match="empty or not finite"):
        tape.enclose(low, low + math.inf)
