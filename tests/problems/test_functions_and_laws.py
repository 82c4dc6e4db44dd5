"""Functions and laws that are written in terms of others, against NumPy and SciPy."""

import numpy as np
import pytest
import sympy
from scipy import stats

import reachavoid as ra
from reachavoid.problems.text.parser import Parser
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.tape import Tape

TRUTH = {
    "asin(x/4)": lambda x, y: np.arcsin(x / 4),
    "acos(x/4)": lambda x, y: np.arccos(x / 4),
    "sinh(x) + cosh(y)": lambda x, y: np.sinh(x) + np.cosh(y),
    "sign(x)": lambda x, y: np.sign(x),
    "floor(x) + 10*ceil(y)": lambda x, y: np.floor(x) + 10 * np.ceil(y),
    "round(x)": lambda x, y: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "hypot(x, y)": np.hypot,
    "mod(x, 1.5) + 10*mod(y, -2)": lambda x, y: np.mod(x, 1.5) + 10 * np.mod(y, -2),
    "wrap(3*x)": lambda x, y: np.angle(np.exp(3j * x)),
    "deadzone(x, -1, 2)": lambda x, y: np.where(x > 2, x - 2, np.where(x < -1, x + 1, 0)),
    "interp(x, [-1, 0, 2], [3, 1, 2])": lambda x, y: np.interp(x, [-1, 0, 2], [3, 1, 2]),
    "if(x > 0 and y > 0 or not x > -1, 1, 2)": lambda x, y: 2 - ((x > 0) & (y > 0) | (x <= -1)),
    "if(x > 0 and (y > 0 or (x + y) < 0), 1, 2)": lambda x, y: (
        2 - (x > 0) * ((y > 0) | (x + y < 0))
    ),
}


@pytest.mark.parametrize("text", TRUTH)
def test_values_and_enclosures(text):
    rng, node = np.random.default_rng(0), Parser(["x", "y"]).expression(text)
    points = np.vstack([rng.uniform(-3.5, 3.5, (2000, 2)), rng.integers(-7, 8, (200, 2)) / 2])
    truth = TRUTH[text](*points.T)
    assert evaluate([node], points)[:, 0] == pytest.approx(truth, abs=1e-12)
    low, high = (
        points - rng.uniform(0, 0.4, points.shape),
        points + rng.uniform(0, 0.4, points.shape),
    )
    forms = Tape([node], 2).enclose(low, high)
    assert (forms.low[:, 0] - 1e-12 <= truth).all()
    assert (truth <= forms.high[:, 0] + 1e-12).all()
    plane = forms.centre[:, 0] + (forms.slopes[:, 0] * (points - low / 2 - high / 2)).sum(axis=1)
    assert (np.abs(plane - truth) <= forms.remainder[:, 0] + 1e-12).all()


def one_step(dynamics, noise, safe, start):
    system = ra.System({"x": dynamics}, noise={"w": noise})
    return ra.Problem(system, spec="safety", horizon=1, safe={"x": safe}, initial={"x": start})


@pytest.mark.parametrize(
    ("dynamics", "safe", "start", "truth"),
    [
        ("mod(x + 1 + w + pi, 2*pi) - pi", [-2.5, 3], 2.9, 0.652853),
        ("asin(x) + w", [-1, 1], 0.7, 0.772973),
        ("floor(4*x)/4 + w", [-1, 1], 0.7, 0.952209),
        ("x - 0.2*sign(x) + w", [-1, 1], 0.9, 0.841345),
        ("sinh(x) + w", [-1, 1], 0.7, 0.789510),
        ("interp(x, [0, 0.5, 1], [0, 0.6, 0.8]) + w", [0, 1], 0.75, 0.831529),
    ],
)
def test_bounds_hold_the_closed_form(dynamics, safe, start, truth):
    problem = one_step(dynamics, ra.Normal(std=0.3), safe, start)
    result = ra.verify(problem, method="mesh", tolerance=0.005)
    assert truth - 0.005 < result.lower_bound <= truth + 1e-6
    assert truth - 1e-6 <= result.upper_bound < truth + 0.005


def test_a_remainder_of_whole_numbers_is_exact():
    system = ra.System({"x": "mod(x + w, 4)"}, noise={"w": ra.Discrete([-1, 1], [0.3, 0.7])})
    sets = {"safe": {"x": [-0.5, 3.5]}, "initial": {"x": 0}, "target": {"x": [1.5, 2.5]}}
    result = ra.verify(ra.Problem(system, spec="terminal", horizon=2, **sets), method="mesh")
    assert (result.lower_bound, result.upper_bound) == pytest.approx((0.58, 0.58), abs=1e-6)


@pytest.mark.parametrize(
    "law",
    [stats.weibull_min(2, scale=0.8), stats.lognorm(0.5, scale=2), stats.t(1.5, 0.2, 0.7)],
    ids=lambda law: law.dist.name,
)
def test_laws(law):
    problem, truth = one_step("w", law, [-1, 1.5], 0), law.cdf(1.5) - law.cdf(-1)
    assert problem.to_dict()["version"] == 3
    assert ra.Problem.from_dict(problem.to_dict()) == problem
    low, high = ra.simulate(problem, runs=200_000, confidence=1 - 1e-6).interval
    assert low <= truth <= high
    result = ra.verify(problem, method="mesh", tolerance=0.05)
    assert result.lower_bound <= truth <= result.upper_bound <= result.lower_bound + 0.05


def test_sympy_has_the_new_functions():
    x = sympy.Symbol("x")
    given = sympy.floor(x) + sympy.ceiling(x) + sympy.Mod(x, 2) + sympy.asin(x / 4)
    (node,) = one_step(given, ra.Normal(std=1), [-1, 1], 0).model.motion
    assert evaluate([node], [-1.5])[0] == pytest.approx(float(given.subs(x, -1.5)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x % 2", r"mod\(a, b\)"),
        ("interp(x, [1, 0], [0, 1])", "each greater than the last"),
        ("interp(x, [0, 1], [0])", "2 xs and 1 ys"),
        ("interp(x, 1, 2)", r"\[a list\]"),
        ("sin([x])", "takes a number"),
        ("deadzone(x, 1, -1)", "low <= high"),
        ("x and x", "conditions of an if"),
        ("if(x > 0 and x, 1, 0)", "write if"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ra.InputError, match=message):
        Parser(["x"]).expression(text)


def test_a_name_wins_over_a_new_function():
    node = Parser(["sign", "not", "delay"]).expression("if(not > 0, sign*delay, 0)")
    assert evaluate([node], [2.0, 1.0, 3.0])[0] == 6
