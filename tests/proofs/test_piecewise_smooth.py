"""Sines, cosines and exponentials in the piecewise method, against balls and plain quadrature."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.proofs.arithmetic.evaluation import bounds
from reachavoid.proofs.arithmetic.polynomial import value_at
from reachavoid.proofs.piecewise import smooth, system
from tests.methods.piecewise.test_bounds import interval, midpoint_value, problem_of

STORED = Path(__file__).parents[1] / "data" / "piecewise-smooth-v1.json"
PLANE = {"safe": {"x": [-1, 2], "y": [0.5, 1.5]}, "initial": {"x": 0, "y": 1}}


def on_the_plane(next_x, **rest):
    return problem_of({"x": next_x, "y": "y/2"}, 0.2, 2, spec="safety", **PLANE | rest)


@pytest.mark.parametrize("bits", [3, 10, 44])
@pytest.mark.parametrize(
    "next_x",
    ["sin(2*x + 100)", "exp(x)", "exp(x - 3*y)", "x*cos(x*y) - sin(y)^3", "sin(exp(y/2))*exp(-x)"],
)
def test_the_polynomial_is_within_its_error(monkeypatch, next_x, bits):
    monkeypatch.setattr(smooth, "ACCURACY", Fraction(1, 2**bits))
    model = on_the_plane(next_x).model
    ((near, exact),) = smooth.closed_loops(model)
    shares = np.random.default_rng(0).uniform(-0.3, 1.3, (12, 2)).clip(0, 1)
    for x, y in (-1, 0.5) + shares * (3, 1):
        point = tuple(map(Fraction, (x, y, 7, -7)))
        for true in bounds(model.transition(0)[0], point):
            assert abs(true - value_at(near.polynomial, point)) <= near.error
    assert near.error <= 5000 * 2.0**-bits
    assert exact.error == 0


@pytest.mark.parametrize("seed", range(2))
def test_random_smooth_systems_against_quadrature(seed):
    a, b, c = np.random.default_rng(seed).uniform(-0.5, 0.5, 3).round(2)
    problem = problem_of(
        {"x": f"({a})*x + ({b})*sin(3*x + k) + ({c})*exp(-x^2)"},
        0.2,
        4,
        time="k",
        safe={"x": [-0.6, 1]},
        target={"x": [0.2, 0.6]},
        initial={"x": [-0.5, 0]},
    )

    def drift(x, k):
        return a * x + b * np.sin(3 * x + k) + c * np.exp(-(x**2))

    truth = midpoint_value(drift, 0.2, 4, (-0.6, 1), (0.2, 0.6), np.linspace(-0.5, 0, 300), 400)
    assert interval(problem, tolerance=1e-6) == pytest.approx((truth.min(),) * 2, abs=2e-5)


def test_a_crude_polynomial_widens_the_interval_and_keeps_it_true(monkeypatch):
    problem = ra.check(STORED).certificate.problem
    truth, _ = interval(problem, tolerance=1e-8)
    monkeypatch.setattr(smooth, "ACCURACY", Fraction(1, 2**14))
    monkeypatch.setattr(system, "MAX_REMAINDER", 1)
    lower, upper = interval(problem, tolerance=1e-8)
    assert lower <= truth <= upper <= lower + 0.2


def test_the_stored_certificate_still_checks():
    (truth,) = midpoint_value(
        lambda x, _: x / 2 + 0.6 * np.sin(3 * x), 0.2, 4, (-1, 1), None, [0.3]
    )
    result = ra.check(STORED)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((truth, truth), abs=3e-6)


@pytest.mark.parametrize(
    ("next_x", "sets", "cause"),
    [
        ("sin(x) + tanh(x)", {}, r"dynamics.x: tanh\(x\) is not polynomial, nor sin"),
        ("sin(x + wy)", {}, "meets the noise"),
        ("sin(x)*wy", {}, "meets the noise"),
        ("sin(y)", {"safe": {"x": [-1, 2]}}, "not bounded"),
        ("sin(50*x)", {}, "ranges too widely"),
        ("exp(15*x)", {}, "no polynomial is close enough"),
        ("sin(x)", {"initial": {"x": [0, 1], "y": 1, "where": "sin(x) >= 0.5"}}, "sets.initial"),
    ],
)
def test_obstacles_are_named(next_x, sets, cause):
    with pytest.raises(ra.InputError, match=cause):
        interval(on_the_plane(next_x, **sets))
