"""What the piecewise method refuses, and that it names the cause."""

import math

import numpy as np
import pytest

import reachavoid as ra
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise import Piecewise, planning
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from tests.methods.piecewise.test_bounds import (
    LINE,
    SQUARE,
    calls_of,
    halving,
    interval,
    problem_of,
)

NORMAL = {"kind": "normal", "std": 0.1}


@pytest.mark.parametrize(
    ("dynamics", "noise", "reason"),
    [
        ({"x": "x + v", "y": "y + w"}, {"kind": "uniform", "low": 0, "high": 1}, "not Gaussian"),
        ({"x": "x + v", "y": "y + x*w"}, NORMAL, "on y is not additive"),
        ({"x": "x + v", "y": "y + w^2"}, NORMAL, "on y is not additive"),
        ({"x": "x + v", "y": "y + w + v"}, NORMAL, "x and y is correlated"),
        ({"x": "x + v + w", "y": "y"}, NORMAL, "y has no noise"),
        ({"x": "x + 1e-5*v", "y": "y + 1e-5*w"}, NORMAL, "so little noise"),
    ],
)
def test_obstacles_are_named(dynamics, noise, reason):
    box = {"x": [-1, 1], "y": [-1, 1]}
    laws = {"v": NORMAL, "w": noise}
    problem = problem_of(dynamics, None, 3, spec="safety", noise=laws, safe=box, initial=box)
    with pytest.raises(InputError, match=reason):
        interval(problem)


def test_round_sets_are_an_obstacle():
    assert "union of boxes" in Piecewise().assess(ra.load("van-der-pol"), Options(), Run()).obstacle


@pytest.mark.parametrize("power", [30, 100])
def test_steep_dynamics_are_refused_before_any_cut(monkeypatch, power):
    slabs = calls_of(monkeypatch, planning, "quadrature_constants")
    with pytest.raises(InputError, match="too steep"):
        interval(problem_of({"x": f"x^{power}"}, 1, 3, **LINE))
    assert not slabs


def test_an_initial_set_that_proves_empty_late_is_refused():
    with pytest.raises(InputError, match="initial set is empty"):
        ra.verify(halving(SQUARE | {"where": ["x^50*y^50 + 1 <= 0"]}))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("bounds", {"states": 0, "steps": 10**9}),
        ("bounds", {"states": 0, "steps": 10**400}),
        ("bounds", {"states": 0, "steps": np.array([1, 2])}),
        ("bounds", {"states": [10**400]}),
        ("region", {"threshold": 0.5, "effort": 1e3}),
        ("region", {"threshold": "0.5"}),
        ("region", {"threshold": 10**400}),
    ],
)
def test_bad_arguments_are_named(name, arguments):
    certificate = ra.verify("linear-stable", horizon=math.inf).certificate
    with pytest.raises(InputError, match=list(arguments)[-1]):
        getattr(certificate, name)(**arguments)
